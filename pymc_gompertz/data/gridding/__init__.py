"""Flat records to arrays by site and time: repeats, and times without a row. Internal."""
