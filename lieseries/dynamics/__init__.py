"""Orbits: integrators, chaos indicators, sections and diffusion."""
