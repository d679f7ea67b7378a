"""The fields that coefficients come from."""
