"""The homological equation of a map, and the logarithm of its normal form."""
