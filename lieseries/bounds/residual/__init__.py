"""Proofs after the fact: take a polynomial transformation as exact, and enclose what it misses."""
