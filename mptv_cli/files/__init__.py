"""Bytes to arrays with metadata, and back. Importing this package loads no codec."""
