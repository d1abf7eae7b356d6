"""What weighted parameter vectors say of the regimes, from their chain and its tables alone."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ddms_bayes.data.marks import Marks
from ddms_bayes.errors import SpecError
from ddms_bayes.regimes.backward_sampling import check_regime_paths, paths_at
from ddms_bayes.regimes.dating.intervals import date_intervals
from ddms_bayes.regimes.dating.rule import CERTAIN, THRESHOLD, DatingRule
from ddms_bayes.regimes.dating.table import turning_table
from ddms_bayes.regimes.filtered import KINDS, FilteredChain, Kind
from ddms_bayes.regimes.lengths import StayTables, current_spell_table, log_survival
from ddms_bayes.regimes.weights import Weights
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import (
    Seed,
    central_tails,
    check_choice,
    check_integer,
    random_generator,
)
from ddms_bayes.support.plumbing import HidesOnClass

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ddms_bayes.plots.regimes import Overlay

# The regimes that a figure shades, by number or by name: one, several, or None for the bad times.
Regime = int | str | Sequence[int | str] | None
# Values by the name of a covariate's column, or a row of a table. None leaves all at their means.
type At = Mapping[str, object] | pd.Series | None

# The default for the longest spell in `spell_lengths`: about eight years of trading days.
LONGEST_SPELL = 2000


class RegimeResult[Filter: FilteredChain](metaclass=HidesOnClass):
    """The regimes of one series, under a mixture of parameter vectors whose labels match.

    A subclass gives the chain at each vector: `_filter` along the series, and `_tables_at` in a
    typical period.

    Parameters
    ----------
    y : Series
        It labels the periods, and is shown beside the regimes.
    n_regimes : int
    weights : Weights
    """

    def __init__(self, y: pd.Series, n_regimes: int, weights: Weights) -> None:
        self._y = y
        self._regimes = pd.RangeIndex(n_regimes, name="regime")
        self._weights = weights
        self._latest_by_vector: dict[object, np.ndarray] = {}

    @abstractmethod
    def _filter(self, row: int) -> Filter:
        """Run the filter through the series at one of the vectors."""

    @abstractmethod
    def _tables_at(self, at: At) -> StayTables:
        """Return every vector's tables by duration, at these values of any covariates."""

    @property
    def regime_names(self) -> tuple[str, ...] | None:
        """The name of regime 0, 1, ..., or None if the model does not name them."""
        return None

    @property
    def _bad_times(self) -> list[int]:
        """The regimes that are shaded and dated unless others are asked for."""
        return list(self._regimes[1:])

    @property
    def _stay_varies(self) -> bool:
        """Whether the chances of staying change over time, so that a typical period stands in."""
        return False

    @interruptible()
    def _by_vector(
        self, method: Callable[[Filter, Kind], object], kind: Kind, draws: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what ``method`` gives at up to ``draws`` vectors, stacked, and their shares."""
        check_choice("kind", kind, KINDS)
        rows, shares = self._weights.thinned(draws)
        # A mean and its bands are often asked for together, so the latest table is kept.
        key = (method, kind, len(rows))
        if key not in self._latest_by_vector:
            table = np.array([method(self._filter(row), kind) for row in rows])
            self._latest_by_vector = {key: table}
        return self._latest_by_vector[key], shares

    def _by_regime(self, table: np.ndarray, index_name: str) -> pd.DataFrame:
        """Label a table of shape (regimes, m), with a row for each of 1 to m periods."""
        index = pd.RangeIndex(1, table.shape[1] + 1, name=index_name)
        return pd.DataFrame(table.T, index=index, columns=self._regimes)

    # Which regime held when

    def probabilities(self, kind: Kind = "smoothed", *, draws: int = 1000) -> pd.DataFrame:
        """Return the probability of each regime in each period.

        Parameters
        ----------
        kind : {"predicted", "filtered", "smoothed"}
            Given y before the period, y up to it, or all y. The parameters are from all y.
        draws : int
            How many evenly spaced draws of a posterior to average over, at most.

        Returns
        -------
        DataFrame
            With y's index, and a column for each regime.
        """
        by_vector, shares = self._by_vector(FilteredChain.regimes, kind, draws)
        mean = np.tensordot(shares, by_vector, axes=1)
        return pd.DataFrame(mean, index=self._y.index, columns=self._regimes)

    @interruptible()
    def regimes(self, *, draws: int = 50) -> pd.Series:
        """Return the most likely path of regimes, given all y.

        Each τ of an average has such a path, and so has each of up to ``draws`` draws of a
        posterior. The one returned is that which `probabilities` expects to be right most often.
        """
        rows, _ = self._weights.thinned(draws)
        paths = np.array([self._filter(row).most_likely_regimes() for row in rows])
        smoothed = self.probabilities().to_numpy()
        periods_right = smoothed[np.arange(len(smoothed)), paths].sum(axis=1)
        return pd.Series(paths[periods_right.argmax()], self._y.index, name="regime")

    @interruptible()
    def regime_paths(self, paths: int = 1000, seed: Seed = 0) -> pd.DataFrame:
        """Draw whole paths of the hidden regime, given all y.

        They answer what `probabilities` cannot, such as how many recessions there were. Each path
        of an average takes a τ by its weight, and each path of a posterior takes a draw.

        Parameters
        ----------
        paths : int
        seed : int, numpy.random.Generator or None

        Returns
        -------
        DataFrame
            The regime's number, with y's index and a column for each path.
        """
        n_paths = check_regime_paths(paths, len(self._y))
        rng = random_generator(seed)
        row_of_path = rng.choice(len(self._weights), size=n_paths, p=self._weights.shares)
        columns = pd.RangeIndex(n_paths, name="path")
        regimes = paths_at(self._filter, row_of_path, rng)
        return pd.DataFrame(regimes, self._y.index, columns, copy=False)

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
    def current_spell(
        self, level: float = 0.9, *, at: At = None, draws: int = 1000
    ) -> pd.DataFrame:
        """Return how old the last period's regime is, and how long it will last.

        Parameters
        ----------
        level : float
            The probability of the central intervals. A fit's take its parameters as known.
        at : dict or Series, optional
            The covariates in the periods ahead, as in `stay_probabilities`.
        draws : int
            As in `probabilities`.

        Returns
        -------
        DataFrame
            A row a regime, with its ``probability`` in the last period. Given that it is the one:
            the mean ``age`` of the spell, which counts the last period and any before the sample
            and is not capped at τ, and the mean number of periods ``remaining`` after the last.
            Each has an interval, such as ``age_lower`` to ``age_upper``.
        """
        tails = central_tails(level)
        rows, shares = self._weights.thinned(draws)
        log_stay = self._tables_at(at).log_stay[rows]
        return current_spell_table(map(self._filter, rows), log_stay, shares, tails)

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
            ``outcome``: "matched", "missed", "false alarm", or "no reference" where the 0s and 1s
            do not reach.
        """
        index = self._y.index
        rule = DatingRule.checked(index, threshold, confirm, certain)
        tails = central_tails(level)
        if len(self._regimes) == 1:
            raise SpecError("With k_regimes=1 the regime never ends, so it has no turning points.")
        names = self._shaded(regime)
        regimes = list(names)

        smoothed = self.probabilities("smoothed")[regimes].sum(axis=1).to_numpy()
        filtered = self.probabilities("filtered")[regimes].sum(axis=1).to_numpy()
        episodes = rule.episodes(smoothed)
        spans = [episode.rows(len(index)) for episode in episodes]

        rows, shares = self._weights.thinned()
        filters = zip(map(self._filter, rows), shares, strict=True)
        intervals = date_intervals(filters, regimes, spans, smoothed, threshold, tails)
        calls = rule.first_calls(episodes, filtered)
        table = turning_table(index, spans, calls, intervals, reference)
        return table.rename_axis(" or ".join(names.values()))

    # How long regimes last

    def stay_probabilities(self, *, at: At = None) -> pd.DataFrame:
        """Return the probability of staying in each regime, by duration.

        Parameters
        ----------
        at : dict or Series, optional
            Values of covariates by name, such as ``{"spread": -1.0, "weekday": "Mon"}``. Those
            left out are at their sample means. With leverage, "y" is the last value of y.

        Examples
        --------
        >>> y = dd.datasets.sp500().iloc[-250:]
        >>> fit = dd.DDMS(y, tau=1, link="logit", leverage=True).fit()
        >>> fit.stay_probabilities(at={"y": -2.0}).shape  # after a fall of 2%
        (1, 2)
        """
        return self._by_regime(self._weights.mean(np.exp(self._tables_at(at).log_stay)), "duration")

    def expected_duration(self, *, at: At = None) -> pd.Series:
        """Return the expected length of a spell in each regime, if the covariates stay ``at``.

        A posterior gives its median, since its mean may be infinite.
        """
        centre = self._weights.median if self._weights.are_equal else self._weights.mean
        durations = centre(self._tables_at(at).expected_duration)
        return pd.Series(durations, self._regimes, name="expected_duration")

    def spell_lengths(self, longest: int = LONGEST_SPELL, *, at: At = None) -> pd.DataFrame:
        """Return the model's distribution of a spell's length L, up to ``longest`` periods.

        The covariates keep the same values throughout the spell: ``at``, or else their means.

        Returns
        -------
        DataFrame
            By length n, with a column a regime. Under "spells" is P(L ≥ n), the share of spells
            that last at least n periods. Under "time" is E[L; L ≥ n] / E[L], the share of the
            regime's time that is in such spells.
        """
        lengths = np.arange(1, check_longest(longest) + 1)
        tables = self._tables_at(at)
        mean_length = tables.expected_duration
        spells = np.zeros((len(self._regimes), len(lengths)))
        time = np.zeros_like(spells)
        for row, share in zip(*self._weights.thinned(), strict=True):
            survival = np.exp(log_survival(tables.log_stay[row], len(lengths)))
            # Spells shorter than n take up E[L; L < n] = Σ_{m≤n} P(L ≥ m) − n·P(L ≥ n).
            time_in_shorter = survival.cumsum(axis=1) - lengths * survival
            spells += share * survival
            time += share * (1 - time_in_shorter / mean_length[row, :, None])

        shares = {
            "spells": self._by_regime(spells, "length"),
            # Rounding can take it just below zero.
            "time": self._by_regime(time.clip(min=0), "length"),
        }
        return pd.concat(shares, axis=1, names=["share of"])

    def transition_matrix(self, *, at: At = None) -> pd.DataFrame:
        """Return the chance of moving from each regime and duration, a row each, to each other.

        ``at`` is as in `stay_probabilities`.
        """
        tables = self._tables_at(at)
        tau = tables.log_stay.shape[2]
        labels = pd.MultiIndex.from_product(
            [self._regimes, range(1, tau + 1)], names=["regime", "duration"]
        )
        states = self._filter(0)
        spell = states.regime * tau + states.duration - 1
        source, target = states.chain
        matrix = np.zeros((len(labels), len(labels)))
        matrix[spell[source], spell[target]] = self._weights.mean(np.exp(tables.log_edge))
        return pd.DataFrame(matrix, index=labels, columns=labels)

    # Figures

    def _shaded(self, regime: Regime) -> dict[int, str]:
        """Return the regimes that a figure shades, each with what to call it."""
        names = self.regime_names
        if regime is None:
            regime = self._bad_times
        is_one = isinstance(regime, str) or not np.iterable(regime)

        shaded = {}
        for asked in [regime] if is_one else regime:  # type: ignore[union-attr]
            if names and isinstance(asked, str):
                check_choice("regime", asked, names)
                number = names.index(asked)
            else:
                number = check_integer("regime", asked, 0, len(self._regimes) - 1)
            shaded[number] = names[number] if names else f"regime {number}"
        return shaded

    def plot(
        self, kind: Kind = "smoothed", *, regime: Regime = None, overlay: "Overlay | None" = None
    ) -> "Figure":
        """Draw the series over the probabilities of its regimes.

        Parameters
        ----------
        kind : {"predicted", "filtered", "smoothed"}
        regime : int or str, or a list of them, optional
            Which regimes to shade where they are the most likely, by number or by name. By default
            all but the calmest; or the lowest mean, if the mean is what tells them apart.
        overlay : optional
            Dates to mark, such as recessions: a list of dates and of ``(start, end)`` pairs, a
            Series of 0 and 1 at any frequency, a table like `spells`, or a dict of these by name.
        """
        from ddms_bayes.plots.regimes import plot_regimes

        return plot_regimes(self._y, self.probabilities(kind), kind, self._shaded(regime), overlay)

    def plot_probabilities(
        self,
        kind: Kind = "smoothed",
        *,
        regime: Regime = None,
        overlay: "Overlay | None" = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the lower panel of `plot` alone."""
        from ddms_bayes.plots.regimes import plot_probabilities

        shaded = self._shaded(regime)
        return plot_probabilities(self.probabilities(kind), kind, shaded, overlay, ax=ax)

    def plot_stay(self, *, at: At = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each regime's stay probability against its duration."""
        return self._plot_stay(None, at, ax)

    def _plot_stay(self, bands: pd.DataFrame | None, at: At, ax: "Axes | None") -> "Figure":
        from ddms_bayes.plots.durations import plot_stay

        stay = self.stay_probabilities(at=at)
        return plot_stay(stay, bands, ax, describe_at(at), self.regime_names)

    def plot_spells(self, *, at: At = None, ax: "Axes | None" = None) -> "Figure":
        """Draw how long spells last: by the model ``at`` these values, and in the sample."""
        from ddms_bayes.plots.durations import plot_spells

        shares = self.spell_lengths(len(self._y), at=at)
        complete_spells = self.spells().query("complete")
        return plot_spells(shares, complete_spells, ax, describe_at(at), self.regime_names)


def check_longest(longest: object) -> int:
    """Return the longest spell that a table is to show, within a guard on its size."""
    return check_integer("longest", longest, 1, 1_000_000)


def describe_at(at: At) -> str:
    """Write the chosen values for a figure's title; the text is empty if there are none."""
    if at is None or len(at) == 0:
        return ""
    values = [
        f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in at.items()
    ]
    return f"at {', '.join(values)}"
