"""Parameterisation, simulation, optimisation (Koutsoyiannis and Economou 2003)."""
