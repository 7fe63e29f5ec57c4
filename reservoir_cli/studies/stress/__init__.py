"""Stress tests: how much change a stored policy bears."""
