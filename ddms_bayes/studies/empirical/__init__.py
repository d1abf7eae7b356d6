"""The paper's empirical study (section 5), on any returns."""

from ddms_bayes.studies.empirical.result import EmpiricalStudy
from ddms_bayes.studies.empirical.run import empirical_study

__all__ = ["EmpiricalStudy", "empirical_study"]
