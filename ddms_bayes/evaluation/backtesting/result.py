"""The result of a backtest: its scores and figures."""

from typing import TYPE_CHECKING, Any, Literal, get_args

import pandas as pd

from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.evaluation.backtesting.tables import BacktestTables
from ddms_bayes.evaluation.scoring import risk_losses as risk
from ddms_bayes.evaluation.scoring.accuracy import FEWEST_LOSSES, model_confidence_set
from ddms_bayes.evaluation.scoring.coverage import coverage_test
from ddms_bayes.evaluation.scoring.proxies import as_proxies
from ddms_bayes.evaluation.scoring.variance_losses import LOSSES, LossKind, loss_table, matched
from ddms_bayes.support.options import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
        proxy: Any = None,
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
            losses = loss_table(
                self._proxy(proxy, cumulative), forecasts.dropna(axis=1, how="all"), kind
            )
        else:
            losses = self._risk_losses(kind, level, cumulative)
            if losses.empty:
                raise SpecError(f"This backtest has no forecasts that the loss {kind!r} can score.")
        dropped = len(self._targets) - len(losses)
        losses.attrs = {"loss": kind, "dropped": dropped, "horizon": self.horizon}
        return losses.rename_axis("target")

    def coverage(self, level: float = 0.01, *, cumulative: bool = False) -> pd.DataFrame:
        """Return `coverage_test` for each model's Value-at-Risk: a row a model.

        Past one step, forecasts overlap, so exceptions cluster even under the true model and the
        p-values are too small.
        """
        returns, limits = self._outcomes(self.y, cumulative), self._limits(level, cumulative)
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
            more in the 80% model confidence set; the mean ``log_score``, if a model has a density;
            the rate of each VaR's exceptions (``exceptions_0.01``) and their ``count_0.01``; and
            the numbers of days ``scored`` by QLIKE and of windows that ``failed``.
        """
        losses = {kind: self.losses(proxy, kind) for kind in LOSSES}
        table = pd.DataFrame(
            {kind: daily.mean() for kind, daily in losses.items()}, list(self.models)
        )
        qlike = losses["qlike"]
        self._add_confidence_set(table, qlike)
        if not (log := self._risk_losses("log")).empty:
            table["log_score"] = -log.mean()
        for level in self.levels if len(qlike) > 1 else ():
            coverage = self.coverage(level)
            table[f"exceptions_{level:g}"] = coverage["rate"]
            table[f"count_{level:g}"] = coverage["exceptions"]
        table["scored"] = len(qlike) * table["qlike"].notna()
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
        limits = self._limits(level, cumulative)
        quantile, joint = (
            self._risk_losses(kind, level, cumulative) for kind in ("quantile", "fz0")
        )
        exceptions = limits.lt(-self._outcomes(self.y, cumulative), axis=0).loc[quantile.index]
        columns = {
            "n": len(quantile),
            "exceptions": exceptions.sum(),
            "expected": level * len(quantile),
            "rate": exceptions.mean(),
            "quantile": quantile.mean(),
            "fz0": joint.mean(),
        }
        table = pd.DataFrame(columns, limits.columns.rename("model"))
        self._add_confidence_set(table, joint)
        return table

    def plot_exceptions(
        self, level: float = 0.01, *, cumulative: bool = False, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the returns against each model's Value-at-Risk, and mark the exceptions."""
        from ddms_bayes.plots.evaluation import plot_exceptions

        returns, limits = self._outcomes(self.y, cumulative), self._limits(level, cumulative)
        return plot_exceptions(returns, limits, level, self.horizon if cumulative else 1, ax)

    def plot_forecasts(self, proxy: Any = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the forecasts and the proxy, which is as in `losses`, as standard deviations."""
        from ddms_bayes.plots.evaluation import plot_forecasts

        forecasts = self.forecasts.dropna(axis=1, how="all")
        return plot_forecasts(*matched(self._proxy(proxy), forecasts), self.y, ax)

    def plot_estimates(
        self, model: str, parameters: str | list[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the path of a model's estimates: all of them, or some, such as ``"lam"``."""
        from ddms_bayes.plots.evaluation import plot_estimates

        path = self.estimates(model)
        if parameters is None:
            parameters = list(path.columns.drop("loglik"))
        chosen = [parameters] if isinstance(parameters, str) else list(parameters)
        for name in chosen or [""]:
            check_choice("parameters", name, list(path.columns))
        return plot_estimates(path[chosen], model, ax)

    def _proxy(self, proxy: Any, cumulative: bool = False) -> Any:
        """Return one proxy on the targets, so that its other dates do not count as dropped."""
        if not (proxy is None or isinstance(proxy, pd.Series | pd.DataFrame)):
            if cumulative:
                raise DataError(
                    "To be summed over days, the proxy must be a Series with y's dates."
                )
            return proxy
        proxies = as_proxies(self.y, proxy)
        if proxies.shape[1] > 1:
            raise DataError(f"The proxy must be one series. Choose one of {list(proxies)}.")
        return self._outcomes(proxies.iloc[:, 0], cumulative)

    def _outcomes(self, daily: pd.Series, cumulative: bool) -> pd.Series:
        """Return a series on the targets, or its sums from each origin to its target."""
        if cumulative:
            daily = daily.rolling(self.horizon).sum()
        return daily.iloc[self._schedule.first :].set_axis(self._targets)

    def _limits(self, level: float, cumulative: bool) -> pd.DataFrame:
        limits = self.value_at_risk(level, cumulative=cumulative).dropna(axis=1, how="all")
        if limits.columns.empty:
            raise SpecError("No model in this backtest gave the Value-at-Risk of sums.")
        return limits

    def _risk_losses(
        self, kind: str, level: float = 0.01, cumulative: bool = False
    ) -> pd.DataFrame:
        if kind == "log":
            if cumulative and self.horizon > 1:
                raise SpecError("Log scores are those of single returns. Leave out cumulative=.")
            losses = -self.log_scores
        else:
            limits = self.value_at_risk(level, cumulative=cumulative)
            returns = pd.DataFrame(dict.fromkeys(limits, self._outcomes(self.y, cumulative)))
            losses = risk.quantile(returns, limits, level)
            if kind == "fz0":
                shortfalls = self.expected_shortfall(level, cumulative=cumulative)
                losses = risk.fz0(returns, limits, shortfalls, level)
        return losses.dropna(axis=1, how="all").dropna()

    def _add_confidence_set(self, table: pd.DataFrame, losses: pd.DataFrame) -> None:
        if losses.shape[1] > 1 and len(losses) >= max(FEWEST_LOSSES, self.horizon):
            found = model_confidence_set(losses, seed=self._schedule.seed, horizon=self.horizon)
            table["mcs_pvalue"] = found["pvalue"]
