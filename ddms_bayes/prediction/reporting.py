"""The spells, residual checks and figures that a fit and a posterior share."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ddms_bayes.prediction.filtered import Kind
from ddms_bayes.prediction.regime_statistics import lasting_shares
from ddms_bayes.prediction.residuals import autocorrelations, probability_transform, residual_tests
from ddms_bayes.prediction.result import Result
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_integer

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Regime = int | Sequence[int] | None
_MOST_DRAWS, _LONGEST = 200, 2000


class Reporting(Result):
    """A result as it is reported. A posterior averages over up to 200 evenly spaced draws."""

    def probabilities(self, kind: Kind = "smoothed") -> pd.DataFrame:
        """Return the probability of each regime in each period."""
        raise NotImplementedError

    @property
    def _some(self) -> np.ndarray:
        count = min(len(self._vectors), _MOST_DRAWS)
        return np.arange(count) * len(self._vectors) // count

    def spells(self, kind: Kind = "smoothed") -> pd.DataFrame:
        """Return the stretches of time in which one regime was the most probable.

        Parameters
        ----------
        kind : {"predicted", "filtered", "smoothed"}
            As in `probabilities`.

        Returns
        -------
        DataFrame
            A row a spell: its ``regime``, ``start``, ``end`` and ``length`` in periods, the
            regime's average ``probability``, y's ``mean`` and ``sd``, and whether it is
            ``complete``. The first and the last are not, as the sample cuts them short.
        """
        chances = self.probabilities(kind).to_numpy()
        regime, index = chances.argmax(axis=1), self._y.index.to_flat_index()
        begins = np.diff(regime, prepend=-1) != 0
        first, number = np.flatnonzero(begins), begins.cumsum() - 1
        after, values = np.r_[first[1:], len(regime)], self._y.groupby(number)
        columns = {
            "regime": regime[first],
            "start": index[first],
            "end": index[after - 1],
            "length": after - first,
            "probability": np.bincount(number, chances.max(axis=1)) / (after - first),
            "mean": values.mean(),
            "sd": values.std(),
            "complete": (first > 0) & (after < len(regime)),
        }
        return pd.DataFrame(columns).rename_axis("spell")

    def spell_lengths(self, longest: int = _LONGEST) -> pd.DataFrame:
        """Return the model's distribution of a spell's length, up to ``longest`` periods.

        Returns
        -------
        DataFrame
            By length n, with a column a regime: under "spells", the share of spells that last at
            least n periods; under "time", the share of the regime's time that is in such spells.
        """
        longest = check_integer("longest", longest, 1, 1_000_000)
        shares = lasting_shares(self._tables, self._some, longest)
        index = pd.RangeIndex(1, longest + 1, name="length")
        spells, time = (pd.DataFrame(each, index, self._regimes) for each in shares)
        return pd.concat({"spells": spells, "time": time}, axis=1, names=["share of"])

    @cached_property
    @interruptible()
    def _transform(self) -> np.ndarray:
        vectors = self._vectors[self._some]
        return probability_transform(self._terms, self._model.data.values, vectors)

    def pit(self) -> pd.Series:
        """Return the probability integral transform: P(Y < y) in each period, given the past.

        If the model is right, these are independent and uniform between 0 and 1.
        """
        return self._conditional(self._transform, "pit")

    def quantile_residuals(self) -> pd.Series:
        """Return the normal quantiles of `pit`, which a right model makes standard normal.

        They stop at ±8.1, where a probability can no longer be told from 1.
        """
        tiny = np.finfo(float).eps
        return self._conditional(ndtri(self._transform.clip(tiny, 1 - tiny)), "quantile residual")

    def residual_tests(self, lags: int = 10) -> pd.DataFrame:
        """Test the `quantile_residuals`. A small p-value speaks against the model.

        The tests take the parameters as known, which tends to make the p-values too large.

        Parameters
        ----------
        lags : int
            How many autocorrelations the Ljung-Box tests take.

        Returns
        -------
        DataFrame
            By hypothesis: the ``test``, its ``statistic`` and its ``pvalue``.
        """
        return residual_tests(self.quantile_residuals(), lags)

    def _shaded(self, regime: Regime) -> list[int]:
        """The regimes that a figure shades: those asked for, or all but regime 0."""
        if regime is None:
            return list(self._regimes[1:])
        listed: Any = regime if np.iterable(regime) else [regime]
        return [check_integer("regime", s, 0, len(self._regimes) - 1) for s in listed]

    def plot_spells(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw how long spells last: by the model, and among the complete `spells`."""
        from ddms_bayes.plots.regimes import plot_spells

        return plot_spells(self.spell_lengths(len(self._y)), self.spells().query("complete"), ax)

    def plot_qq(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the `quantile_residuals` against the normal quantiles that they should match."""
        from ddms_bayes.plots.residuals import plot_qq

        return plot_qq(self.quantile_residuals(), ax)

    def plot_acf(
        self, lags: int = 20, *, squared: bool = False, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the autocorrelations of the `quantile_residuals`, or of their squares."""
        from ddms_bayes.plots.residuals import plot_acf

        values = self.quantile_residuals() ** (2 if squared else 1)
        name = "squared residuals" if squared else "residuals"
        return plot_acf(autocorrelations(values, lags), values.count(), name, ax)

    def plot_residuals(self, lags: int = 20) -> "Figure":
        """Draw a histogram of `pit`, `plot_qq`, and `plot_acf` of the residuals and the squares."""
        from ddms_bayes.plots.canvas import new_figure
        from ddms_bayes.plots.residuals import plot_pit

        figure, panels = new_figure(2, 2, (9, 6.5))
        plot_pit(self.pit(), panels[0])
        self.plot_qq(ax=panels[1])
        self.plot_acf(lags, ax=panels[2])
        self.plot_acf(lags, squared=True, ax=panels[3])
        return figure
