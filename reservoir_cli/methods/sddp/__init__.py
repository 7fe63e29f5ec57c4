"""`sddp`: stochastic dual dynamic programming."""
