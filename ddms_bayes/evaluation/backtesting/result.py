"""The result of a backtest: its scores and figures."""

from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd

from ddms_bayes.data.frames import is_labelled
from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.evaluation.backtesting.tables import BacktestTables
from ddms_bayes.evaluation.scoring.accuracy import FEWEST_LOSSES, model_confidence_set
from ddms_bayes.evaluation.scoring.coverage import coverage_test
from ddms_bayes.evaluation.scoring.proxies import as_proxies
from ddms_bayes.evaluation.scoring.risk_losses import fz0_formula, quantile_formula
from ddms_bayes.evaluation.scoring.variance_losses import (
    LOSSES,
    LossKind,
    align_with_proxy,
    loss_table,
)
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.options import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The losses that score a forecast against the return itself, and so need no proxy.
RiskKind = Literal["log", "quantile", "fz0"]


class Backtest(BacktestTables):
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

        table = pd.DataFrame(tests).T
        table = table.astype({"n": int, "dropped": int, "exceptions": int})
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
            chosen = list(estimates.columns.drop("loglik"))
        elif isinstance(parameters, str):
            chosen = [parameters]
        else:
            chosen = list(parameters)

        # An empty list is refused as an empty name is, with a message that gives the choices.
        for name in chosen or [""]:
            check_choice("parameters", name, list(estimates.columns))
        return plot_estimates(estimates[chosen], model, ax)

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
