"""Mean against variance: the linear model of Loaiciga and Mariño (1986), and a search from it."""
