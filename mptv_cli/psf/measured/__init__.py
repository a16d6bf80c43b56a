"""Kernels measured from points of light."""
