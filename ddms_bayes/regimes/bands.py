"""Credible bands of the regimes: how far what a chain gives varies among a posterior's draws."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ddms_bayes.regimes.filtered import FilteredChain, Kind
from ddms_bayes.regimes.lengths import log_survival
from ddms_bayes.regimes.result import LONGEST_SPELL, At, Regime, RegimeResult, check_longest
from ddms_bayes.support.options import central_tails

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ddms_bayes.plots.regimes import Overlay


class RegimeDraws[Filter: FilteredChain](RegimeResult[Filter]):
    """Regimes under vectors that are draws from a posterior, so that their quantiles are bands."""

    @property
    def _shown(self) -> pd.Series | pd.DataFrame:
        """The series that `plot` draws, or its variables."""
        return self._y

    def probability_bands(
        self, kind: Kind = "smoothed", level: float = 0.9, *, draws: int = 1000
    ) -> pd.DataFrame:
        """Return credible bands for `probabilities`; ``bands["lower"]`` has that table's shape."""
        by_draw, _ = self._by_vector(FilteredChain.regimes, kind, draws)
        label = partial(pd.DataFrame, index=self._y.index, columns=self._regimes)
        return as_bands(central(by_draw, level), label)

    def duration_bands(self, level: float = 0.9, *, at: At = None) -> pd.DataFrame:
        """Return credible bands for `expected_duration`, under "lower" and "upper"."""
        durations = self._tables_at(at).expected_duration
        # A duration can be infinite, and interpolating towards it would give NaN.
        ends = np.quantile(durations, central_tails(level), axis=0, method="inverted_cdf")
        return as_bands(ends, partial(pd.Series, index=self._regimes))

    def stay_bands(self, level: float = 0.9, *, at: At = None) -> pd.DataFrame:
        """Return credible bands for `stay_probabilities`, under "lower" and "upper"."""
        stay = np.exp(self._tables_at(at).log_stay)
        return as_bands(central(stay, level), partial(self._by_regime, index_name="duration"))

    def spell_length_bands(
        self, longest: int = LONGEST_SPELL, level: float = 0.9, *, at: At = None
    ) -> pd.DataFrame:
        """Return credible bands for the "spells" of `spell_lengths`, under "lower" and "upper"."""
        rows, _ = self._weights.thinned()
        survival = np.exp(log_survival(self._tables_at(at).log_stay[rows], check_longest(longest)))
        return as_bands(central(survival, level), partial(self._by_regime, index_name="length"))

    def plot(
        self,
        kind: Kind = "smoothed",
        level: float = 0.9,
        *,
        regime: Regime = None,
        overlay: "Overlay | None" = None,
    ) -> "Figure":
        """Draw the series over its regimes' probabilities, as `Fit.plot`, with credible bands."""
        from ddms_bayes.plots.regimes import plot_regimes

        shaded = self._shaded(regime)
        bands = self.probability_bands(kind, level)
        return plot_regimes(self._shown, self.probabilities(kind), kind, shaded, overlay, bands)

    def plot_probabilities(
        self,
        kind: Kind = "smoothed",
        level: float = 0.9,
        *,
        regime: Regime = None,
        overlay: "Overlay | None" = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the lower panel of `plot` alone."""
        from ddms_bayes.plots.regimes import plot_probabilities

        shaded = self._shaded(regime)
        bands = self.probability_bands(kind, level)
        return plot_probabilities(self.probabilities(kind), kind, shaded, overlay, bands, ax)

    def plot_stay(self, level: float = 0.9, *, at: At = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each regime's stay probability against its duration, with credible bands."""
        return self._plot_stay(self.stay_bands(level, at=at), at, ax)


def central(by_draw: np.ndarray, level: float) -> np.ndarray:
    """Return the lower and the upper end of a central interval over the first axis."""
    return np.quantile(by_draw, central_tails(level), axis=0)


def as_bands[T: (pd.Series, pd.DataFrame)](
    ends: np.ndarray, label: Callable[[np.ndarray], T]
) -> pd.DataFrame:
    """Label the lower and the upper end of a band, and put them side by side."""
    return pd.concat({"lower": label(ends[0]), "upper": label(ends[1])}, axis=1, names=["end"])
