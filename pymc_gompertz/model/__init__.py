"""The model: its priors, its PyMC graph, and reading a graph that a user wrote."""
