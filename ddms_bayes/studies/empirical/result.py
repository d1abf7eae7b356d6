"""The tables and figures of the empirical study."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ddms_bayes.errors import FitError, SpecError, StorageError, notice
from ddms_bayes.evaluation.backtesting.result import Backtest
from ddms_bayes.evaluation.descriptive import describe
from ddms_bayes.evaluation.scoring.accuracy import (
    FEWEST_LOSSES,
    FluctuationResult,
    dmw_test,
    fluctuation_test,
    model_confidence_set,
)
from ddms_bayes.evaluation.scoring.proxies import as_proxies
from ddms_bayes.evaluation.scoring.variance_losses import LOSSES, loss_table
from ddms_bayes.studies.empirical import design, report
from ddms_bayes.studies.empirical.findings import describe_findings, describe_scope
from ddms_bayes.support.aliases import FilePath, TableLike
from ddms_bayes.support.console import for_console
from ddms_bayes.support.text import to_csv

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
        _check_models(forecasts)
        self.backtest = backtest
        self._prices = None if prices is None else prices.loc[: backtest.y.index[-1]]

        all_proxies = as_proxies(backtest.y, measures)
        proxies = all_proxies.iloc[-len(forecasts) :].set_axis(forecasts.index)
        scored = _days_to_score(forecasts, proxies)
        self.proxies = proxies[scored]
        self.dropped = int((~scored).sum())
        if self.dropped:
            notice(f"Dropped {self.dropped:,} day(s) that lack a forecast or a proxy.")
        self.short_days = _count_short_days(measures, self.proxies.index)

        losses = _daily_losses(forecasts[scored], self.proxies, backtest.horizon)
        self._fluctuations = _fluctuation_tests(losses, self.proxies.columns[0])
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
            "fluctuation": _fluctuation_table(self._fluctuations),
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
        return describe_findings(self)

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
            report_path.write_text(report.html(self, images), encoding="utf-8")
        except OSError as error:
            raise StorageError(f"Cannot write the study to {directory}: {error}.") from error
        return report_path

    def __repr__(self) -> str:
        return for_console("\n".join(describe_scope(self)))


def _check_models(forecasts: pd.DataFrame) -> None:
    for name in (design.MAIN, *design.LOGITS, *design.PAPER_RIVALS):
        if name not in forecasts:
            raise SpecError(f"This is not a backtest of the study's models: it lacks {name!r}.")


def _days_to_score(forecasts: pd.DataFrame, proxies: pd.DataFrame) -> pd.Series:
    """Mark the days that have every forecast and proxy, if there are enough of them."""
    complete = forecasts.notna().all(axis=1) & proxies.notna().all(axis=1)
    if complete.sum() < FEWEST_LOSSES:
        raise FitError(
            f"Only {complete.sum()} day(s) have every forecast and proxy, too few to compare. "
            f"The model with the fewest forecasts is {forecasts.count().idxmin()!r}."
        )
    return complete


def _count_short_days(measures: TableLike | None, days: pd.Index) -> int:
    """Count the days that `realized_measures` noted as having few intraday returns."""
    short_days = getattr(measures, "attrs", {}).get("short_days", {})
    dates = [str(day)[: len("YYYY-MM-DD")] for day in days]
    return sum(date in short_days for date in dates)


def _daily_losses(forecasts: pd.DataFrame, proxies: pd.DataFrame, horizon: int) -> DailyLosses:
    losses: DailyLosses = {}
    for kind in LOSSES:
        for name, proxy in proxies.items():
            daily = loss_table(proxy, forecasts, kind)
            # The tests read the horizon here, to allow for forecasts that overlap.
            daily.attrs["horizon"] = horizon
            losses[kind, name] = daily
    return losses


def _fluctuation_tests(losses: DailyLosses, proxy: str) -> dict[tuple[str, str], FluctuationResult]:
    """Test the main model against each of the paper's rivals, under each kind of loss."""
    tests: dict[tuple[str, str], FluctuationResult] = {}
    for rival in design.PAPER_RIVALS:
        for kind in LOSSES:
            daily = losses[kind, proxy]
            tests[rival, kind] = fluctuation_test(
                daily[design.MAIN],
                daily[rival],
                share=design.FLUCTUATION_SHARE,
                size=design.FLUCTUATION_SIZE,
            )
    return tests


def _fluctuation_table(tests: dict[tuple[str, str], FluctuationResult]) -> pd.DataFrame:
    blocks = {}
    for (rival, kind), test in tests.items():
        block = test.statistic.to_frame("statistic")
        blocks[design.MAIN, rival, kind] = block.assign(critical_value=test.critical_value)
    return pd.concat(blocks, names=["model", "against", "loss", "window_end"])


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
