"""FORWARD"""

from ddms_bayes.data.update import NewData as NewData  # FORWARD
