"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.meaning import Units as Units  # FORWARD
from ddms_bayes.data.readers.meaning import guess_units as guess_units  # FORWARD
from ddms_bayes.data.readers.meaning import states_units as states_units  # FORWARD
