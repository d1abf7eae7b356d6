"""Regressors in the mean."""

from typing import Any

import numpy as np

from ddms_bayes.terms.base import Term, Values, weighted
from ddms_bayes.terms.parameter import Coordinate, Parameter, Quantity
from ddms_bayes.terms.period import Period, by_regime


class Regressors(Term):
    """x′β(s), where x is a row of ``exog``."""

    part = "mean"

    def declare(self) -> list[Parameter]:
        """Declare ``beta``."""
        beta = Parameter(
            "beta",
            "coefficient in the mean",
            Coordinate(lambda search: (-0.5, 0.5), resolution=4.0),
            Quantity(lambda sizes: {"dist": "Normal", "mu": 0, "sigma": sizes.unit}),
            example=0.5,
            regimes=self.regimes if self.choices.switching_exog else 1,
            rows=self.columns["exog"],
            units=1,
            per="exog",
            move=0.25,
        )
        return [beta]

    def apply(self, p: Values, period: Period) -> None:
        """Add x′β(s) to the mean."""
        period.levels.append(lambda at, row: by_regime(weighted(row["exog"], p["beta"]), at))

    def shift(self, p: Values, means: Values) -> Any:
        """Return x′β(s) at the means."""
        return weighted(means["exog"], p["beta"])[0]

    def least_squares(self, errors: np.ndarray, data: Values) -> tuple[Values, np.ndarray]:
        """Regress the errors on x."""
        seen = ~np.isnan(errors)
        beta = np.linalg.lstsq(data["exog"][seen], errors[seen])[0]
        return {"beta": beta[:, None]}, errors - data["exog"] @ beta
