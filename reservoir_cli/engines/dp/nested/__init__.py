"""Delipetrev, Jonoski and Solomatine (2017): choose the storage, and nest the allocation in it."""
