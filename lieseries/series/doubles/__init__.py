"""Floats and balls of 53 bits, with their compiled kernels."""
