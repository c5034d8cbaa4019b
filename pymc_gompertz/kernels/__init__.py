"""Compiled updates: arrays in, arrays out. Internal."""
