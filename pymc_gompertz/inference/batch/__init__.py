"""Independent fits of many series."""
