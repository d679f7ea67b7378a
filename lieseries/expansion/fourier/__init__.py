"""Fourier coefficients of analytic functions of the angles, and their strips."""
