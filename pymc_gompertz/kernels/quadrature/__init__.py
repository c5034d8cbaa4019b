"""The grid filter, which integrates log abundance out of one series."""
