"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.columns import OPEN_HIGH_LOW as OPEN_HIGH_LOW  # FORWARD
from ddms_bayes.data.readers.columns import PRICE_ROLES as PRICE_ROLES  # FORWARD
from ddms_bayes.data.readers.columns import role_of as role_of  # FORWARD
