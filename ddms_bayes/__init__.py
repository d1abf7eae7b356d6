"""Duration-dependent Markov-switching models."""
