"""What comes after the counts: forecasts, alerts, freedom from rabies and backtests, for any engine and places."""
