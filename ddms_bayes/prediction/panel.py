"""The result of a panel: that of its pooled model, with an ordinary result for each series."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property, wraps
from io import IOBase
from os import PathLike
from typing import TYPE_CHECKING, Concatenate, Never, NoReturn, Self, cast

import numpy as np
import pandas as pd

from ddms_bayes.data.covariates import Tables
from ddms_bayes.data.later_file import LaterFile
from ddms_bayes.data.later_panel import later_by_series, news_by_series
from ddms_bayes.data.panel import PanelData, common_times
from ddms_bayes.data.panel_input import (
    PanelLike,
    PanelTable,
    about_series,
    part_for,
)
from ddms_bayes.data.readers.options import list_some
from ddms_bayes.data.readers.source import Source
from ddms_bayes.data.update import NewData
from ddms_bayes.errors import DDMSWarning, SpecError, gathered, warn
from ddms_bayes.prediction.result import Result
from ddms_bayes.regimes.filtered import Kind
from ddms_bayes.regimes.result import Regime
from ddms_bayes.regimes.weights import THINNED_DRAWS
from ddms_bayes.specification.model import Model
from ddms_bayes.support.plumbing import hides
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
        names = list(panel)
        for name in names:
            covariates = {
                table: part_for(name, names, options[table], table)
                for table in COVARIATES
                if table in options
            }
            with about_series(name):
                tables.append(getattr(panel[name], method.__name__)(*args, **options | covariates))
        return panel._panel.stack(tables)

    return of_every_series


def of_one_series(name: str) -> Callable[..., NoReturn]:
    """Return a panel's method for what only one series has. It says to choose one."""

    def refuse(panel: "PanelResult", *args: object, **options: object) -> NoReturn:
        raise SpecError(
            f"That is of one series, so choose one: result[{next(iter(panel))!r}].{name}()."
        )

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
        entries = terms.by_series(np.arange(terms.size))[position]
        standard = terms.one.named(vectors[:, entries])
        units = self._panel.shifts[position], self._panel.scales[position]
        own = in_own_units(terms.one, standard, *units)
        return np.hstack([own[name].reshape(len(vectors), -1) for name in terms.parameters])

    def _fixed_in_series(self, position: int, fixed: Mapping[str, float]) -> dict[str, float]:
        """Return the values that the user held, as one series has them at the first vector."""
        terms = self._terms
        is_fixed = terms.by_series(terms.index.isin(list(fixed)))[position]
        values = pd.Series(self._of_series(position, self._vectors[:1])[0], terms.one.labels)
        return values[is_fixed].to_dict()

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
            later = news_by_series(new)
        if unknown := [name for name in later if name not in self._panel.series]:
            raise SpecError(
                f"The panel has no series {list_some(unknown)}. It has {list_some(self)}."
            )

        tables = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        series = dict(self._panel.series)
        for name, values in later.items():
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

    @property
    def _moves_together(self) -> bool:
        """Whether the series are clearly not independent."""
        raise NotImplementedError

    def _sample_to_check(self) -> tuple[pd.DataFrame, Sequence[slice]]:
        if self._moves_together:
            warn(
                "The panel's series move together, but are simulated as independent. So these "
                "ranges are too narrow, and may flag a model that is right for every series. Check "
                f"them one at a time too, as in result[{next(iter(self))!r}].check().",
                DDMSWarning,
            )
        return super()._sample_to_check()

    def _residuals_to_check(self) -> list[np.ndarray]:
        return [each for name in self for each in self[name]._residuals_to_check()]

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
