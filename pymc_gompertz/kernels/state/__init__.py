"""What a Markov chain samples, and where it keeps its state."""
