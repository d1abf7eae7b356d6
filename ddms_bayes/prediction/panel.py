"""The result of a panel: that of its pooled model, with an ordinary result for each series."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from io import IOBase
from os import PathLike
from typing import TYPE_CHECKING, Concatenate, Never, NoReturn, Self, cast

import numpy as np
import pandas as pd

from ddms_bayes.data.covariates import Tables
from ddms_bayes.data.later_file import LaterFile
from ddms_bayes.data.later_panel import later_by_series
from ddms_bayes.data.panel import PanelData, common_times
from ddms_bayes.data.panel_input import (
    PanelLike,
    PanelTable,
    about_series,
    part_for,
    split_into_series,
)
from ddms_bayes.data.readers.options import list_some
from ddms_bayes.data.readers.source import Source
from ddms_bayes.data.update import NewData
from ddms_bayes.errors import SpecError, gathered
from ddms_bayes.prediction.result import Result
from ddms_bayes.regimes.filtered import Kind
from ddms_bayes.regimes.result import Regime
from ddms_bayes.regimes.weights import THINNED_DRAWS
from ddms_bayes.specification.model import Model
from ddms_bayes.support.aliases import TableLike
from ddms_bayes.support.formatting import describe_label, format_table
from ddms_bayes.support.plumbing import hides
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.choices import COVARIATES
from ddms_bayes.terms.panel import in_own_units

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

    from ddms_bayes.plots.regimes import Overlay


class _NoSuchSeriesError(SpecError, KeyError):
    """A panel has no series of this name. It is like a dict, so KeyError catches it too."""

    __str__ = SpecError.__str__


def stacked[**P, Table: (pd.Series, pd.DataFrame)](
    method: Callable[Concatenate[Never, P], Table],
) -> "Callable[Concatenate[PanelResult, P], Table]":
    """Make a method of one series into a panel's, whose table has the series first in its index."""

    @wraps(method)
    @gathered()
    def of_every_series(panel: "PanelResult", /, *args: P.args, **options: P.kwargs) -> Table:
        tables = []
        for name in panel:
            covariates = panel._parts_for(name, {k: options[k] for k in COVARIATES if k in options})
            with about_series(name):
                tables.append(getattr(panel[name], method.__name__)(*args, **options | covariates))
        return panel._stack(tables)

    return of_every_series


def of_one_series(name: str) -> Callable[..., NoReturn]:
    """Return a panel's method for what only one series has. It says to choose one."""

    def refuse(panel: "PanelResult", *args: object, **options: object) -> NoReturn:
        raise SpecError(f"That is of one series, so choose one: [{next(iter(panel))!r}].{name}().")

    return refuse


_OF_ONE_SERIES = (
    "plot_acf",
    "plot_forecast",
    "plot_probabilities",
    "plot_qq",
    "plot_residuals",
    "plot_spells",
    "plot_volatility",
    "regime_paths",
    "simulate",
)


