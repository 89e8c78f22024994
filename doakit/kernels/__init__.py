"""Compiled kernels. Each is tested against a plain NumPy reference."""
