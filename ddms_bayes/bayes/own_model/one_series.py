"""A user's regimes with their labels matched, and each of its series as an ordinary result."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from ddms_bayes.bayes.own_model.matching import Moments, match_draws, share_moved
from ddms_bayes.bayes.own_model.variable import ObservedVariable, Tables
from ddms_bayes.prediction.labels import bad_times, names_of_regimes
from ddms_bayes.prediction.spell_tables import SpellTables
from ddms_bayes.regimes.bands import RegimeDraws
from ddms_bayes.regimes.filtered import KINDS, FilteredChain, Kind
from ddms_bayes.regimes.lengths import StayTables
from ddms_bayes.regimes.result import At
from ddms_bayes.regimes.weights import THINNED_DRAWS, Weights
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_choice


class MatchedDraws:
    """An observed variable at draws whose labels match, and what its series have in common.

    Attributes
    ----------
    variable : ObservedVariable
    orders : (draws, regimes) ndarray
        Regime ``orders[row, s]`` of a draw is called s.
    unmatched : float
        The share of the draws whose regimes could not be matched with the others'.
    is_renumbered : bool
        Whether no labelling had a clear majority, so that the data number the regimes.
    """

    def __init__(self, variable: ObservedVariable) -> None:
        self.variable = variable
        self.weights = Weights(variable.n_draws)
        self._means: dict[tuple[Kind, int], np.ndarray] = {}

        self.orders, self.unmatched = match_draws(variable)
        moved = share_moved(self.orders)
        if not variable.is_exchangeable:
            self.orders = np.sort(self.orders, axis=1)
            self.unmatched = min(self.unmatched + moved, 1.0)
        self.is_renumbered = variable.is_exchangeable and moved > 1 / 3
        if self.is_renumbered:
            self.orders = self.orders[:, self.moments().order]
            self._means.clear()

        # A draw gives all the series' tables at once, but a series' result asks for its own at
        # every draw. So those of a block of series are kept for a thousand draws, in 200 MB.
        series_bytes = sum(table.nbytes for table in variable.tables(0)[0])
        self._block_size = max(200_000 // series_bytes, 1)
        is_kept = len(variable.ends) > 1 and self._block_size > 1
        self._block = lru_cache(1000 if is_kept else 1)(self._tables_of_block)

    def _tables_of_block(self, row: int, block: int) -> list[Tables]:
        of_block = self.variable.tables(row)[block * self._block_size :][: self._block_size]
        # A slice would keep the whole panel's table alive.
        return [[table.copy() for table in tables] for tables in of_block]

    def filtered(self, row: int, series: int, n: int | None = None) -> FilteredChain:
        """Run the filter through the first n periods of a series."""
        block, position = divmod(series, self._block_size)
        return self.variable.filtered(self._block(row, block)[position], self.orders[row], n)

    @interruptible()
    def probabilities(self, kind: Kind, draws: int) -> np.ndarray:
        """Return the mean over so many evenly spaced draws, (series, time, regimes)."""
        check_choice("kind", kind, KINDS)
        rows, _ = self.weights.thinned(draws)
        key = (kind, len(rows))
        if key not in self._means:
            total = np.zeros((*self.variable.missing.shape, self.variable.n_regimes))
            for row in rows:
                total += self.variable.probabilities(row, kind)[..., self.orders[row]]
            self._means[key] = total / len(rows)
        return self._means[key].copy()

    def moments(self) -> Moments:
        """Return the mean and the spread of the data in each regime, over all the series."""
        return Moments.of(self.variable.y_by_series, self.probabilities("smoothed", THINNED_DRAWS))

    def stay_tables(self, at: At) -> Callable[[int], StayTables]:
        """Return the function from a series' number to every draw's tables in a typical period."""
        as_sampled = self.variable.typical if at is None else self.variable.stay_tables(at)
        return lambda series: _relabelled(as_sampled(series), self.orders)

    @cached_property
    def names_and_bad_times(self) -> tuple[tuple[str, ...] | None, list[int]]:
        """The regimes' names, if they have any, and those that are shaded and dated by default."""
        spec = getattr(self.variable.op, "spec", None)
        if spec is not None:
            tables = self.stay_tables(None)(0)
            assert isinstance(tables, SpellTables)
            names = names_of_regimes(spec, tables, self.weights)
            return names, bad_times(spec, tables, self.weights)

        labels = tuple(self.variable.regime_labels)
        names = labels if all(isinstance(label, str) for label in labels) else None
        moments = self.moments()
        bad = moments.order[:1] if moments.differ_in_mean else moments.order[1:]
        return names, sorted(bad.tolist())