@hides(*_OF_ONE_SERIES)
class PanelResult(Result):
    """A `Result` of `PanelData`. A subclass says how to make that of one series.

    What concerns the parameters is in the panel's units, and is of the median series where they
    have their own. What concerns the periods comes from each series' result, in its own units.
    """

    def _series_result(self, position: int) -> Result:
        """Build the result of one series."""
        raise NotImplementedError

    @property
    def _panel(self) -> PanelData:
        return cast(PanelData, self._model.data)

    @cached_property
    def _series_results(self) -> dict[Hashable, Result]:
        return {}

    def __getitem__(self, name: Hashable) -> Result:
        """Return the result of one series, in its own units."""
        if name not in self._series_results:
            names = list(self)
            if name not in names:
                raise _NoSuchSeriesError(
                    f"No series is called {name!r}. The series are {list_some(names)}."
                )
            self._series_results[name] = self._series_result(names.index(name))
        return self._series_results[name]

    def __iter__(self) -> Iterator[Hashable]:
        """Yield the names of the series."""
        return iter(self._panel.series)

    def __len__(self) -> int:
        return len(self._panel.series)

    def _of_series(self, position: int, vectors: np.ndarray) -> np.ndarray:
        """Return a series' parameters in its own units, from rows of the panel's."""
        terms = self._terms
        standard = terms.one.named(terms.by_series(vectors)[:, position])
        units = self._panel.shifts[position], self._panel.scales[position]
        own = in_own_units(terms.one, standard, *units)
        return np.hstack([own[name].reshape(len(vectors), -1) for name in terms.parameters])

    def _fixed_in_series(self, position: int, fixed: Mapping[str, float]) -> dict[str, float]:
        """Return the values that the user held, as one series has them at the first vector."""
        terms = self._terms
        is_fixed = terms.by_series(terms.index.isin(list(fixed)))[position]
        values = pd.Series(self._of_series(position, self._vectors[:1])[0], terms.one.labels)
        return values[is_fixed].to_dict()

    def _parts_for(
        self, name: Hashable, tables: Mapping[str, object]
    ) -> dict[str, TableLike | None]:
        parts = {what: part_for(name, list(self), table, what) for what, table in tables.items()}
        return cast("dict[str, TableLike | None]", parts)

    def _stack[Table: (pd.Series, pd.DataFrame)](self, tables: Sequence[Table]) -> Table:
        return stack_by_series(self._panel, tables)

    def _side_by_side(self, series: Sequence[pd.Series]) -> pd.DataFrame:
        """Return a column for each series, on their `common_times`."""
        times = common_times([each.index for each in series])
        columns = [each.set_axis(labels) for each, labels in zip(series, times, strict=True)]
        # Rows that are days apart may share a period.
        columns = [each[~each.index.duplicated(keep="last")] for each in columns]
        table = pd.concat(columns, axis=1, sort=True, ignore_index=True)
        return table.set_axis(pd.Index(list(self), tupleize_cols=False), axis=1)

    # The data

    @property
    def y(self) -> pd.Series:
        """Every series in its own units, with their names first in the index."""
        return self._stack([data.y.rename(None) for data in self._panel.series.values()])

    @property
    def covariates(self) -> dict[str, pd.DataFrame]:
        """The model's covariates, with a row for each of ``y``."""
        series = self._panel.series.values()
        return {
            name: self._stack([data.covariates[name] for data in series])
            for name in self._panel.covariates
        }

    @property
    def n(self) -> int:
        """The number of observations in all, less any that AR terms condition on."""
        order = self._terms.order
        return sum(int(data.y.iloc[order:].count()) for data in self._panel.series.values())

    @gathered()
    def update(
        self,
        new: PanelLike | Mapping[Hashable, NewData] | Source,
        *,
        revise: bool = False,
        exog: PanelTable | None = None,
        exog_tvtp: PanelTable | None = None,
        exog_scale: PanelTable | None = None,
    ) -> Self:
        """Return this result with later observations of some or all of its series taken in.

        The parameters stay as they are, and so do the level and the scale of each series.

        Parameters
        ----------
        new : DataFrame, dict or path
            A column for each series that has news; or by name, whatever `Fit.update` takes; or a
            file that is named after a series, or has columns or tickers that are.
        revise, exog, exog_tvtp, exog_scale
            As in `Fit.update`. Covariates may be in common or by series, as in `Panel`.
        """
        later: Mapping[Hashable, NewData]
        if isinstance(new, str | PathLike | IOBase):
            later = later_by_series(self._panel.series, LaterFile(cast(Source, new)))
        else:
            # A row of the table, as from iloc[-1], has a date for its name.
            is_row = isinstance(new, pd.Series) and new.name is not None
            later = split_into_series(new.to_frame().T if is_row else new, "An update")  # type: ignore[union-attr]
        if unknown := [name for name in later if name not in self._panel.series]:
            raise SpecError(
                f"The panel has no series {list_some(unknown)}. It has {list_some(self)}."
            )

        tables = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        series = dict(self._panel.series)
        for name, values in later.items():
            # A table has blanks after each series' last value, and those are no news.
            if isinstance(new, pd.DataFrame | pd.Series) and isinstance(values, pd.Series):
                if not values.count():
                    continue
                values = values.loc[values.notna().cummax() & values.notna()[::-1].cummax()[::-1]]
            parts = {what: part_for(name, list(later), each, what) for what, each in tables.items()}
            with about_series(name):
                alone = Model(self.spec, series[name], self._model.backend)
                series[name] = alone.extended(values, cast(Tables, parts), revise).data
        build: Callable[..., Self] = type(self)
        return build(self._panel.with_series(series), *self._record)

    @property
    def _update_notes(self) -> list[str]:
        added = sum(len(data.y) for data in self._panel.series.values()) - len(self._y)
        if not added:
            return []
        return [f"In all, {added:,} period(s) were added after the parameters were set."]

    # Each series' tables

    probabilities = stacked(Result.probabilities)
    regimes = stacked(Result.regimes)
    spells = stacked(Result.spells)
    current_spell = stacked(Result.current_spell)
    turning_points = stacked(Result.turning_points)
    fitted_mean = stacked(Result.fitted_mean)
    volatility = stacked(Result.volatility)
    residuals = stacked(Result.residuals)
    pit = stacked(Result.pit)
    quantile_residuals = stacked(Result.quantile_residuals)
    residual_tests = stacked(Result.residual_tests)
    forecast = stacked(Result.forecast)

    # Paths are among these, as the model does not say how those of different series go together.
    vars().update({name: of_one_series(name) for name in _OF_ONE_SERIES})
    forecast_state = outlook = property(of_one_series("forecast"))

    def plot(
        self, kind: Kind = "smoothed", *, regime: Regime = None, overlay: "Overlay | None" = None
    ) -> "Figure":
        """Draw a strip for each series, shaded by the probability of ``regime`` over time.

        The arguments are those of `Fit.plot`. A strip is grey before and after its series.
        """
        return self._plot_strips(kind, regime, overlay, within=None)

    def _plot_strips(
        self, kind: Kind, regime: Regime, overlay: "Overlay | None", within: "SubFigure | None"
    ) -> "Figure":
        from ddms_bayes.plots.regimes import plot_panel

        shaded = self._shaded(regime) or self._shaded(0)
        by_series = [self[name].probabilities(kind, draws=THINNED_DRAWS) for name in self]
        table = self._side_by_side([each[list(shaded)].sum(axis=1) for each in by_series])
        # One market's holiday is no gap in its regime.
        table = table.ffill(limit_area="inside")
        return plot_panel(table, f"P({' or '.join(shaded.values())}), {kind}", overlay, within)

    # The summary

    def _with_series(self, summary: Summary, findings: Iterable[str]) -> Summary:
        """Return the summary of the pooled model, with what it lacks of a panel's."""
        facts = dict(summary.facts)
        opening = {"Model": facts.pop("Model"), "Data": describe_panel(self._panel)}
        del facts["Data"]
        if self._terms.own:
            opening["Each series' own"] = ", ".join(self._terms.own)

        tables = dict(summary.tables)
        shown = dict(summary.shown)
        if self._terms.own:
            heading, regimes = shown["Regimes"]
            shown["Regimes"] = (heading.replace("Regimes", "Regimes of the median series"), regimes)
            heading, parameters = shown.get("Parameters", ("", tables["Parameters"]))
            is_own = parameters.index.str.contains("|".join(self._own_patterns))
            shown["Parameters"] = ("Shared parameters", format_table(parameters[~is_own]))
            tables["Own parameters"] = self._own_parameters()
        if self._terms.regimes > 1:
            tables["Current spells"] = self._current_spells()
        return replace(
            summary,
            title=summary.title.replace("DDMS model", "DDMS panel"),
            facts=opening | facts,
            tables=tables,
            shown=shown,
            findings=[*findings, *summary.findings],
            notes=[*summary.notes, *self._notes_on_units],
        )

    @property
    def _own_patterns(self) -> list[str]:
        """What the labels of the own parameters, and of their quantities, begin with."""
        own = [self._terms.parameters[name] for name in self._terms.own]
        return [rf"^{name}(?:_typical)?\." for each in own for name in (each.name, each.prior_name)]

    def _own_parameters(self) -> pd.DataFrame:
        """Return a row for each series, with its own estimates or medians."""
        terms = self._terms
        by_series = terms.by_series(self._weights.median(self._vectors))
        table = pd.DataFrame(by_series, list(map(str, self)), terms.one.labels)
        return table.loc[:, [parameter.name in terms.own for parameter in terms.one.entries]]

    def _current_spells(self) -> pd.DataFrame:
        """Return a row for each series, with its most probable regime at its end."""
        rows = {}
        for name in self:
            table = self[name].current_spell(draws=THINNED_DRAWS)
            regime = int(table["probability"].fillna(0).argmax())
            rows[str(name)] = {
                "at": describe_label(self._panel.series[name].y.index[-1]),
                "regime": self.regime_names[regime] if self.regime_names else regime,
                **table.iloc[regime][["probability", "age", "remaining"]],
            }
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def _notes_on_units(self) -> list[str]:
        notes = []
        if self._panel.taken_out != "nothing":
            notes.append(
                f"With each series' {self._panel.taken_out} taken out, the parameters and the "
                "table of regimes are in its standard deviations. The log-likelihood is in the "
                f"data's units, and so is each series' own result, such as [{next(iter(self))!r}]."
            )
        if unlike := [name for name in self if self[name].regime_names != self.regime_names]:
            notes.append(
                f"In {list_some(unlike)} the regimes do not rank as the panel's names say. Their "
                "own results name them as they rank there."
            )
        return notes


def stack_by_series[Table: (pd.Series, pd.DataFrame)](
    data: PanelData, tables: Sequence[Table]
) -> Table:
    """Return the series' tables one below another, with their names first in the index."""
    names = pd.Index(list(data.series), tupleize_cols=False, name="series")
    stack = pd.concat(tables, keys=range(len(names)), names=["series"])
    return stack.set_axis(cast(pd.MultiIndex, stack.index).set_levels(names, level=0))


def describe_panel(data: PanelData) -> str:
    """Return a panel's size and span in one line."""
    series = [each.y for each in data.series.values()]
    shortest, *_, longest = sorted(2 * [len(y) for y in series])
    lengths = f"{shortest:,}" if shortest == longest else f"{shortest:,} to {longest:,}"
    times = common_times([y.index for y in series])
    first = min(range(len(series)), key=lambda position: times[position][0])
    last = max(range(len(series)), key=lambda position: times[position][-1])
    span = f"{describe_label(series[first].index[0])} to {describe_label(series[last].index[-1])}"
    count = sum(y.count() for y in series)
    return f"{len(series):,} series of {lengths} periods, {span}; {count:,} observations"
