"""FORWARD"""  # noqa: D400

from ddms_bayes.data.future import future_rows as future_rows  # FORWARD
