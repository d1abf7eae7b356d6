"""The empirical study: its forecasts, and their tables and figures."""

from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.series import as_series
from ddms_bayes.errors import DataError, FitError, SpecError, StorageError, notice
from ddms_bayes.evaluation.backtesting.result import Backtest
from ddms_bayes.evaluation.backtesting.run import backtest
from ddms_bayes.evaluation.backtesting.schedule import forecast_bounds
from ddms_bayes.evaluation.descriptive import describe
from ddms_bayes.evaluation.scoring.accuracy import (
    FEWEST_LOSSES,
    FluctuationResult,
    dmw_test,
    fluctuation_test,
    model_confidence_set,
)
from ddms_bayes.evaluation.scoring.losses import LOSSES, loss_table
from ddms_bayes.evaluation.scoring.proxies import SQUARED_RETURN, as_proxies
from ddms_bayes.studies.empirical import design, report
from ddms_bayes.support.aliases import FilePath, SeriesLike, TableLike
from ddms_bayes.support.export import to_csv
from ddms_bayes.support.formatting import describe_label, for_console
from ddms_bayes.support.parallel import Scheduler

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For each kind of loss and each proxy, a table with a row a day and a column a model.
type DailyLosses = dict[tuple[str, str], pd.DataFrame]


class EmpiricalStudy:
    """The study's results. In every test, positive means that ``model`` has the larger loss.

    Parameters
    ----------
    backtest : Backtest
        Of the study's models. A saved one can be scored again, against other measures.
    measures, prices : optional
        As in `empirical_study`. The prices serve only the first figure.

    Attributes
    ----------
    backtest : Backtest
        The forecasts and estimates.
    proxies : DataFrame
        The proxies on the days scored, which are those that have every forecast and proxy.
    dropped : int
        The number of other days forecast.
    short_days : int
        The number of days scored that have fewer intraday returns than usual.
    tables : dict of DataFrame
        By the name of their CSV files; docs/replication/empirical-study.md lists them.
    """

    def __init__(
        self,
        backtest: Backtest,
        measures: TableLike | None = None,
        *,
        prices: pd.Series | None = None,
    ) -> None:
        forecasts = backtest.forecasts
        for name in (design.MAIN, *design.LOGITS, *design.PAPER_RIVALS):
            if name not in forecasts:
                raise SpecError(f"This is not a backtest of the study's models: it lacks {name!r}.")
        self.backtest = backtest
        self._prices = None if prices is None else prices.loc[: backtest.y.index[-1]]

        all_proxies = as_proxies(backtest.y, measures)
        proxies = all_proxies.iloc[-len(forecasts) :].set_axis(forecasts.index)
        scored = forecasts.notna().all(axis=1) & proxies.notna().all(axis=1)
        if scored.sum() < FEWEST_LOSSES:
            raise FitError(
                f"Only {scored.sum()} day(s) have every forecast and proxy, too few to compare. "
                f"The model with the fewest forecasts is {forecasts.count().idxmin()!r}."
            )
        self.proxies = proxies[scored]
        self.dropped = int((~scored).sum())
        if self.dropped:
            notice(f"Dropped {self.dropped:,} day(s) that lack a forecast or a proxy.")
        # `realized_measures` notes the days that have few intraday returns.
        short_days = getattr(measures, "attrs", {}).get("short_days", {})
        dates = [str(day)[: len("YYYY-MM-DD")] for day in self.proxies.index]
        self.short_days = sum(date in short_days for date in dates)

        losses: DailyLosses = {}
        for kind in LOSSES:
            for name, proxy in self.proxies.items():
                losses[kind, name] = loss_table(proxy, forecasts[scored], kind)
                # The tests read the horizon here, to allow for forecasts that overlap.
                losses[kind, name].attrs["horizon"] = backtest.horizon

        self._fluctuations: dict[tuple[str, str], FluctuationResult] = {}
        windows = {}
        for rival in design.PAPER_RIVALS:
            for kind in LOSSES:
                daily = losses[kind, self.proxies.columns[0]]
                test = fluctuation_test(
                    daily[design.MAIN],
                    daily[rival],
                    share=design.FLUCTUATION_SHARE,
                    size=design.FLUCTUATION_SIZE,
                )
                self._fluctuations[rival, kind] = test
                columns = {"statistic": test.statistic, "critical_value": test.critical_value}
                windows[design.MAIN, rival, kind] = pd.DataFrame(columns)

        coverage = {level: backtest.coverage(level) for level in backtest.levels}
        self.tables = {
            "descriptive": describe(backtest.y).rename_axis("statistic").to_frame("value"),
            "returns": backtest.y.to_frame("return"),
            "proxies": self.proxies,
            "forecasts": forecasts,
            "estimates": backtest.estimates(design.MAIN),
            "losses": _confidence_sets(losses, [design.MAIN, *design.LOGITS]),
            "losses_all": _confidence_sets(losses, list(forecasts)),
            "dmw": _pairwise_tests(losses, list(forecasts)),
            "fluctuation": pd.concat(windows, names=["model", "against", "loss", "window_end"]),
            "coverage": pd.concat(coverage, names=["level"]),
            "failures": backtest.failures.set_index("model"),
        }
        if self._prices is not None:
            self.tables["prices"] = self._prices.to_frame("price")

    def summary(self) -> pd.DataFrame:
        """Return the mean losses against the first proxy, and QLIKE's MCS p-value, by model."""
        table = self.tables["losses_all"].xs(self.proxies.columns[0], level="proxy")
        columns: dict[str, pd.Series] = {kind: table.xs(kind)["mean"] for kind in LOSSES}
        columns["mcs_pvalue"] = table.xs("qlike")["pvalue"]
        return pd.DataFrame(columns)

    def findings(self) -> list[str]:
        """Return what the tests show, in a few sentences."""
        main = design.MAIN
        proxy = self.proxies.columns[0]
        qlike = self.summary()["qlike"]
        rank = qlike.rank(method="min")[main]
        ranking = (
            f"By QLIKE against {proxy}, {qlike.idxmin()} has the lowest loss ({qlike.min():.3f}). "
            f"{main} has {qlike[main]:.3f}, and is number {rank:.0f} of {len(qlike)}."
        )

        losses = self.tables["losses_all"].xs(("qlike", proxy), level=("loss", "proxy"))
        included = losses.query("included").index
        in_set = f"The {design.CONFIDENCE:.0%} model confidence set holds {', '.join(included)}."

        tests = self.tables["dmw"].xs(("qlike", proxy), level=("loss", "proxy"))
        against_main = tests.xs(main, level="against")
        # Its sign is turned, so that positive always means that the main model is worse.
        against_main = against_main.assign(statistic=-against_main["statistic"])
        tests = pd.concat([against_main, tests.xs(main, level="model")])
        differs = tests["pvalue"] < 0.05
        groups = {
            "is better than": tests.index[differs & (tests["statistic"] < 0)],
            "is worse than": tests.index[differs & (tests["statistic"] > 0)],
            "cannot be told from": tests.index[~differs],
        }
        verdicts = [f"{verb} {', '.join(names)}" for verb, names in groups.items() if len(names)]
        return [ranking, in_set, f"In pairwise tests at 5%, {main} {'; it '.join(verdicts)}."]

    def figures(self) -> dict[str, "Figure"]:
        """Draw the figures, by the name of their PNG files."""
        from ddms_bayes.plots.evaluation import plot_fluctuations, plot_forecasts, plot_series

        shown = [design.MAIN, design.LOGIT_MEAN, *design.PAPER_RIVALS]
        forecasts = self.tables["forecasts"].loc[self.proxies.index, shown]
        return {
            "series": plot_series(self.backtest.y, self._prices),
            "lambda": self.backtest.plot_estimates(design.MAIN, "lam"),
            "forecasts": plot_forecasts(self.proxies.iloc[:, 0], forecasts),
            "fluctuation": plot_fluctuations(self._fluctuations, design.MAIN),
        }

    def write(self, directory: FilePath) -> Path:
        """Write the tables as CSV, the figures as PNG, backtest.nc, and report.html.

        Returns
        -------
        Path
            The report, which holds its own copy of the figures.
        """
        from ddms_bayes.plots.canvas import save_figure

        folder = Path(directory).expanduser()
        report_path = folder / "report.html"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.backtest.save(folder / "backtest.nc")
            for name, table in self.tables.items():
                to_csv(table, folder / f"{name}.csv")

            images = {}
            for name, figure in self.figures().items():
                image_path = folder / f"{name}.png"
                save_figure(figure, image_path)
                images[name] = image_path.read_bytes()
            page = report.html(self._scope() + self.findings(), self.tables, images)
            report_path.write_text(page, encoding="utf-8")
        except OSError as error:
            raise StorageError(f"Cannot write the study to {directory}: {error}.") from error
        return report_path

    def __repr__(self) -> str:
        return for_console("\n".join(self._scope()))

    def _scope(self) -> list[str]:
        """Say what was forecast, and what it was scored against."""
        backtest = self.backtest
        targets = backtest.forecasts.index
        first_target = describe_label(targets[0])
        last_target = describe_label(targets[-1])
        first_day = describe_label(backtest.y.index[0])
        forecasts = (
            f"{len(targets):,} one-day forecasts, for {first_target} to {last_target}, "
            f"from a window that expands from {first_day}. "
            f"{len(self.proxies):,} days are scored, and {self.dropped:,} dropped for lack of a "
            f"forecast or a proxy. {len(backtest.failures):,} estimation(s) failed."
        )

        if list(self.proxies) == [SQUARED_RETURN]:
            scoring = (
                "There are no intraday data, so forecasts are scored against squared returns. "
                "That proxy is noisy: losses are larger than against realized measures, and tests "
                "weaker. QLIKE leaves out days with a return of zero."
            )
        else:
            scoring = f"Forecasts are scored against {', '.join(self.proxies)}."
        if self.short_days:
            scoring += f" {self.short_days:,} day(s) have fewer intraday returns than usual."
        return [forecasts, scoring]


