"""A dual simplex for small programs with piecewise-linear costs."""
