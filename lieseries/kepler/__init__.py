"""Perturbed Kepler motion: functions on the orbit, their averages, and mean elements."""
