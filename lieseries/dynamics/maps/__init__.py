"""Orbits of maps, their islands and their portraits."""
