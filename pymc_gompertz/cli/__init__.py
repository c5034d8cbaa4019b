"""The ``pymc-gompertz`` command."""
