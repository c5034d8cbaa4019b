"""Counts: checking, reading and simulating them."""
