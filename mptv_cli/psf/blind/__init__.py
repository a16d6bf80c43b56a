"""Kernels found from the picture alone."""
