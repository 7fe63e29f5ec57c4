"""`water-values`: the values of the aggregate subproblems, driving one joint decision."""