def _relabelled(tables: StayTables, orders: np.ndarray) -> StayTables:
    """Return tables in which regime ``orders[row, s]`` is s."""
    n_draws, n_regimes, tau = tables.log_stay.shape
    moved = {
        field.name: np.take_along_axis(getattr(tables, field.name), orders[..., None], axis=1)
        for field in fields(tables)
        if field.name != "log_edge"
    }
    if tables.log_edge.size:
        log_edge = tables.log_edge.reshape(n_draws, n_regimes, tau, n_regimes)
        log_edge = np.take_along_axis(log_edge, orders[:, :, None, None], axis=1)
        log_edge = np.take_along_axis(log_edge, orders[:, None, None, :], axis=3)
        moved["log_edge"] = log_edge.reshape(n_draws, -1)
    return replace(tables, **moved)


class OneSeries(RegimeDraws[FilteredChain]):
    """The regimes of one series of a user's model, up to its last observation.

    It has the tables and the figures of a posterior's regimes. Values given by ``at`` are those of
    the model's ``pm.Data``, by name.
    """

    def __init__(self, matched: MatchedDraws, series: int, name: object) -> None:
        variable = matched.variable
        self._matched = matched
        self._series = series
        self._end = variable.ends[series]

        time = variable.y.get_index(variable.y.dims[variable.time_axis])
        name = f"{variable.name}[{name}]" if isinstance(name, int | np.integer) else name
        columns = [name] if variable.variable_labels == [""] else variable.variable_labels
        values = variable.y_by_series[series]
        self._variables = pd.DataFrame(values, time, columns).iloc[: self._end]
        super().__init__(self._variables.iloc[:, 0], variable.n_regimes, matched.weights)

    def _filter(self, row: int) -> FilteredChain:
        return self._matched.filtered(row, self._series, self._end)

    def _tables_at(self, at: At) -> StayTables:
        return self._matched.stay_tables(at)(self._series)

    @property
    def regime_names(self) -> tuple[str, ...] | None:
        """The name of regime 0, 1, ..., or None if the model does not name them."""
        names, _ = self._matched.names_and_bad_times
        return names

    @property
    def _bad_times(self) -> list[int]:
        _, regimes = self._matched.names_and_bad_times
        return regimes

    @property
    def _stay_varies(self) -> bool:
        return self._matched.variable.stay_varies

    @property
    def _shown(self) -> pd.DataFrame:
        # More panels than this would not fit a page.
        return self._variables.iloc[:, :6]

    def probabilities(self, kind: Kind = "smoothed", *, draws: int = 1000) -> pd.DataFrame:
        """Return the probability of each regime in each period, as a posterior does."""
        mean = self._matched.probabilities(kind, draws)[self._series, : self._end]
        return pd.DataFrame(mean, self._y.index, self._regimes)

    def spells(self, kind: Kind = "smoothed") -> pd.DataFrame:
        """Return a fit's table of spells. Several variables each have a ``mean`` and an ``sd``."""
        table = super().spells(kind)
        if self._variables.shape[1] == 1:
            return table
        by_spell = self._variables.groupby(table.index.repeat(table["length"]).to_numpy())
        moments = [by_spell.mean().add_prefix("mean."), by_spell.std().add_prefix("sd.")]
        return pd.concat([table.drop(columns=["mean", "sd"]), *moments], axis=1).rename_axis(
            "spell"
        )
