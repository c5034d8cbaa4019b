"""Reading a PyMC model into the `Target` of a compiled chain."""
