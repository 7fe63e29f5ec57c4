"""The linear model of Loaiciga and Mariño (1986), and its frontier of mean against variance."""
