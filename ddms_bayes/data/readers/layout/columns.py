"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.columns import Column as Column  # FORWARD
from ddms_bayes.data.readers.columns import find_column as find_column  # FORWARD
from ddms_bayes.data.readers.columns import with_role as with_role  # FORWARD
