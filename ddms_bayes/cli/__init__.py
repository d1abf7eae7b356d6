"""The ``ddms`` command: arguments and printing.

``app.py`` lists the commands. Each is a function in the file of its name, whose parameters are its
flags and whose docstring is its help. ``fit.py`` is the one to read first.

So that ``--help`` answers at once, commands reach the library through ``dd``, which imports a name
when it is first used, or import it inside their bodies.
"""

from ddms_bayes.cli.app import main

__all__ = ["main"]
