"""AR terms in the form of Hamilton (1989): on earlier errors, each about its own period's mean."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddms_bayes.terms.base import Arrays, ColumnNames, Tensors, Term
from ddms_bayes.terms.choices import Choices
from ddms_bayes.terms.parameter import Parameter, PriorQuantity, SearchCoordinate
from ddms_bayes.terms.period import Period


class Autoregression(Term):
    """Σ φₖ(s)·eₜ₋ₖ in the mean, where e is y less its mean before AR terms."""

    part = "mean"
    feeds_back = True

    def __init__(self, choices: Choices, columns: ColumnNames) -> None:
        self.lags = choices.order
        super().__init__(choices, columns)

    def declare(self) -> list[Parameter]:
        phi = Parameter(
            name="phi",
            description="AR coefficient",
            regimes=self.regimes if self.choices.switching_ar else 1,
            rows=tuple(f"L{lag}" for lag in range(1, self.lags + 1)),
            example=0.4 / self.lags,
            coordinate=SearchCoordinate(start_range=lambda search: (-0.4, 0.4), steps_per_unit=4.0),
            large_change=0.25,
            quantity=PriorQuantity(
                default_prior=lambda series: {"dist": "Normal", "mu": 0, "sigma": 0.5}
            ),
        )
        return [phi]

    def apply(self, params: Tensors, period: Period) -> None:
        period.ar = [params["phi"][row] for row in range(self.lags)]

    def least_squares(self, errors: np.ndarray, data: Arrays) -> tuple[Arrays, np.ndarray]:
        """Regress the errors on their own past."""
        by_lag = sliding_window_view(errors, self.lags + 1)[:, ::-1]
        current = by_lag[:, 0]
        past = by_lag[:, 1:]

        complete = ~np.isnan(by_lag).any(axis=1)
        phi = np.linalg.lstsq(past[complete], current[complete])[0]
        residuals = np.concatenate([np.full(self.lags, np.nan), current - past @ phi])
        return {"phi": phi[:, None]}, residuals

    def flags(self, params: Arrays) -> dict[str, str]:
        """Note coefficients under which the errors would grow without limit."""
        # They are stationary if every root of zᵖ − φ₁·zᵖ⁻¹ − … − φₚ lies inside the unit circle.
        roots = [np.roots([1, *-phi]) for phi in params["phi"].T]
        if np.abs(roots).max() < 1:
            return {}
        return {
            "explosive": "The AR terms are not stationary, in at least one regime, so distant "
            "forecasts may grow without limit. A series with a trend should be differenced."
        }
