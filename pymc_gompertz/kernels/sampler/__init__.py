"""The Markov chain: its start, its sweep and its warm-up."""
