"""From a symplectic map to a graded series."""
