"""The terms of a panel: one formula for every series, and one vector for all their parameters.

The vector has the shared parameters once, and each *own* parameter with a row for every series.
The values are the series' own, laid end to end. So whatever takes terms, values and a vector takes
a panel's too.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import combinations
from operator import add

import numpy as np
import pandas as pd
from pytensor.tensor import TensorLike

from ddms_bayes.errors import ParameterError
from ddms_bayes.terms.assembly import Terms
from ddms_bayes.terms.base import Term, Values, array_module
from ddms_bayes.terms.layout import Argument, Layout
from ddms_bayes.terms.states import States


class PanelTerms(Terms):
    """The terms of ``one`` series, applied to several.

    Parameters
    ----------
    names, spans
        Each series' name, and its rows in the values.
    own : tuple of str
        The parameters that each series has to itself. Any that the model lacks are passed over.
    zeros : (series,) ndarray
        Each series' own 0, in the units of the values. Leverage takes it for y before the start.

    Attributes
    ----------
    labels_are_own : bool
        Whether the series share nothing that switches, so that each can be relabelled by itself.
    ranked_by : tuple of str
        Otherwise, the own parameters by which every series must rank its regimes alike, for their
        labels to mean the same in all. There are none if a shared scale or mean sees to that.
    """

    def __init__(
        self,
        one: Terms,
        names: tuple[str, ...],
        spans: tuple[slice, ...],
        own: tuple[str, ...],
        zeros: np.ndarray,
    ) -> None:
        vars(self).update(vars(one))
        self._one = one
        self._arguments = (names, spans, own, zeros)
        self._zeros = zeros
        self.names = names
        self.spans = spans
        self.own = tuple(name for name in one.parameters if name in own)
        parameters = [
            replace(parameter, series=names) if name in own else parameter
            for name, parameter in one.parameters.items()
        ]
        Layout.__init__(self, parameters)
        if self.own:
            # Without such parameters, the graphs are those of one series.
            self._cache = one.cached(("panel", len(names), self.own), dict)

        # The entries of the vector that each series reads, (series, one.size), and for each entry
        # the one that it is to its series.
        numbers = self.named(np.arange(self.size))
        blocks = [
            np.broadcast_to(numbers[name], (len(names), *parameter.shape)).reshape(len(names), -1)
            for name, parameter in one.parameters.items()
        ]
        self._read_by_series = np.hstack(blocks)
        self._entry_of_one = np.empty(self.size, int)
        self._entry_of_one[self._read_by_series] = np.arange(one.size)
        self.unidentified = one.unidentified[self._entry_of_one]
        self.is_own = np.array([bool(parameter.series) for parameter in self.entries])

        switching = [each for each in parameters if each.regimes > 1 and each.unidentified is None]
        self.labels_are_own = bool(switching) and all(each.series for each in switching)
        role = "sd" if one.switches("scale") else "level"
        keys = [each for each in switching if each.role == role]
        is_ranked = keys and keys[0].series and not self.labels_are_own
        self.ranked_by = tuple(each.name for each in keys if each.series and is_ranked)

    @property
    def one(self) -> Terms:
        """The terms of one series."""
        return self._one

    @property
    def states(self) -> States:
        """The extended states of each series."""
        return self._one.states

    def with_choices(self, **changes: object) -> "PanelTerms":
        """Return the terms of the same panel with some choices changed."""
        return PanelTerms(self._one.with_choices(**changes), *self._arguments)

    def rows(self, values: TensorLike) -> np.ndarray:
        """Return each series' rows, end to end. No lag reaches from one series into another."""
        by_series = [self._one.rows(values[span]) for span in self.spans]
        if self.choices.leverage:
            for rows, zero in zip(by_series, self._zeros, strict=True):
                rows[0, self.n_columns] = zero
        return np.concatenate(by_series)

    # Between the panel's vectors and its series'.

    def by_series(self, vectors: np.ndarray) -> np.ndarray:
        """Return each series' part of vectors, of shape (..., series, one.size)."""
        return vectors[..., self._read_by_series]

    def from_series(self, by_series: np.ndarray) -> np.ndarray:
        """Invert `by_series`."""
        vectors = np.empty((*by_series.shape[:-2], self.size))
        vectors[..., self._read_by_series] = by_series
        return vectors

    def typical(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors of the median series. One regime that never ends would swamp a mean."""
        return np.median(self.by_series(vectors), axis=-2) if self.own else vectors

    def tied(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors in which every series has the first one's values."""
        return vectors[..., self._read_by_series[0, self._entry_of_one]]

    def reindexed(self, params: pd.Series) -> pd.Series:
        """Do as `Terms.reindexed`. What the other model shares is given to every series."""
        shared = params.reindex(self._one.index[self._entry_of_one]).set_axis(self.index)
        return params.reindex(self.labels).fillna(shared)

    def units(self, scales: np.ndarray) -> np.ndarray:
        """Return how much each entry grows when the values' columns are multiplied by these."""
        return self._one.units(scales)[self._entry_of_one]

    def is_regular(self, vectors: np.ndarray) -> np.ndarray:
        """Tell for each vector whether it is regular in every series."""
        return self._one.is_regular(self.by_series(vectors)).all(axis=-1)

    # The regimes' labels.

    def relabelled(self, vectors: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Do as `Terms.relabelled`. With `labels_are_own`, ``order`` may have a row a series."""
        if not self.own:
            return self._one.relabelled(vectors, order)
        shape = (len(vectors), len(self.spans), -1)
        order = np.broadcast_to(
            order.reshape(len(order), -1, self.regimes), (*shape[:2], self.regimes)
        )
        order = order.reshape(-1, self.regimes)
        params = self._one.named(self.by_series(vectors).reshape(len(order), -1))

        blocks = []
        for term in self.terms:
            # A standard form may change signs, which one series cannot do to what it shares.
            is_mixed = len({each.name in self.own for each in term.parameters}) > 1
            renamed = (Term if is_mixed else type(term)).relabelled(term, params, order)
            blocks += [value.reshape(shape) for value in renamed.values()]
        return self.from_series(np.concatenate(blocks, axis=-1))

    def rank_agreements(self, values: Values, tolerance: float = 0.0) -> list[TensorLike]:
        """Mark for each pair of regimes the series that rank it as their average does.

        ``values`` are coordinates or quantities by name, as arrays or tensors.
        """
        key = reduce(add, (values[name] for name in self.ranked_by))
        agreements = []
        for first, second in combinations(range(self.regimes), 2):
            gap = key[..., first] - key[..., second]
            total = gap.sum(axis=-1, keepdims=True)
            agreements.append(gap * total >= -tolerance * abs(total))
        return agreements

    def ranked_alike(self, rows: np.ndarray) -> np.ndarray:
        """Return rows of coordinates or quantities, with each series' own in the common rank."""
        rows = rows.copy()
        values = self.named(rows)
        key = np.sum([values[name] for name in self.ranked_by], axis=0)
        common_rank = key.mean(axis=1, keepdims=True).argsort().argsort()
        order = np.take_along_axis(key.argsort(), common_rank, axis=-1)
        for name in self.own:
            parameter = self.parameters[name]
            if parameter.regimes > 1 and name != "successor":
                by_row = order[:, :, None] if parameter.rows else order
                moved = np.take_along_axis(values[name], by_row, axis=-1)
                rows[:, self.slices[name]] = moved.reshape(len(rows), -1)
        return rows

    # The values that users give.

    def _gather(
        self, params: Mapping[str, object] | pd.Series, argument: Argument
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take an own parameter by its labels, in a table or a dict by series, or once for all."""
        by_label: dict[str, object] = {}
        for key, value in params.items():
            entries = self._one.slices.get(key) or self._one._label_slices.get(key)
            if entries is None or self._one.entries[entries.start].name not in self.own:
                by_label[key] = value
                continue
            for position, own in enumerate(self._one_for_each_series(key, value)):
                numbers, _ = self._one._gather({key: own}, "fixed")
                labels = self.index[self._read_by_series[position, entries]]
                by_label |= dict(zip(labels, numbers[entries], strict=True))

        vector, is_given = super()._gather(by_label, argument)
        in_some_only = self.tied(is_given) != is_given
        if in_some_only.any():
            label = self._one.labels[self._entry_of_one[in_some_only.argmax()]]
            raise ParameterError(f"{argument} must have {label} for every series, or for none.")
        return vector, is_given

    def _one_for_each_series(self, key: str, value: object) -> list[object]:
        if isinstance(value, pd.DataFrame | pd.Series) and str(value.index[0]) in self.names:
            value = {name: value.loc[name] for name in value.index}
        if isinstance(value, Mapping):
            by_name = {str(name): own for name, own in value.items()}
            if set(by_name) != set(self.names):
                odd = sorted(set(by_name) ^ set(self.names))
                raise ParameterError(f"{key} must be given for just the panel's series; see {odd}.")
            return [by_name[name] for name in self.names]

        table = np.asarray(value, object)
        n_axes = len(self._one._shown_shapes.get(key, ()))
        if table.ndim > n_axes and len(table) == len(self.names):
            return table.tolist()
        return [value] * len(self.names)


def in_own_units(terms: Terms, params: Values, shifts: np.ndarray, scales: np.ndarray) -> Values:
    """Return the parameters of a series, given those of (values − ``shifts``) / ``scales``.

    ``terms`` are those of one series, and the two arrays have an entry for each column of its
    values. ``params`` are tensors, or arrays with any leading axes.
    """
    units = terms.named(terms.units(scales))
    own = {name: value * units[name] for name, value in params.items()}
    shift_of = terms.split(shifts[None])

    def effect(name: str) -> TensorLike:
        """Return what the shifts of a table of covariates add, by these coefficients."""
        if name not in own:
            return 0.0
        return (shift_of[str(terms.parameters[name].coefficient_of)].T * own[name]).sum(axis=-2)

    if "mu" in own:
        own["mu"] = own["mu"] + shifts[0]
        # A constant mean could not make up for shifts with switching coefficients, so has none.
        if "beta" in own and shift_of["exog"].any():
            own["mu"] = own["mu"] - effect("beta")
    if "gamma1" in own:
        own["gamma1"] = own["gamma1"] - effect("delta") - shifts[0] * own.get("rho", 0.0)
    if "kappa" in own:
        for name, parameter in terms.parameters.items():
            if parameter.role == "sd":
                log_factor = -effect("kappa") * parameter.unit_power / 2
                own[name] = own[name] * array_module(log_factor).exp(log_factor)
    return own
