"""AR terms, in Hamilton's form: on the earlier errors, each about its own period's mean."""

import numpy as np

from ddms_bayes.terms.base import Term, Values
from ddms_bayes.terms.parameter import Coordinate, Parameter, Quantity
from ddms_bayes.terms.period import Period


class Autoregression(Term):
    """Σ φₖ(s)·eₜ₋ₖ, where e is y less its mean."""

    part, feeds_back = "mean", True

    def declare(self) -> list[Parameter]:
        """Declare ``phi``."""
        self.lags = self.choices.order
        phi = Parameter(
            "phi",
            "AR coefficient",
            Coordinate(lambda search: (-0.4, 0.4), resolution=4.0),
            Quantity(lambda sizes: {"dist": "Normal", "mu": 0, "sigma": 0.5}),
            example=0.4 / self.lags,
            regimes=self.regimes if self.choices.switching_ar else 1,
            rows=tuple(f"L{lag}" for lag in range(1, self.lags + 1)),
            move=0.25,
        )
        return [phi]

    def apply(self, p: Values, period: Period) -> None:
        """Give each lag its coefficient."""
        period.ar = [p["phi"][k] for k in range(self.lags)]

    def least_squares(self, errors: np.ndarray, data: Values) -> tuple[Values, np.ndarray]:
        """Regress the errors on their own past."""
        windows = np.lib.stride_tricks.sliding_window_view(errors, self.lags + 1)[:, ::-1]
        phi = np.linalg.lstsq(windows[:, 1:], windows[:, 0])[0]
        left = np.r_[np.full(self.lags, np.nan), windows[:, 0] - windows[:, 1:] @ phi]
        return {"phi": phi[:, None]}, left

    def flags(self, p: Values) -> dict[str, str]:
        """Note coefficients under which the errors would grow without limit."""
        if all(abs(np.roots([1, *-phi])).max() < 1 for phi in p["phi"].T):
            return {}
        return {
            "explosive": "The AR terms are not stationary, in at least one regime, so distant "
            "forecasts may grow without limit. A series with a trend should be differenced."
        }
