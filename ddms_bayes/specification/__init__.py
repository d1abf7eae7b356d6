"""What users specify: a model, its data, priors and search settings, in code or in a file."""
