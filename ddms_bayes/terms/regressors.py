"""Regressors in the mean."""

import numpy as np
from pytensor.tensor import TensorVariable

from ddms_bayes.terms.base import Arrays, Tensors, Term, linear_combination
from ddms_bayes.terms.parameter import (
    Parameter,
    PriorQuantity,
    PriorTable,
    SearchCoordinate,
    SeriesSummary,
)
from ddms_bayes.terms.period import Period, PeriodData, by_regime
from ddms_bayes.terms.states import Spells


def _beta_prior(series: SeriesSummary) -> PriorTable:
    return {"dist": "Normal", "mu": 0, "sigma": series.parameter_unit}


class Regressors(Term):
    """x′β(s) in the mean, where x is a row of ``exog``."""

    part = "mean"

    def declare(self) -> list[Parameter]:
        """Declare ``beta``."""
        beta = Parameter(
            name="beta",
            description="coefficient in the mean",
            regimes=self.regimes if self.choices.switching_exog else 1,
            rows=self.columns["exog"],
            example=0.5,
            unit_power=1,
            coefficient_of="exog",
            coordinate=SearchCoordinate(start_range=lambda search: (-0.5, 0.5), steps_per_unit=4.0),
            large_change=0.25,
            quantity=PriorQuantity(default_prior=_beta_prior),
        )
        return [beta]

    def apply(self, params: Tensors, period: Period) -> None:
        """Add x′β(s) to the mean."""

        def summand(spells: Spells, data: PeriodData) -> TensorVariable:
            return by_regime(linear_combination(data["exog"], params["beta"]), spells)

        period.level_summands.append(summand)

    def covariate_effect(self, params: Tensors, means: PeriodData) -> TensorVariable:
        """Return x′β(s) at the means."""
        return linear_combination(means["exog"], params["beta"])[0]

    def least_squares(self, errors: np.ndarray, data: Arrays) -> tuple[Arrays, np.ndarray]:
        """Regress the errors on x."""
        observed = ~np.isnan(errors)
        beta = np.linalg.lstsq(data["exog"][observed], errors[observed])[0]
        residuals = errors - data["exog"] @ beta
        return {"beta": beta[:, None]}, residuals
