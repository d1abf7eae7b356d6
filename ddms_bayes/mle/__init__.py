"""Maximum likelihood: the search, ``find_MAP``, curvature, tests, and `Fit`."""
