"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.meaning import check_prices as check_prices  # FORWARD
from ddms_bayes.data.readers.meaning import has_percent_signs as has_percent_signs  # FORWARD
from ddms_bayes.data.readers.meaning import series_values as series_values  # FORWARD
