"""What each paper claims, checked against the rows of our tables for it.

Each module has `claims(rows, printed)`, which yields a `Claim` for every printed result. It does so
even where the rows are missing, so that no claim drops out of sight.
"""
