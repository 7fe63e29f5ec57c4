"""Users' time series: files as they come, units, and fitting them to the step."""
