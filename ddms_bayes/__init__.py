"""Duration-dependent Markov-switching models with the Aranda-Ordaz link.

The names are listed in ``__init__.pyi``. Each is imported on first use, so that the command starts
without loading PyMC.
"""

import lazy_loader as _lazy

# This sets up the logger, so that users can change it straight after importing the package.
from ddms_bayes import errors as _errors  # noqa: F401
from ddms_bayes.support import pools as _pools  # noqa: F401

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
