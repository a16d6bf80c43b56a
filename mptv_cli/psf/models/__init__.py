"""Blur from a description. Only `description` may be imported without NumPy."""
