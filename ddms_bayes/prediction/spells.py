"""FORWARD."""

from ddms_bayes.prediction.labels import is_symmetric as is_symmetric  # FORWARD
from ddms_bayes.prediction.labels import relabel as relabel  # FORWARD
from ddms_bayes.prediction.labels import standard_order as standard_order  # FORWARD
from ddms_bayes.prediction.spell_tables import SpellTables as SpellTables  # FORWARD
from ddms_bayes.prediction.spell_tables import spell_tables as spell_tables  # FORWARD
