"""Maximum likelihood.

`estimate` leads from a model, through the `search`, to a `Fit`. That asks `inference` for standard
errors and tests, `cautions` for what needs care, and `summary` to put it all in words.
"""
