"""Exact results in the names that their readers use."""
