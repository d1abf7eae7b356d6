"""The result of a backtest."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.errors import DataError, SpecError, StorageError
from ddms_bayes.evaluation.accuracy import FEWEST_LOSSES, model_confidence_set
from ddms_bayes.evaluation.coverage import coverage_test
from ddms_bayes.evaluation.forecaster import Prediction
from ddms_bayes.evaluation.losses import LOSSES, LossKind, loss_table, matched
from ddms_bayes.evaluation.proxies import as_proxies
from ddms_bayes.evaluation.schedule import Schedule
from ddms_bayes.support.options import check_choice
from ddms_bayes.support.storage import dataset_to_series, series_to_dataset, write_tree
from ddms_bayes.support.summary import describe_label as label

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Track:
    """One model's part of a backtest: a row a day, and the causes of failures by day."""

    description: str
    values: np.ndarray
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)
    failures: dict[int, str] = field(default_factory=dict)


class Backtest:
    """Out-of-sample forecasts, in the units of ``y``. `backtest` makes one.

    Forecasts are indexed by their ``target``, the observation forecast. Estimates are indexed by
    their ``origin``, the last observation that the forecast could use.

    Attributes
    ----------
    y : Series
        The returns.
    horizon : int
        The periods from an origin to its target.
    levels : list of float
        The tail probabilities of the Value-at-Risk and the expected shortfall.
    models : dict
        A description of each model, by name.
    """

    def __init__(self, y: pd.Series, schedule: Schedule, tracks: dict[str, Track]) -> None:
        self.y, self._schedule, self._tracks = y, schedule, tracks
        self.horizon, self.levels = schedule.horizon, list(schedule.levels)
        self.models = {name: track.description for name, track in tracks.items()}
        self._columns = Prediction.columns(schedule.levels)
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

    def value_at_risk(self, level: float = 0.01) -> pd.DataFrame:
        """Return each target's Value-at-Risk, as a positive loss: a column a model."""
        return self._by_model(f"VaR_{self._level(level):g}")

    def expected_shortfall(self, level: float = 0.01) -> pd.DataFrame:
        """Return each target's expected shortfall, as a positive loss: a column a model."""
        return self._by_model(f"ES_{self._level(level):g}")

    def losses(self, proxy: Any = None, kind: LossKind = "qlike") -> pd.DataFrame:
        """Score the variance forecasts, on the dates that all models and the proxy share.

        Parameters
        ----------
        proxy : Series, optional
            A measure of each day's variance, such as RV. By default the squared return.
        kind : {"qlike", "mse", "rlf"}
            As in `loss`.

        Returns
        -------
        DataFrame
            A column for each model that has forecasts. ``attrs["dropped"]`` counts the targets
            left out.
        """
        forecasts = self.forecasts.dropna(axis=1, how="all")
        losses = loss_table(self._proxy(proxy), forecasts, kind).rename_axis("target")
        losses.attrs["dropped"] = len(forecasts) - len(losses)
        return losses

    def coverage(self, level: float = 0.01) -> pd.DataFrame:
        """Return `coverage_test` for each model's Value-at-Risk: a row a model.

        Past one step, forecasts overlap, so exceptions cluster even under the true model and the
        p-values are too small.
        """
        limits = self.value_at_risk(level).dropna(axis=1, how="all")
        returns = self.y.iloc[self._schedule.first :].set_axis(self._targets)
        table = pd.DataFrame({name: coverage_test(returns, limits[name], level) for name in limits})
        return table.T.astype(dict.fromkeys(["n", "dropped", "exceptions"], int)).rename_axis(
            "model"
        )

    def summary(self, proxy: Any = None) -> pd.DataFrame:
        """Compare the models: a row a model.

        Parameters
        ----------
        proxy : Series, optional
            As in `losses`.

        Returns
        -------
        DataFrame
            The mean ``mse``, ``rlf`` and ``qlike``; ``mcs_pvalue`` under QLIKE, which is 0.2 or
            more in the 80% model confidence set; the rate of exceptions of each VaR; and the
            numbers of days ``scored`` by QLIKE and of windows that ``failed``.
        """
        losses = {kind: self.losses(proxy, kind) for kind in LOSSES}
        table = pd.DataFrame(
            {kind: daily.mean() for kind, daily in losses.items()}, list(self.models)
        )
        qlike = losses["qlike"]
        if qlike.shape[1] > 1 and len(qlike) >= FEWEST_LOSSES:
            table["mcs_pvalue"] = model_confidence_set(qlike, seed=self._schedule.seed)["pvalue"]
        for level in self.levels if len(qlike) > 1 else ():
            table[f"exceptions_{level:g}"] = self.coverage(level)["rate"]
        table["scored"] = len(qlike) * table["qlike"].notna()
        table["failed"] = [len(track.failures) for track in self._tracks.values()]
        return table.rename_axis("model")

    def plot_forecasts(self, proxy: Any = None) -> "Figure":
        """Draw the forecasts and the proxy, which is as in `losses`, as standard deviations."""
        from ddms_bayes.plots.evaluation import plot_forecasts

        forecasts = self.forecasts.dropna(axis=1, how="all")
        return plot_forecasts(*matched(self._proxy(proxy), forecasts))

    def plot_estimates(self, model: str, parameters: str | list[str] | None = None) -> "Figure":
        """Draw the path of a model's estimates: all of them, or some, such as ``"lam"``."""
        from ddms_bayes.plots.evaluation import plot_estimates

        path = self.estimates(model)
        if parameters is None:
            parameters = list(path.columns.drop("loglik"))
        chosen = [parameters] if isinstance(parameters, str) else list(parameters)
        for name in chosen or [""]:
            check_choice("parameters", name, list(path.columns))
        return plot_estimates(path[chosen], model)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result to a netCDF file, which `load` reads."""
        groups, models = {"data": series_to_dataset(self.y)}, []
        for number, (name, track) in enumerate(self._tracks.items()):
            arrays = {"predictions": (("day", "quantity"), track.values)}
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
            tracks = {}
            for number, model in enumerate(metadata["models"]):
                group, labels = tree[f"model_{number}"], model["parameters"]
                path = np.asarray(group["estimates"]) if labels else None
                tracks[model["name"]] = Track(
                    model["description"],
                    np.asarray(group["predictions"]),
                    pd.DataFrame(path, columns=labels),
                    dict(model["failures"]),
                )
            return cls(
                dataset_to_series(tree.children["data"]), Schedule(**metadata["schedule"]), tracks
            )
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

    def _proxy(self, proxy: Any) -> Any:
        """Return one proxy on the targets, so that its other dates do not count as dropped."""
        if not (proxy is None or isinstance(proxy, pd.Series | pd.DataFrame)):
            return proxy
        proxies = as_proxies(self.y, proxy)
        if proxies.shape[1] > 1:
            raise DataError(f"The proxy must be one series. Choose one of {list(proxies)}.")
        return proxies.iloc[self._schedule.first :, 0].set_axis(self._targets)

    def _track(self, model: str) -> Track:
        check_choice("model", model, self._tracks)
        return self._tracks[model]

    def _level(self, level: float) -> float:
        if level not in self.levels:
            raise SpecError(
                f"This backtest has the levels {self.levels}, not {level!r}. Run it with levels=."
            )
        return level

    def _by_model(self, quantity: str) -> pd.DataFrame:
        column = self._columns.index(quantity)
        values = {name: track.values[:, column] for name, track in self._tracks.items()}
        return pd.DataFrame(values, self._targets)
