"""The paper's section 4: the Aranda-Ordaz link against the logit, on simulated series."""

from ddms_bayes.studies.monte_carlo.result import MonteCarlo
from ddms_bayes.studies.monte_carlo.run import bull_bear_study, volatility_study

__all__ = ["MonteCarlo", "bull_bear_study", "volatility_study"]
