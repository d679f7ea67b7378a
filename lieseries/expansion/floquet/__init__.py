"""Floquet's reduction of a linear part that is periodic in time."""
