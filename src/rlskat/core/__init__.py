"""Numerical building blocks. Nothing here opens a file or sees the config."""
