"""Covariates in the scale."""

from typing import Any

import numpy as np

from ddms_bayes.terms.base import Term, Values, weighted
from ddms_bayes.terms.parameter import Coordinate, Parameter, Quantity
from ddms_bayes.terms.period import Period


class ScaleCovariates(Term):
    """A factor of exp(w′κ) on the variance, where w is a row of ``exog_scale``."""

    part = "scale"

    def declare(self) -> list[Parameter]:
        """Declare ``kappa``."""
        kappa = Parameter(
            "kappa",
            "coefficient in the log variance",
            Coordinate(lambda search: (-0.2, 0.2), resolution=3.0),
            Quantity(lambda sizes: {"dist": "Normal", "mu": 0, "sigma": sizes.unit}),
            example=0.3,
            rows=self.columns["exog_scale"],
            per="exog_scale",
            move=0.3,
        )
        return [kappa]

    def apply(self, p: Values, period: Period) -> None:
        """Multiply the standard deviation by exp(w′κ/2)."""
        period.log_factor += weighted(period.data[0]["exog_scale"], p["kappa"] / 2)

    def shift(self, p: Values, means: Values) -> Any:
        """Return w′κ/2 at the means."""
        return weighted(means["exog_scale"], p["kappa"] / 2)[0]

    def least_squares(self, errors: np.ndarray, data: Values) -> tuple[Values, np.ndarray]:
        """Regress the logarithms of the squared errors, kept away from zero, on w."""
        seen = ~np.isnan(errors)
        w, squares = data["exog_scale"][seen], errors[seen] ** 2
        logs = np.log(squares + 0.01 * squares.mean() + 1e-100)
        return {"kappa": np.linalg.lstsq(w - w.mean(axis=0), logs)[0][:, None]}, errors
