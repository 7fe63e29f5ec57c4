"""Files of ensemble forecasts: members, by the time of issue and the time that they are for."""
