"""What concerns the regimes: probabilities, paths, spells, turning points and labels.

It needs only a chain and its tables at each parameter vector, and knows nothing of the terms.
"""
