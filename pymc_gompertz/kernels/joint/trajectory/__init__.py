"""Hamiltonian trajectories of the hyperparameters and all the sites at once."""
