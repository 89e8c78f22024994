"""Kernels for finding signals in time and frequency. Each file stands alone, so it is compiled and cached alone."""
