"""Poisson series over a coefficient ring: storage, bracket, norm and evaluation."""
