"""Stochastic dynamic programming on a lattice of storages: shared by `full` and `aggregate`."""
