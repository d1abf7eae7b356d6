"""The scales. ``scale="x"`` is the class ``Scale`` in the file x.py."""
