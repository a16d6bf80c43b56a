"""Kernels found from the image itself."""
