"""A fit's confidence bands for how long regimes last.

Each is a Wald interval by the delta method, on a scale that has no bounds. It holds at each point
on its own, and not for the whole curve at once.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from ddms_bayes.mle.inference.covariance import ObservedInformation
from ddms_bayes.mle.inference.uncertainty import COVARIANCE_KINDS, CovarianceKind
from ddms_bayes.mle.inference.wald import critical_value
from ddms_bayes.prediction.point_result import PointResult
from ddms_bayes.prediction.regime_statistics import log_excess_durations, log_survival
from ddms_bayes.prediction.reporting import DEFAULT_LONGEST_SPELL, as_bands, check_longest
from ddms_bayes.prediction.scenario import At, scenario
from ddms_bayes.prediction.spells import SpellTables, spell_tables
from ddms_bayes.support.options import check_choice, check_fraction

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ConfidenceBands(PointResult):
    """The half of `Fit` that needs only the estimate and its observed information."""

    @property
    def _information(self) -> ObservedInformation | None:
        """The observed information, if the estimate is a regular maximum of the likelihood."""
        raise NotImplementedError

    def stay_bands(
        self, level: float = 0.95, *, at: At = None, kind: CovarianceKind = "classical"
    ) -> pd.DataFrame:
        """Return confidence bands for `stay_probabilities`, under "lower" and "upper".

        They come from the `covariance` of this ``kind``, and are NaN where that cannot give them.
        """
        log_odds = self._interval(
            lambda tables: tables.log_stay - tables.log_leave, level, at, kind
        )
        lower, upper = expit(log_odds)
        return as_bands(self._by_duration(lower), self._by_duration(upper))

    def duration_bands(
        self, level: float = 0.95, *, at: At = None, kind: CovarianceKind = "classical"
    ) -> pd.DataFrame:
        """Return confidence bands for `expected_duration`, as `stay_bands` does."""
        with np.errstate(over="ignore"):
            lower, upper = 1 + np.exp(self._interval(log_excess_durations, level, at, kind))
        return as_bands(pd.Series(lower, self._regimes), pd.Series(upper, self._regimes))

    def spell_length_bands(
        self,
        longest: int = DEFAULT_LONGEST_SPELL,
        level: float = 0.95,
        *,
        at: At = None,
        kind: CovarianceKind = "classical",
    ) -> pd.DataFrame:
        """Return confidence bands for the "spells" of `spell_lengths`, as `stay_bands` does."""
        longest = check_longest(longest)

        def log_cumulative_hazard(tables: SpellTables) -> np.ndarray:
            return np.log(-log_survival(tables.log_stay, longest))

        with np.errstate(over="ignore"):
            upper, lower = np.exp(-np.exp(self._interval(log_cumulative_hazard, level, at, kind)))
        # Every spell lasts one period.
        lower[:, 0] = upper[:, 0] = 1
        return as_bands(self._by_length(lower), self._by_length(upper))

    def _interval(
        self,
        statistic: Callable[[SpellTables], np.ndarray],
        level: float,
        at: At,
        kind: CovarianceKind,
    ) -> np.ndarray:
        """Return the lower and the upper ends for a statistic that has a row for each vector."""
        check_choice("kind", kind, COVARIANCE_KINDS)
        z = critical_value(check_fraction("level", level))
        values = scenario(self._estimated, at)

        def statistic_at(vectors: np.ndarray) -> np.ndarray:
            return statistic(spell_tables(self._terms, vectors, values)).reshape(len(vectors), -1)

        with np.errstate(all="ignore"):
            (estimate,) = statistic(self._tables_at(at))
            stderr = np.full(estimate.size, np.nan)
            if self._information is not None:
                stderr = self._information.stderr(sandwich=kind == "sandwich", of=statistic_at)
            half_width = z * stderr.reshape(estimate.shape)
            return np.stack([estimate - half_width, estimate + half_width])

    def plot_stay(
        self, level: float | None = None, *, at: At = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw each regime's stay probability against its duration.

        There are confidence bands if a ``level`` is given. With ``at`` it is 0.95 by default.
        """
        if level is None and at is None:
            return self._plot_stay(None, at, ax)
        bands = self.stay_bands(at=at) if level is None else self.stay_bands(level, at=at)
        return self._plot_stay(bands, at, ax)

    def plot_stay_against(self, covariate: str, level: float = 0.95, *, at: At = None) -> "Figure":
        """Draw the stay probabilities and the expected spells over a covariate's range.

        The other covariates are as ``at`` has them, or else at their means.
        """
        return self._plot_stay_against(
            covariate,
            at,
            stay_bands=lambda at: self.stay_bands(level, at=at),
            duration_bands=lambda at: self.duration_bands(level, at=at),
        )
