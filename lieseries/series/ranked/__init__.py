"""Series in many modes, whose monomials are numbered by their factors."""
