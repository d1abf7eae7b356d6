"""The means. ``mean="x"`` is the class ``Mean`` in the file x.py."""
