"""The problem as a linear or convex program."""
