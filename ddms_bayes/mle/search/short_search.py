"""FORWARD"""  # noqa: D400

from ddms_bayes.mle.search.refit import Refit as ShortFit  # noqa: F401  # FORWARD
from ddms_bayes.mle.search.refit import refit as short_search  # noqa: F401  # FORWARD
