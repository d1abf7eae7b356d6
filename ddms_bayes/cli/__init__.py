"""The ``ddms`` command: arguments and printing.

Commands import the library inside their bodies, so that ``--help`` answers at once.
"""

from ddms_bayes.cli.app import main

__all__ = ["main"]
