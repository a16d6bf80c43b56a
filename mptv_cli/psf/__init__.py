"""Kernels: described, mended or estimated. `prepare` is the way in."""
