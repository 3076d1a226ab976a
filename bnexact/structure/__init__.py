"""Variables, sets of them, and the graphs that they can form."""
