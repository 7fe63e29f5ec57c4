"""The immutable problem, and the physics of one period."""
