"""What a backtest holds: its forecasts and estimates as tables, and their saved form."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from ddms_bayes.errors import SpecError, StorageError
from ddms_bayes.evaluation.backtesting.schedule import Schedule
from ddms_bayes.evaluation.backtesting.windows import DayResult
from ddms_bayes.evaluation.forecasters.protocol import full_columns
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.formatting import describe_label
from ddms_bayes.support.options import check_choice
from ddms_bayes.support.storage import dataset_to_series, series_to_dataset, write_tree


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """One model's part of a backtest.

    Attributes
    ----------
    description : str
    values : ndarray
        The forecasts: a row a day, and a column for each of `full_columns`.
    log_scores : ndarray
        The log predictive density of each day's target.
    estimates : DataFrame
        A row a day. A mean of models has none.
    failures : dict
        The cause of each failure, by day.
    """

    description: str
    values: np.ndarray
    log_scores: np.ndarray
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)
    failures: dict[int, str] = field(default_factory=dict)

    @classmethod
    def from_days(cls, description: str, results: Sequence[DayResult], schedule: Schedule) -> Self:
        """Tabulate a model's results, of which there is one a day."""
        forecasts = [result.values or [] for result in results]
        estimates = [result.estimates for result in results]
        return cls(
            description=description,
            values=_full_table(forecasts, schedule),
            log_scores=np.array([result.log_score for result in results]),
            estimates=pd.DataFrame(estimates, index=range(len(results)), dtype=float),
            failures={day: result.failure for day, result in enumerate(results) if result.failure},
        )

    @classmethod
    def mean(cls, description: str, members: Sequence["TrackRecord"]) -> Self:
        """Average every quantity of some models, and their densities."""
        values = np.mean([track.values for track in members], axis=0)
        log_total_density = logsumexp([track.log_scores for track in members], axis=0)
        return cls(description, values, log_total_density - np.log(len(members)))

    def to_dataset(self) -> xr.Dataset:
        """Return its arrays, as a saved backtest holds them."""
        arrays = {
            "predictions": xr.Variable(("day", "quantity"), self.values),
            "log_scores": xr.Variable("day", self.log_scores),
        }
        if not self.estimates.empty:
            arrays["estimates"] = xr.Variable(("day", "parameter"), self.estimates.to_numpy())
        return xr.Dataset(arrays)


def _full_table(rows: Iterable[Sequence[float]], schedule: Schedule) -> np.ndarray:
    """Pad rows of forecasts with NaN, to the width of `full_columns`.

    A day without a forecast has an empty row, and early files lack the tail risk of sums.
    """
    columns = full_columns(schedule.levels)
    padded_rows = []
    for row in rows:
        padding = [np.nan] * (len(columns) - len(row))
        padded_rows.append([*row, *padding])
    table = pd.DataFrame(padded_rows, columns=columns)

    if schedule.horizon == 1:
        # The sum of one return is that return.
        for name in table.filter(regex="^(VaR|ES)_"):
            table[f"cumulative_{name}"] = table[name]
    return table.to_numpy()


