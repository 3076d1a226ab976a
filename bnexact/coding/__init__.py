"""A table as numbers: each column's type, levels and scale, and the arrays that they give."""
