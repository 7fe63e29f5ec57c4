"""The parametric rule of Koutsoyiannis and Economou (2003)."""
