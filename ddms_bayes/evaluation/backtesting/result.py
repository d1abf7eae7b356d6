"""The result of a backtest: its forecasts as tables, their scores and figures, and its file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from ddms_bayes.data.frames import is_labelled
from ddms_bayes.errors import DataError, SpecError, StorageError
from ddms_bayes.evaluation.backtesting.schedule import Schedule
from ddms_bayes.evaluation.backtesting.windows import DayResult
from ddms_bayes.evaluation.forecasters.protocol import full_columns
from ddms_bayes.evaluation.scoring.accuracy import FEWEST_LOSSES, model_confidence_set
from ddms_bayes.evaluation.scoring.coverage import coverage_test
from ddms_bayes.evaluation.scoring.losses import (
    LOSSES,
    LossKind,
    align_with_proxy,
    fz0_formula,
    loss_table,
    quantile_formula,
)
from ddms_bayes.evaluation.scoring.proxies import as_proxies
from ddms_bayes.support.aliases import FilePath, SeriesLike
from ddms_bayes.support.formatting import describe_label
from ddms_bayes.support.options import check_choice
from ddms_bayes.support.plumbing import HidesOnClass, hides
from ddms_bayes.support.storage import dataset_to_series, series_to_dataset, write_tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The losses that score a forecast against the return itself, and so need no proxy.
RiskKind = Literal["log", "quantile", "fz0"]


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """One model's part of a backtest. The arrays and the table have a row a day."""

    description: str
    values: np.ndarray  # The forecasts, with a column for each of `full_columns`.
    log_scores: np.ndarray  # The log predictive density of each target.
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)  # A mean of models has none.
    failures: dict[int, str] = field(default_factory=dict)  # The cause of each, by day.
    # Probabilities, with a column for each regime's name or number. Early files have None.
    regimes: pd.DataFrame | None = None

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
            # A name has one column, in the place that it has on the first day.
            regimes=pd.DataFrame([result.regimes or {} for result in results], dtype=float),
        )

    @classmethod
    def mean(cls, description: str, members: Sequence["TrackRecord"]) -> Self:
        """Average every quantity of some models, and their densities. They share no regimes."""
        values = np.mean([track.values for track in members], axis=0)
        log_total_density = logsumexp([track.log_scores for track in members], axis=0)
        log_scores = log_total_density - np.log(len(members))
        return cls(description, values, log_scores, regimes=pd.DataFrame())

    @property
    def regime_labels(self) -> list[str]:
        """The names of regime 0, 1, ..., or else their numbers as text."""
        return [] if self.regimes is None else list(self.regimes)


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


