"""The problem as a linear or convex programme: all that `lp` and `foresight` share."""
