"""The parts of a model, and the list that makes one model of them.

To add a term, read ``base.py`` and ``parameter.py``, copy `means.DurationMean`, and name the new
class in ``listing.py``.
"""
