"""Posterior sampling, likelihood and maximum likelihood."""
