"""The exact likelihood of one series, its terms, and smoothing."""
