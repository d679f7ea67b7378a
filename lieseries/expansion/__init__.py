"""From an expression to a graded series."""
