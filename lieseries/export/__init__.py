"""Results as text, JSON, LaTeX and pictures."""
