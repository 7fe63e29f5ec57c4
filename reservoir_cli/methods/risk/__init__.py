"""`risk-qp`: the mean of the reward against its variance (Loaiciga and Mariño, 1986)."""
