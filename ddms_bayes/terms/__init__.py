"""The parts of a model, a file each, and the list that makes one model of them.

To add a term, read ``base.py`` and ``parameter.py``, copy ``mean/duration.py``, and name the new
class in ``listing.py``.
"""