def _confidence_sets(losses: DailyLosses, models: list[str]) -> pd.DataFrame:
    """Return the model confidence set among these models, for each kind of loss and proxy."""
    # In floating point, 1 − 0.8 falls just short of 0.2.
    size = round(1 - design.CONFIDENCE, 10)
    sets = {key: model_confidence_set(daily[models], size=size) for key, daily in losses.items()}
    return pd.concat(sets, names=["loss", "proxy"]).rename(columns={"loss": "mean"})


def _pairwise_tests(losses: DailyLosses, models: list[str]) -> pd.DataFrame:
    """Test each DDMS model against each rival, and the other DDMS models against the main one."""
    ddms_models = [name for name in models if name not in design.RIVALS]
    rivals = [name for name in design.RIVALS if name in models]

    labels = []
    rows = []
    for against in [*rivals, design.MAIN]:
        for model in ddms_models:
            if model == against:
                continue
            for (kind, proxy), daily in losses.items():
                test = dmw_test(daily[model], daily[against])
                labels.append((model, against, kind, proxy))
                rows.append((test.statistic, test.pvalue, test.n))
    index = pd.MultiIndex.from_tuples(labels, names=["model", "against", "loss", "proxy"])
    return pd.DataFrame(rows, index=index, columns=["statistic", "pvalue", "n"])


