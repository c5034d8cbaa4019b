"""Draws of one block from its conditional distribution."""
