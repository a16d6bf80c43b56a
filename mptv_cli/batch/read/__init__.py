"""A job's images and kernel, from its files."""
