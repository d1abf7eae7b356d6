"""Covariates in the scale."""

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
from ddms_bayes.terms.period import Period, PeriodData

# This share of the mean square is added to each squared error, so that the logarithms of those
# near zero do not dominate the regression. It is a tuning choice.
_OFFSET_SHARE = 0.01
# Keeps the logarithms finite even if every error is 0.
_SMALLEST_SQUARE = 1e-100


def _kappa_prior(series: SeriesSummary) -> PriorTable:
    return {"dist": "Normal", "mu": 0, "sigma": series.parameter_unit}


class ScaleCovariates(Term):
    """A factor of exp(w′κ) on the variance, where w is a row of ``exog_scale``."""

    part = "scale"

    def declare(self) -> list[Parameter]:
        """Declare ``kappa``."""
        kappa = Parameter(
            name="kappa",
            description="coefficient in the log variance",
            rows=self.columns["exog_scale"],
            example=0.3,
            coefficient_of="exog_scale",
            coordinate=SearchCoordinate(start_range=lambda search: (-0.2, 0.2), steps_per_unit=3.0),
            large_change=0.3,
            quantity=PriorQuantity(default_prior=_kappa_prior),
        )
        return [kappa]

    def apply(self, params: Tensors, period: Period) -> None:
        """Multiply the standard deviation by exp(w′κ/2)."""
        period.log_factor += linear_combination(period.data[0]["exog_scale"], params["kappa"] / 2)

    def covariate_effect(self, params: Tensors, means: PeriodData) -> TensorVariable:
        """Return w′κ/2 at the means, which is added to the log standard deviation."""
        return linear_combination(means["exog_scale"], params["kappa"] / 2)[0]

    def least_squares(self, errors: np.ndarray, data: Arrays) -> tuple[Arrays, np.ndarray]:
        """Regress the logarithms of the squared errors, kept away from zero, on w."""
        observed = ~np.isnan(errors)
        squares = errors[observed] ** 2
        log_squares = np.log(squares + _OFFSET_SHARE * squares.mean() + _SMALLEST_SQUARE)

        covariates = data["exog_scale"][observed]
        centred = covariates - covariates.mean(axis=0)
        kappa = np.linalg.lstsq(centred, log_squares)[0]
        return {"kappa": kappa[:, None]}, errors
