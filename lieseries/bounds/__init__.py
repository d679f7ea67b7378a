"""Proved bounds. docs/proof.md proves each inequality that this layer applies."""
