"""Equilibria, spectra, linear normal forms and relations between frequencies."""
