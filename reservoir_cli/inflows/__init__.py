"""Inflow models, and fitting one to another."""
