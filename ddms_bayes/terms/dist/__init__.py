"""The errors, of mean 0 and variance 1. ``dist="x"`` is the class ``Errors`` in the file x.py."""