def empirical_study(
    y: SeriesLike | None = None,
    measures: pd.DataFrame | pd.Series | None = None,
    *,
    prices: SeriesLike | None = None,
    start: Hashable | None = None,
    end: Hashable | None = None,
    extended: bool = True,
    strategy: Literal["thorough", "paper"] = "thorough",
    search_every: int = 50,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Scheduler = None,
    checkpoint: FilePath | None = None,
    progress: bool = True,
) -> EmpiricalStudy:
    """Compare one-day variance forecasts of DDMS and GARCH models, as the paper's section 5 does.

    Every model is re-estimated each day on an expanding window.

    Parameters
    ----------
    y : Series or array_like
        Daily percent log returns.
    measures : DataFrame or Series, optional
        Daily proxies of the variance in percent squared, such as `realized_measures` gives. The
        first leads the report. By default, the squared returns.
    prices : Series or array_like, optional
        Daily prices, in place of ``y``.
    start, end : date, label or int, optional
        The first and last days to forecast, as in `backtest`. By default the study ends with the
        last measure, and forecasts the days that have one among the last 35% up to there.
    extended : bool
        Whether to add models to the paper's: Aranda-Ordaz with τ = 15 and 25, the mean over the
        three values of τ, Student-t errors, and GJR.
    strategy : {"thorough", "paper"}
        Of the DDMS models' global searches.
    search_every, seed, workers, scheduler, checkpoint, progress
        As in `backtest`.

    Returns
    -------
    EmpiricalStudy
    """
    if (y is None) == (prices is None):
        raise SpecError("Pass either returns, as y, or prices=.")
    price_series = None
    if prices is not None:
        price_series = as_series(prices).dropna()
        not_positive = price_series <= 0
        if not_positive.any():
            raise DataError(f"A price is not positive, at {describe_label(not_positive.idxmax())}.")
        y = 100 * np.log(price_series).diff()
    returns = as_series(y)

    if measures is None:
        notice("There are no intraday data, so forecasts are scored against squared returns.")
    proxies = as_proxies(returns, measures)
    first, stop = _forecast_span(proxies, start, end)

    result = backtest(
        returns.iloc[:stop],
        design.models(extended, strategy),
        # A negative start counts rows from the end, so it cannot be taken for a label.
        start=first - stop,
        search_every=search_every,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
        progress=progress,
    )
    return EmpiricalStudy(result, measures, prices=price_series)


def _forecast_span(
    proxies: pd.DataFrame, start: Hashable | None, end: Hashable | None
) -> tuple[int, int]:
    """Return the positions of the first day to forecast and of the one after the last."""
    first, stop = forecast_bounds(proxies.index, -len(proxies) if start is None else start, end)
    measured = np.flatnonzero(proxies.notna().all(axis=1))
    first_measured = int(measured[0])
    last_measured = int(measured[-1])

    if end is None:
        stop = last_measured + 1
    if start is None:
        first = max(first_measured, stop - round(design.FORECAST_SHARE * stop))

    n_scored = ((first <= measured) & (measured < stop)).sum()
    # The fluctuation test's window is a tenth of the days, and needs two.
    if n_scored < 20:
        first_day = describe_label(proxies.index[first_measured])
        last_day = describe_label(proxies.index[last_measured])
        raise DataError(
            f"The study needs 20 days to forecast and score, and has {n_scored}. Returns "
            f"and proxies share the span {first_day} to {last_day}. Choose an earlier start, or "
            "give more data."
        )
    return first, stop
