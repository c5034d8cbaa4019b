"""Writing a model's own log density on a tape, which needs no compiling."""