@hides("from_saved")
class Backtest(metaclass=HidesOnClass):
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

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-250:]
    >>> bt = dd.backtest(y, [dd.GARCH(), dd.GJR()], start=-20, refit_every=20, workers=1)
    >>> scores, risks = bt.summary(), bt.risk_summary(0.05)
    >>> bt.losses(kind="qlike").columns.tolist()
    ['garch', 'gjr']
    """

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

    def __repr__(self) -> str:
        schedule = self._schedule
        window = f"rolling window of {schedule.window:,}" if schedule.window else "expanding window"
        first_target = describe_label(self._targets[0])
        last_target = describe_label(self._targets[-1])
        legends = [
            f"\nRegimes of {model}: " + ", ".join(f"{s} {name}" for s, name in enumerate(names))
            for model, names in self.regime_names.items()
        ]
        return (
            f"Backtest of {', '.join(self.models)}\n"
            f"{schedule.count:,} forecasts {self.horizon} step(s) ahead, for "
            f"{first_target} to {last_target}; {window}, refitted every "
            f"{schedule.refit_every:,} period(s); {len(self.failures):,} failed window(s)"
        ) + "".join(legends)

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
    def regime_names(self) -> dict[str, tuple[str, ...]]:
        """The name of regime 0, 1, ... in `probabilities`, for each model that names them."""
        return {
            model: tuple(track.regime_labels)
            for model, track in self._tracks.items()
            if any(label != str(s) for s, label in enumerate(track.regime_labels))
        }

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
        """Return all that one model forecast: origin, moments, tail risk and any regimes."""
        values = self._track(model).values
        table = pd.DataFrame(values, index=self._targets, columns=self._quantities, copy=True)
        table.insert(0, "origin", self._origins)
        return pd.concat([table, self._regimes(model).add_prefix("regime_")], axis=1)

    def probabilities(self, model: str) -> pd.DataFrame:
        """Return the probability of each regime at each target, given the data up to its origin.

        The estimates too are from those data alone, so a trading rule may act on a row once its
        origin has been observed. A day without a forecast has NaN.

        Regimes are numbered on every day as a fit numbers them: from the lowest long-run variance
        or, if the scale does not switch, from the lowest mean. If the model names its regimes,
        each number keeps the name that it has on the first day; see `regime_names`.

        Returns
        -------
        DataFrame
            With a row for each target, and a column for each regime.
        """
        track = self._track(model)
        if track.regimes is None:
            raise SpecError(
                "This backtest was saved without regime probabilities. Run it again to have them. "
                "With its checkpoint, nothing is estimated again."
            )
        if not track.regime_labels:
            others = [repr(name) for name, each in self._tracks.items() if each.regime_labels]
            raise SpecError(
                f"{model!r} gave no regime probabilities. "
                + (f"These did: {', '.join(others)}." if others else "DDMS models and MSGARCH do.")
            )
        return self._regimes(model).rename_axis(columns="regime")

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
        Last come the `probabilities` of the models that have regimes, as in ``ddms regime_0``.
        """
        returns = {"return": self._realized(self.y, cumulative=False)}
        quantities = [name for name in self._quantities if name.startswith(("VaR_", "ES_"))]
        if self.horizon > 1:
            returns["cumulative_return"] = self._realized(self.y, cumulative=True)
            quantities += [name for name in self._quantities if name.startswith("cumulative_")]

        parts = [self.origins, self.forecasts, pd.DataFrame(returns)]
        parts += [self.predictions(name)[quantities].add_prefix(f"{name} ") for name in self.models]
        parts += [self._regimes(name).add_prefix(f"{name} regime_") for name in self.models]
        return pd.concat(parts, axis=1)

    def losses(
        self,
        proxy: SeriesLike | None = None,
        kind: LossKind | RiskKind = "qlike",
        *,
        level: float = 0.01,
        cumulative: bool = False,
    ) -> pd.DataFrame:
        """Score the forecasts, on the dates that all models and the proxy share.

        Parameters
        ----------
        proxy : Series, optional
            A measure of each day's variance, such as RV. By default the squared return.
        kind : {"qlike", "mse", "rlf", "log", "quantile", "fz0"}
            The first three score the variance against the proxy, as in `loss`. The others need no
            proxy: minus the log score, `quantile_loss` and `fz0_loss`.
        level : float
            The tail probability, for the last two.
        cumulative : bool
            Whether to score the forecasts of the sum of the returns from origin to target.

        Returns
        -------
        DataFrame
            A column for each model that has such forecasts. ``attrs`` has the ``horizon``, which
            the tests read, and the number of targets ``dropped``.
        """
        check_choice("kind", kind, [*LOSSES, *get_args(RiskKind)])
        if kind in LOSSES:
            forecasts = self.cumulative_forecasts if cumulative else self.forecasts
            proxy = self._proxy_on_targets(proxy, cumulative)
            losses = loss_table(proxy, _without_empty_models(forecasts), kind)
        else:
            if kind == "log":
                losses = self._log_losses(cumulative)
            else:
                losses = self._tail_losses(kind, level, cumulative)
            if losses.empty:
                raise SpecError(f"This backtest has no forecasts that the loss {kind!r} can score.")

        dropped = len(self._targets) - len(losses)
        losses.attrs = {"loss": kind, "dropped": dropped, "horizon": self.horizon}
        return losses.rename_axis("target")

    def coverage(self, level: float = 0.01, *, cumulative: bool = False) -> pd.DataFrame:
        """Return `coverage_test` for each model's Value-at-Risk: a row a model.

        Past one step the forecasts overlap, and the p-values allow for that.
        """
        returns = self._realized(self.y, cumulative)
        value_at_risk = self._available_value_at_risk(level, cumulative)
        tests = {
            name: coverage_test(returns, value_at_risk[name], level, horizon=self.horizon)
            for name in value_at_risk
        }

        table = pd.DataFrame(tests).T.astype({"n": int, "dropped": int, "exceptions": int})
        return table.rename_axis("model")

    def summary(self, proxy: SeriesLike | None = None) -> pd.DataFrame:
        """Compare the models: a row a model.

        Parameters
        ----------
        proxy : Series, optional
            As in `losses`.

        Returns
        -------
        DataFrame
            The mean ``mse``, ``rlf`` and ``qlike``; ``mcs_pvalue`` under QLIKE, which is 0.2 or
            more in the 80% model confidence set; the mean ``log_score``, if a model has a density;
            the rate of each VaR's exceptions (``exceptions_0.01``) and their ``count_0.01``; and
            the numbers of days ``scored`` by QLIKE and of windows that ``failed``.
        """
        losses = {kind: self.losses(proxy, kind) for kind in LOSSES}
        mean_losses = {kind: daily.mean() for kind, daily in losses.items()}
        table = pd.DataFrame(mean_losses, index=list(self.models))
        self._add_confidence_set(table, losses["qlike"])

        log_losses = self._log_losses(cumulative=False)
        if not log_losses.empty:
            table["log_score"] = -log_losses.mean()

        n_scored = len(losses["qlike"])
        # A coverage test needs two dates.
        if n_scored > 1:
            for level in self.levels:
                coverage = self.coverage(level)
                table[f"exceptions_{level:g}"] = coverage["rate"]
                table[f"count_{level:g}"] = coverage["exceptions"]

        table["scored"] = np.where(table["qlike"].notna(), n_scored, 0)
        table["failed"] = [len(track.failures) for track in self._tracks.values()]
        return table.rename_axis("model")

    def risk_summary(self, level: float = 0.01, *, cumulative: bool = False) -> pd.DataFrame:
        """Compare the models' tail risk, on the dates that they share: a row a model.

        Parameters
        ----------
        level, cumulative
            As in `losses`.

        Returns
        -------
        DataFrame
            The number ``n`` of days; the ``exceptions``, the number ``expected`` and their
            ``rate``; the mean ``quantile`` and ``fz0`` losses; and ``mcs_pvalue`` under FZ0.
        """
        value_at_risk = self._available_value_at_risk(level, cumulative)
        quantile_losses = self._tail_losses("quantile", level, cumulative)
        fz0_losses = self._tail_losses("fz0", level, cumulative)

        returns = self._realized(self.y, cumulative)
        shared_dates = quantile_losses.index
        is_exception = value_at_risk.lt(-returns, axis=0).loc[shared_dates]

        columns = {
            "n": len(shared_dates),
            "exceptions": is_exception.sum(),
            "expected": level * len(shared_dates),
            "rate": is_exception.mean(),
            "quantile": quantile_losses.mean(),
            "fz0": fz0_losses.mean(),
        }
        table = pd.DataFrame(columns, index=value_at_risk.columns.rename("model"))
        self._add_confidence_set(table, fz0_losses)
        return table

    def plot_exceptions(
        self, level: float = 0.01, *, cumulative: bool = False, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the returns against each model's Value-at-Risk, and mark the exceptions."""
        from ddms_bayes.plots.evaluation import plot_exceptions

        returns = self._realized(self.y, cumulative)
        value_at_risk = self._available_value_at_risk(level, cumulative)
        periods_summed = self.horizon if cumulative else 1
        return plot_exceptions(returns, value_at_risk, level, periods_summed, ax)

    def plot_forecasts(
        self, proxy: SeriesLike | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the forecasts and the proxy, which is as in `losses`, as standard deviations."""
        from ddms_bayes.plots.evaluation import plot_forecasts

        proxy = self._proxy_on_targets(proxy, cumulative=False)
        proxy, forecasts = align_with_proxy(proxy, _without_empty_models(self.forecasts))
        return plot_forecasts(proxy, forecasts, self.y, ax)

    def plot_estimates(
        self, model: str, parameters: str | list[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the path of a model's estimates: all of them, or some, such as ``"lam"``."""
        from ddms_bayes.plots.evaluation import plot_estimates

        estimates = self.estimates(model)
        if parameters is None:
            parameters = list(estimates.columns.drop("loglik"))
        chosen = [parameters] if isinstance(parameters, str) else list(parameters)

        # An empty list is refused as an empty name is, with a message that gives the choices.
        for name in chosen or [""]:
            check_choice("parameters", name, list(estimates.columns))
        return plot_estimates(estimates[chosen], model, ax)

    def save(self, path: FilePath) -> None:
        """Write the result to a netCDF file, which `load` reads."""
        groups = {"data": series_to_dataset(self.y)}
        models = []
        for number, (name, track) in enumerate(self._tracks.items()):
            arrays = {
                "predictions": xr.Variable(("day", "quantity"), track.values),
                "log_scores": xr.Variable("day", track.log_scores),
            }
            if not track.estimates.empty:
                arrays["estimates"] = xr.Variable(("day", "parameter"), track.estimates.to_numpy())
            if track.regime_labels:
                arrays["probabilities"] = xr.Variable(("day", "regime"), np.asarray(track.regimes))
            groups[f"model_{number}"] = xr.Dataset(arrays)
            model = {
                "name": name,
                "description": track.description,
                "parameters": list(track.estimates.columns),
                "failures": list(track.failures.items()),
                "regimes": None if track.regimes is None else track.regime_labels,
            }
            models.append(model)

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
                # Early files have no log scores.
                log_scores = group.get("log_scores", xr.DataArray(np.full(schedule.count, np.nan)))
                names = model.get("regimes")
                probabilities = np.asarray(group["probabilities"]) if names else None
                tracks[model["name"]] = TrackRecord(
                    description=model["description"],
                    values=_full_table(np.asarray(group["predictions"]), schedule),
                    log_scores=np.asarray(log_scores),
                    estimates=pd.DataFrame(estimates, columns=labels),
                    failures=dict(model["failures"]),
                    regimes=None if names is None else pd.DataFrame(probabilities, columns=names),
                )
            return cls(dataset_to_series(tree.children["data"]), schedule, tracks)
        except (KeyError, TypeError, ValueError) as error:
            raise StorageError(f"This saved backtest is incomplete ({error!r}).") from error

    def _track(self, model: str) -> TrackRecord:
        check_choice("model", model, self._tracks)
        return self._tracks[model]

    def _regimes(self, model: str) -> pd.DataFrame:
        """Return a model's probabilities by number. A model without any has no columns."""
        track = self._track(model)
        values = np.array(track.regimes) if track.regime_labels else None
        return pd.DataFrame(values, index=self._targets)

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

    def _realized(self, daily: pd.Series, cumulative: bool) -> pd.Series:
        """Return a series on the targets, or its sums from each origin to its target."""
        if cumulative:
            daily = daily.rolling(self.horizon).sum()
        return daily.iloc[self._schedule.first :].set_axis(self._targets)

    def _proxy_on_targets(self, proxy: SeriesLike | None, cumulative: bool) -> SeriesLike:
        """Return one proxy on the targets, so that its other dates do not count as dropped."""
        if proxy is not None and not is_labelled(proxy):
            if cumulative:
                raise DataError(
                    "To be summed over days, the proxy must be a Series with y's dates."
                )
            return proxy

        proxies = as_proxies(self.y, proxy)
        if proxies.shape[1] > 1:
            raise DataError(f"The proxy must be one series. Choose one of {list(proxies)}.")
        return self._realized(proxies.iloc[:, 0], cumulative)

    def _available_value_at_risk(self, level: float, cumulative: bool) -> pd.DataFrame:
        """Return the Value-at-Risk of the models that gave one."""
        value_at_risk = _without_empty_models(self.value_at_risk(level, cumulative=cumulative))
        if value_at_risk.columns.empty:
            raise SpecError("No model in this backtest gave the Value-at-Risk of sums.")
        return value_at_risk

    def _log_losses(self, cumulative: bool) -> pd.DataFrame:
        """Return minus the log scores, on the dates that the models share."""
        if cumulative and self.horizon > 1:
            raise SpecError("Log scores are those of single returns. Leave out cumulative=.")
        return _without_empty_models(-self.log_scores).dropna()

    def _tail_losses(self, kind: str, level: float, cumulative: bool) -> pd.DataFrame:
        """Return the "quantile" or the "fz0" losses, on the dates that the models share."""
        value_at_risk = self.value_at_risk(level, cumulative=cumulative)
        realized = self._realized(self.y, cumulative)
        returns = pd.DataFrame(dict.fromkeys(value_at_risk.columns, realized))

        if kind == "fz0":
            shortfall = self.expected_shortfall(level, cumulative=cumulative)
            losses = fz0_formula(returns, value_at_risk, shortfall, level)
        else:
            losses = quantile_formula(returns, value_at_risk, level)
        return _without_empty_models(losses).dropna()

    def _add_confidence_set(self, table: pd.DataFrame, losses: pd.DataFrame) -> None:
        """Add the column ``mcs_pvalue``, if there are enough models and dates for the test."""
        n_dates, n_models = losses.shape
        if n_models > 1 and n_dates >= max(FEWEST_LOSSES, self.horizon):
            result = model_confidence_set(losses, seed=self._schedule.seed, horizon=self.horizon)
            table["mcs_pvalue"] = result["pvalue"]


def _without_empty_models(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the column of any model that has no value on any date."""
    return table.dropna(axis=1, how="all")