class BacktestTables:
    """The part of a `Backtest` that holds its numbers."""

    def __init__(self, y: pd.Series, schedule: Schedule, tracks: dict[str, TrackRecord]) -> None:
        self.y = y
        self.horizon = schedule.horizon
        self.levels = list(schedule.levels)
        self.models = {name: track.description for name, track in tracks.items()}

        self._schedule = schedule
        self._tracks = tracks
        self._quantities = full_columns(schedule.levels)
        labels = y.index.to_flat_index()
        self._targets = labels[schedule.first :].rename("target")
        self._origins = labels[schedule.origin(0) : -schedule.horizon].rename("origin")

    @property
    def forecasts(self) -> pd.DataFrame:
        """The variance of each target: a column a model."""
        return self._quantity_by_model("variance")

    @property
    def cumulative_forecasts(self) -> pd.DataFrame:
        """The variance of the sum of the returns after each origin, up to its target."""
        return self._quantity_by_model("cumulative_variance")

    @property
    def log_scores(self) -> pd.DataFrame:
        """The log predictive density of each target; NaN for a model that gives no density."""
        return self._on_targets({name: track.log_scores for name, track in self._tracks.items()})

    @property
    def origins(self) -> pd.Series:
        """The origin of each target."""
        return pd.Series(self._origins, index=self._targets)

    @property
    def failures(self) -> pd.DataFrame:
        """The windows that failed, why, and whether earlier estimates gave a forecast."""
        rows = []
        for name, track in self._tracks.items():
            for day, cause in track.failures.items():
                has_forecast = not np.isnan(track.values[day, 0])
                rows.append((name, self._origins[day], self._targets[day], cause, has_forecast))
        return pd.DataFrame(rows, columns=["model", "origin", "target", "cause", "fell_back"])

    def predictions(self, model: str) -> pd.DataFrame:
        """Return all that one model forecast: origin, moments, VaR and expected shortfall."""
        values = self._track(model).values
        table = pd.DataFrame(values, index=self._targets, columns=self._quantities, copy=True)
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
        return self._tail_risk_by_model("VaR", level, cumulative)

    def expected_shortfall(self, level: float = 0.01, *, cumulative: bool = False) -> pd.DataFrame:
        """Return the expected shortfall, in the form of `value_at_risk`."""
        return self._tail_risk_by_model("ES", level, cumulative)

    def to_frame(self) -> pd.DataFrame:
        """Return every model's forecasts in one table, with a row a target.

        After the ``origin`` come the variances, each under its model's name, and the ``return``
        that followed. Then come the VaR and the expected shortfall, as in ``garch VaR_0.01``. Past
        one step there are also the ``cumulative_return`` from the origin, and its forecasts.
        """
        returns = {"return": self.y}
        quantities = [name for name in self._quantities if name.startswith(("VaR_", "ES_"))]
        if self.horizon > 1:
            returns["cumulative_return"] = self.y.rolling(self.horizon).sum()
            quantities += [name for name in self._quantities if name.startswith("cumulative_")]
        realized = pd.DataFrame(returns).iloc[self._schedule.first :].set_axis(self._targets)

        parts = [self.origins, self.forecasts, realized]
        parts += [self.predictions(name)[quantities].add_prefix(f"{name} ") for name in self.models]
        return pd.concat(parts, axis=1)

    def save(self, path: FilePath) -> None:
        """Write the result to a netCDF file, which `load` reads."""
        groups = {"data": series_to_dataset(self.y)}
        models = []
        for number, (name, track) in enumerate(self._tracks.items()):
            groups[f"model_{number}"] = track.to_dataset()
            models.append(
                {
                    "name": name,
                    "description": track.description,
                    "parameters": list(track.estimates.columns),
                    "failures": list(track.failures.items()),
                }
            )

        metadata = {
            "schedule": vars(self._schedule),
            "quantities": self._quantities,
            "models": models,
        }
        write_tree(path, "backtest", xr.DataTree.from_dict(groups), metadata)

    @classmethod
    def from_saved(cls, tree: xr.DataTree, metadata: dict[str, Any]) -> Self:
        """Rebuild what `save` wrote. ``metadata`` is the file's raw JSON."""
        try:
            schedule = Schedule(**metadata["schedule"])
            tracks = {}
            for number, model in enumerate(metadata["models"]):
                group = tree[f"model_{number}"]
                labels = model["parameters"]
                estimates = np.asarray(group["estimates"]) if labels else None
                if "log_scores" in group:
                    log_scores = np.asarray(group["log_scores"])
                else:
                    # Early files have none.
                    log_scores = np.full(schedule.count, np.nan)

                tracks[model["name"]] = TrackRecord(
                    description=model["description"],
                    values=_full_table(np.asarray(group["predictions"]), schedule),
                    log_scores=log_scores,
                    estimates=pd.DataFrame(estimates, columns=labels),
                    failures=dict(model["failures"]),
                )
            return cls(dataset_to_series(tree.children["data"]), schedule, tracks)
        except (KeyError, TypeError, ValueError) as error:
            raise StorageError(f"This saved backtest is incomplete ({error!r}).") from error

    def __repr__(self) -> str:
        schedule = self._schedule
        window = f"rolling window of {schedule.window:,}" if schedule.window else "expanding window"
        first_target = describe_label(self._targets[0])
        last_target = describe_label(self._targets[-1])
        return (
            f"Backtest of {', '.join(self.models)}\n"
            f"{schedule.count:,} forecasts {self.horizon} step(s) ahead, for "
            f"{first_target} to {last_target}; {window}, refitted every "
            f"{schedule.refit_every:,} period(s); {len(self.failures):,} failed window(s)"
        )

    def _track(self, model: str) -> TrackRecord:
        check_choice("model", model, self._tracks)
        return self._tracks[model]

    def _tail_risk_by_model(
        self, measure: Literal["VaR", "ES"], level: float, cumulative: bool
    ) -> pd.DataFrame:
        if level not in self.levels:
            raise SpecError(
                f"This backtest has the levels {self.levels}, not {level!r}. Run it with levels=."
            )
        prefix = "cumulative_" if cumulative else ""
        return self._quantity_by_model(f"{prefix}{measure}_{level:g}")

    def _quantity_by_model(self, quantity: str) -> pd.DataFrame:
        column = self._quantities.index(quantity)
        by_model = {name: track.values[:, column] for name, track in self._tracks.items()}
        return self._on_targets(by_model)

    def _on_targets(self, by_model: dict[str, np.ndarray]) -> pd.DataFrame:
        """Return a column a model. The table carries the horizon, which the tests read."""
        table = pd.DataFrame(by_model, index=self._targets)
        table.attrs["horizon"] = self.horizon
        return table
