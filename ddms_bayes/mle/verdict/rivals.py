"""FORWARD"""  # noqa: D400

from ddms_bayes.mle.verdict.accounts import Accounts as Rivals  # noqa: F401  # FORWARD
from ddms_bayes.mle.verdict.accounts import bic  # noqa: F401  # FORWARD
