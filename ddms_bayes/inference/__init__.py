"""Estimation: the multistart search with ``find_MAP``, and NUTS."""
