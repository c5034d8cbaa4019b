"""Posterior draws: running the samplers, judging them, and storing the result."""
