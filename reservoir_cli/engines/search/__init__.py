"""Simulated rules, and their optimisers."""
