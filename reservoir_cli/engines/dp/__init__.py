"""Stochastic dynamic programming on a grid of storages."""
