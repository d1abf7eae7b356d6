"""FORWARD"""  # noqa: D400

from ddms_bayes.data.update import NewData as NewData  # FORWARD
