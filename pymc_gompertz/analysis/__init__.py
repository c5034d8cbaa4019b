"""What a fit says: summaries, forecasts, checks and plots."""
