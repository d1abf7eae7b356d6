"""From a file of any format to a grid of text.

``source`` fetches the bytes. ``text``, ``excel`` or ``typed_tables`` makes a ``grid.Grid`` of
them. Text takes three steps: ``encoding``, ``delimiter`` and ``splitting``.
"""
