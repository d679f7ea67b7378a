"""From text to an expression tree, and walks over such trees."""
