"""FORWARD"""  # noqa: D400

from ddms_bayes.data.readers.meaning import returns_to_prefer as returns_to_prefer  # FORWARD
