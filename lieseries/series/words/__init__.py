"""Floats and balls of 106 and 212 bits, as sums of two and four doubles."""
