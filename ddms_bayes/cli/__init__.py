"""The ``ddms`` command: arguments and printing.

``app.py`` lists the commands. Each is a function in the file of its name, whose parameters are its
flags and whose docstring is its help. ``fit.py`` is the one to read first.

Commands import the library inside their bodies, so that ``--help`` answers at once.
"""

from ddms_bayes.cli.app import main

__all__ = ["main"]
