"""What a backtest holds: its forecasts and estimates as tables, and their saved form."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from ddms_bayes.errors import SpecError, StorageError
from ddms_bayes.evaluation.backtesting.schedule import Schedule
from ddms_bayes.evaluation.forecasters.protocol import full_columns
from ddms_bayes.support.options import check_choice
from ddms_bayes.support.storage import dataset_to_series, series_to_dataset, write_tree
from ddms_bayes.support.summary import describe_label as label


@dataclass(frozen=True, eq=False)
class Track:
    """One model's part of a backtest: a row a day, and the causes of failures by day."""

    description: str
    values: np.ndarray
    log_scores: np.ndarray
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)
    failures: dict[int, str] = field(default_factory=dict)

    @classmethod
    def mean(cls, description: str, members: Sequence["Track"]) -> Self:
        """Average every quantity of some models, and their densities."""
        scores = logsumexp([track.log_scores for track in members], axis=0) - np.log(len(members))
        return cls(description, np.mean([track.values for track in members], axis=0), scores)


def all_quantities(rows: Any, schedule: Schedule) -> np.ndarray:
    """Widen rows of forecasts to `full_columns`: early files lack the last of those."""
    columns = full_columns(schedule.levels)
    padded = [[*row, *[np.nan] * (len(columns) - len(row))] for row in rows]
    table = pd.DataFrame(padded, columns=columns)
    if schedule.horizon == 1:
        # The sum of one return is that return.
        for name in table.filter(regex="^(VaR|ES)_"):
            table[f"cumulative_{name}"] = table[name]
    return table.to_numpy()


class BacktestTables:
    """The part of a `Backtest` that holds its numbers."""

    def __init__(self, y: pd.Series, schedule: Schedule, tracks: dict[str, Track]) -> None:
        self.y, self._schedule, self._tracks = y, schedule, tracks
        self.horizon, self.levels = schedule.horizon, list(schedule.levels)
        self.models = {name: track.description for name, track in tracks.items()}
        self._columns = full_columns(schedule.levels)
        labels = y.index.to_flat_index()
        self._targets = labels[schedule.first :].rename("target")
        self._origins = labels[schedule.origin(0) : -schedule.horizon].rename("origin")

    @property
    def forecasts(self) -> pd.DataFrame:
        """The variance of each target: a column a model."""
        return self._by_model("variance")

    @property
    def cumulative_forecasts(self) -> pd.DataFrame:
        """The variance of the sum of the returns after each origin, up to its target."""
        return self._by_model("cumulative_variance")

    @property
    def log_scores(self) -> pd.DataFrame:
        """The log predictive density of each target; NaN for a model that gives no density."""
        return self._table({name: track.log_scores for name, track in self._tracks.items()})

    @property
    def origins(self) -> pd.Series:
        """The origin of each target."""
        return pd.Series(self._origins, self._targets)

    @property
    def failures(self) -> pd.DataFrame:
        """The windows that failed, why, and whether earlier estimates gave a forecast."""
        rows = [
            (name, self._origins[day], self._targets[day], cause, ~np.isnan(track.values[day, 0]))
            for name, track in self._tracks.items()
            for day, cause in track.failures.items()
        ]
        return pd.DataFrame(rows, columns=["model", "origin", "target", "cause", "fell_back"])

    def predictions(self, model: str) -> pd.DataFrame:
        """Return all that one model forecast: origin, moments, VaR and expected shortfall."""
        table = pd.DataFrame(self._track(model).values, self._targets, self._columns, copy=True)
        table.insert(0, "origin", self._origins)
        return table

    def estimates(self, model: str) -> pd.DataFrame:
        """Return the estimates behind each forecast, and their ``loglik`` when they were made."""
        track = self._track(model)
        if track.estimates.empty:
            raise SpecError(f"{model!r} ({track.description}) has no estimates.")
        return track.estimates.set_axis(self._origins)

    def value_at_risk(self, level: float = 0.01, *, cumulative: bool = False) -> pd.DataFrame:
        """Return each target's Value-at-Risk, as a positive loss: a column a model.

        With ``cumulative`` it is that of the sum of the returns after the origin, up to the target.
        """
        return self._risk("VaR", level, cumulative)

    def expected_shortfall(self, level: float = 0.01, *, cumulative: bool = False) -> pd.DataFrame:
        """Return the expected shortfall, in the form of `value_at_risk`."""
        return self._risk("ES", level, cumulative)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result to a netCDF file, which `load` reads."""
        groups, models = {"data": series_to_dataset(self.y)}, []
        for number, (name, track) in enumerate(self._tracks.items()):
            arrays: dict[str, Any] = {"predictions": (("day", "quantity"), track.values)}
            arrays["log_scores"] = ("day", track.log_scores)
            if not track.estimates.empty:
                arrays["estimates"] = (("day", "parameter"), track.estimates.to_numpy())
            groups[f"model_{number}"] = xr.Dataset(arrays)
            models.append(
                {
                    "name": name,
                    "description": track.description,
                    "parameters": list(track.estimates.columns),
                    "failures": list(track.failures.items()),
                }
            )
        metadata = {"schedule": vars(self._schedule), "quantities": self._columns, "models": models}
        write_tree(path, "backtest", xr.DataTree.from_dict(groups), metadata)

    @classmethod
    def from_saved(cls, tree: xr.DataTree, metadata: dict[str, Any]) -> Self:
        """Rebuild what `save` wrote."""
        try:
            tracks, schedule = {}, Schedule(**metadata["schedule"])
            unscored = np.full(schedule.count, np.nan)
            for number, model in enumerate(metadata["models"]):
                group, labels = tree[f"model_{number}"], model["parameters"]
                path = np.asarray(group["estimates"]) if labels else None
                tracks[model["name"]] = Track(
                    model["description"],
                    all_quantities(np.asarray(group["predictions"]), schedule),
                    np.asarray(group["log_scores"]) if "log_scores" in group else unscored,
                    pd.DataFrame(path, columns=labels),
                    dict(model["failures"]),
                )
            return cls(dataset_to_series(tree.children["data"]), schedule, tracks)
        except (KeyError, TypeError, ValueError) as error:
            raise StorageError(f"This saved backtest is incomplete ({error!r}).") from error

    def __repr__(self) -> str:
        schedule = self._schedule
        window = f"rolling window of {schedule.window:,}" if schedule.window else "expanding window"
        return (
            f"Backtest of {', '.join(self.models)}\n"
            f"{schedule.count:,} forecasts {self.horizon} step(s) ahead, for "
            f"{label(self._targets[0])} to {label(self._targets[-1])}; {window}, refitted every "
            f"{schedule.refit_every:,} period(s); {len(self.failures):,} failed window(s)"
        )

    def _track(self, model: str) -> Track:
        check_choice("model", model, self._tracks)
        return self._tracks[model]

    def _risk(self, name: str, level: float, cumulative: bool) -> pd.DataFrame:
        if level not in self.levels:
            raise SpecError(
                f"This backtest has the levels {self.levels}, not {level!r}. Run it with levels=."
            )
        return self._by_model(f"{'cumulative_' if cumulative else ''}{name}_{level:g}")

    def _by_model(self, quantity: str) -> pd.DataFrame:
        column = self._columns.index(quantity)
        return self._table({name: track.values[:, column] for name, track in self._tracks.items()})

    def _table(self, values: dict[str, np.ndarray]) -> pd.DataFrame:
        table = pd.DataFrame(values, self._targets)
        table.attrs["horizon"] = self.horizon
        return table
