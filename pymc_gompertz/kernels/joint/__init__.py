"""Moves of parameters and paths together."""
