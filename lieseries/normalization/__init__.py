"""The normalizer and its result."""
