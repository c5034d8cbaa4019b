"""Times as people write them, and the regular grid behind them. Internal."""
