"""A whole monitoring scheme: every species, and indicators of several."""
