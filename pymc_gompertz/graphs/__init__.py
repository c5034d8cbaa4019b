"""Reading PyMC graphs, for the steps and for the answers from hand-written models."""
