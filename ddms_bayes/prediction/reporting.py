"""The spells, residual checks and figures that a fit and a posterior share."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ddms_bayes.data.marks import Marks
from ddms_bayes.errors import SpecError
from ddms_bayes.prediction.dating.rule import CERTAIN, THRESHOLD, DatingRule
from ddms_bayes.prediction.dating.table import beside_reference, calls, intervals, turns, with_dates
from ddms_bayes.prediction.dating.uncertainty import (
    DateDistributions,
    date_distributions,
    sure_rows,
)
from ddms_bayes.prediction.filtered import Kind, filter_of
from ddms_bayes.prediction.forecasting.forecast_state import evenly_spaced
from ddms_bayes.prediction.naming import regime_names, regimes_to_shade
from ddms_bayes.prediction.regime_statistics import spell_survival
from ddms_bayes.prediction.residuals import autocorrelations, probability_transform, residual_tests
from ddms_bayes.prediction.result import Result
from ddms_bayes.prediction.scenario import At, describe_scenario, scenario, values_to_plot
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import central_tails, check_choice, check_integer

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The regimes that a figure shades, by number or by name: one, several, or None for the bad times.
Regime = int | str | Sequence[int | str] | None

# Residuals and spell lengths cost a pass for each draw, so a posterior averages over this many.
_MAX_DRAWS = 200
# The default for the longest spell in `spell_lengths`: about eight years of trading days.
DEFAULT_LONGEST_SPELL = 2000
# A guard on the size of that table.
_MAX_LONGEST_SPELL = 1_000_000


def check_longest(longest: object) -> int:
    """Return the longest spell that a table is to show."""
    return check_integer("longest", longest, 1, _MAX_LONGEST_SPELL)


def as_bands(lower: pd.Series | pd.DataFrame, upper: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """Put the two ends of a band side by side."""
    return pd.concat({"lower": lower, "upper": upper}, axis=1, names=["end"])


class Reporting(Result):
    """A result as it is reported. A posterior averages over up to 200 evenly spaced draws."""

    def probabilities(self, kind: Kind = "smoothed") -> pd.DataFrame:
        """Return the probability of each regime in each period."""
        raise NotImplementedError

    def stay_probabilities(self, *, at: At = None) -> pd.DataFrame:
        """Return the probability of staying in each regime, by duration."""
        raise NotImplementedError

    def expected_duration(self, *, at: At = None) -> pd.Series:
        """Return the expected length of a spell in each regime, in periods."""
        raise NotImplementedError

    @property
    def regime_names(self) -> tuple[str, ...] | None:
        """The name of regime 0, 1, ..., or None if the model does not name them."""
        return regime_names(self.spec, self._tables)

    @property
    def _thinned_rows(self) -> np.ndarray:
        """The positions of the parameter vectors that are averaged over."""
        n_vectors = len(self._vectors)
        return evenly_spaced(min(n_vectors, _MAX_DRAWS), among=n_vectors)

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
        probabilities = self.probabilities(kind).to_numpy()
        regime = probabilities.argmax(axis=1)
        begins_spell = np.diff(regime, prepend=-1) != 0
        spell_of_period = begins_spell.cumsum() - 1

        # Spell k runs from row starts[k] up to, but not including, row stops[k].
        starts = np.flatnonzero(begins_spell)
        stops = np.r_[starts[1:], len(regime)]
        lengths = stops - starts

        labels = self._y.index.to_flat_index()
        total_probability = np.bincount(spell_of_period, weights=probabilities.max(axis=1))
        y_by_spell = self._y.groupby(spell_of_period)
        columns = {
            "regime": regime[starts],
            "start": labels[starts],
            "end": labels[stops - 1],
            "length": lengths,
            "probability": total_probability / lengths,
            "mean": y_by_spell.mean(),
            "sd": y_by_spell.std(),
            "complete": (starts > 0) & (stops < len(regime)),
        }
        return pd.DataFrame(columns).rename_axis("spell")

    @interruptible()
    def turning_points(
        self,
        reference: Marks | None = None,
        *,
        regime: Regime = None,
        level: float = 0.9,
        threshold: float = THRESHOLD,
        confirm: int | None = None,
        certain: float | None = CERTAIN,
    ) -> pd.DataFrame:
        """Return the peak and the trough of each recession, bear market or other bad time.

        The rule is that of Chauvet and Piger (2008), on the smoothed probabilities. The peak is the
        last period before the recession, and the trough is its last period.

        Parameters
        ----------
        reference : DataFrame, Series or list, optional
            Dates to compare with: a table of ``peak`` and ``trough``, such pairs, or a 0 or 1 for
            each period.
        regime : int, str or list, optional
            The regime to date. By default it is the one that `plot` shades.
        level : float
            The probability of each date's interval.
        threshold : float
            A recession needs this probability, and its end needs one minus this.
        confirm : int, optional
            For how many periods in a row. By default 3, or 1 for quarters and years.
        certain : float or None
            At this probability two periods are enough to call a recession.

        Returns
        -------
        DataFrame
            A row a recession, with ``peak`` and ``trough``. Each has an interval, ``_earliest`` to
            ``_latest``, and the period in which the filtered probabilities ``_called`` it. A date
            outside the sample is missing. With a reference there are also its dates; the
            ``peak_lag``, ``trough_lag`` and ``call_lag`` after them, in periods; and the
            ``outcome``: "matched", "missed" or "false alarm".
        """
        index = self._y.index
        rule = DatingRule.checked(index, threshold, confirm, certain)
        tails = central_tails(level)
        if self._terms.regimes == 1:
            raise SpecError("With k_regimes=1 the regime never ends, so it has no turning points.")
        names = self._shaded(regime)
        regimes = list(names)

        smoothed = self.probabilities("smoothed")[regimes].sum(axis=1).to_numpy()
        filtered = self.probabilities("filtered")[regimes].sum(axis=1).to_numpy()
        episodes = rule.episodes(smoothed)
        distributions = self._date_distributions(regimes, *sure_rows(episodes, smoothed, threshold))

        spans = [episode.rows(len(index)) for episode in episodes]
        parts = [
            turns(spans, len(index)),
            intervals(spans, distributions, tails),
            calls(rule.first_calls(episodes, filtered)),
        ]
        table = pd.concat(parts, axis=1)
        if reference is not None:
            table = beside_reference(table, episodes, index, reference)
        return with_dates(table, index).rename_axis(" or ".join(names.values()))

    def _date_distributions(
        self, regimes: list[int], early_rows: np.ndarray, late_rows: np.ndarray
    ) -> DateDistributions:
        states = self._terms.states
        run_filter = filter_of(self._terms, self._model.data.values)
        vectors, counts = np.unique(self._vectors[self._thinned_rows], axis=0, return_counts=True)
        return date_distributions(
            zip(map(run_filter, vectors), counts, strict=True),
            states.chain,
            np.isin(states.current.regime, regimes),
            early_rows=early_rows,
            late_rows=late_rows,
        )

    def spell_lengths(self, longest: int = DEFAULT_LONGEST_SPELL, *, at: At = None) -> pd.DataFrame:
        """Return the model's distribution of a spell's length, up to ``longest`` periods.

        The covariates keep the same values throughout the spell: ``at``, or else their means.

        Returns
        -------
        DataFrame
            By length n, with a column a regime: under "spells", the share of spells that last at
            least n periods; under "time", the share of the regime's time that is in such spells.
        """
        longest = check_longest(longest)
        spell_shares, time_shares = spell_survival(self._tables_at(at), self._thinned_rows, longest)
        shares = {"spells": self._by_length(spell_shares.T), "time": self._by_length(time_shares.T)}
        return pd.concat(shares, axis=1, names=["share of"])

    @cached_property
    @interruptible()
    def _transform(self) -> np.ndarray:
        """The probability integral transform of each period."""
        vectors = self._vectors[self._thinned_rows]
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
        epsilon = np.finfo(float).eps
        quantiles = ndtri(self._transform.clip(epsilon, 1 - epsilon))
        return self._conditional(quantiles, "quantile residual")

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

    def _shaded(self, regime: Regime) -> dict[int, str]:
        """Return the regimes that a figure shades, each with what to call it."""
        if regime is None:
            numbers = regimes_to_shade(self.spec, self._tables)
        elif isinstance(regime, str) or not np.iterable(regime):
            numbers = [self._number_of(regime)]
        else:
            numbers = [self._number_of(asked) for asked in regime]
        names = self.regime_names
        return {number: names[number] if names else f"regime {number}" for number in numbers}

    def _number_of(self, regime: object) -> int:
        names = self.regime_names
        if names and isinstance(regime, str):
            check_choice("regime", regime, names)
            return names.index(regime)
        return check_integer("regime", regime, 0, len(self._regimes) - 1)

    def plot_spells(self, *, at: At = None, ax: "Axes | None" = None) -> "Figure":
        """Draw how long spells last: by the model ``at`` these values, and in the sample."""
        from ddms_bayes.plots.regimes import plot_spells

        shares = self.spell_lengths(len(self._y), at=at)
        complete_spells = self.spells().query("complete")
        return plot_spells(shares, complete_spells, ax, describe_scenario(at), self.regime_names)

    def _plot_stay(self, bands: pd.DataFrame | None, at: At, ax: "Axes | None") -> "Figure":
        from ddms_bayes.plots.regimes import plot_stay

        return plot_stay(
            self.stay_probabilities(at=at), bands, ax, describe_scenario(at), self.regime_names
        )

    def _plot_stay_against(
        self,
        covariate: str,
        at: At,
        stay_bands: Callable[[At], pd.DataFrame] | None = None,
        duration_bands: Callable[[At], pd.DataFrame] | None = None,
    ) -> "Figure":
        """Draw how the regimes last over a covariate's values, with bands if they are given."""
        from ddms_bayes.plots.covariates import plot_stay_against

        if self._terms.regimes == 1:
            raise SpecError("With k_regimes=1 the regime never ends, so there is nothing to draw.")
        scenario(self._estimated, at)  # This refuses what cannot be read as values.
        others = {} if at is None else dict(at.items())
        others.pop(covariate, None)
        values = values_to_plot(self._estimated, covariate)

        stay_tables = []
        length_rows = []
        for value in values:
            chosen = others | {covariate: value}
            stay = pd.concat({"estimate": self.stay_probabilities(at=chosen)}, axis=1)
            lengths = self.expected_duration(at=chosen).to_frame("estimate")
            if stay_bands and duration_bands:
                stay = pd.concat([stay, stay_bands(chosen)], axis=1)
                lengths = lengths.join(duration_bands(chosen))
            stay_tables.append(stay)
            length_rows.append(pd.concat(dict(lengths.items())))

        stay_by_duration = {
            duration: pd.DataFrame([table.loc[duration] for table in stay_tables], values)
            for duration in (1, self._terms.tau)
        }
        title = describe_scenario(others)
        length_table = pd.DataFrame(length_rows, values)
        return plot_stay_against(stay_by_duration, length_table, title, self.regime_names)

    def plot_qq(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the `quantile_residuals` against the normal quantiles that they should match."""
        from ddms_bayes.plots.residuals import plot_qq

        return plot_qq(self.quantile_residuals(), ax)

    def plot_acf(
        self, lags: int = 20, *, squared: bool = False, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the autocorrelations of the `quantile_residuals`, or of their squares."""
        from ddms_bayes.plots.residuals import plot_acf

        values = self.quantile_residuals()
        name = "residuals"
        if squared:
            values = values**2
            name = "squared residuals"
        return plot_acf(autocorrelations(values, lags), values.count(), name, ax)

    def plot_residuals(self, lags: int = 20) -> "Figure":
        """Draw a histogram of `pit`, `plot_qq`, and `plot_acf` of the residuals and the squares."""
        from ddms_bayes.plots.canvas import new_figure
        from ddms_bayes.plots.residuals import plot_pit

        figure, panels = new_figure(rows=2, columns=2, size=(9, 6.5))
        plot_pit(self.pit(), panels[0])
        self.plot_qq(ax=panels[1])
        self.plot_acf(lags, ax=panels[2])
        self.plot_acf(lags, squared=True, ax=panels[3])
        return figure
