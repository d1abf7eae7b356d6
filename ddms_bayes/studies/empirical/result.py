"""The tables and figures of the empirical study."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ddms_bayes.errors import FitError, SpecError, StorageError, notice
from ddms_bayes.evaluation.backtesting.result import Backtest
from ddms_bayes.evaluation.descriptive import describe
from ddms_bayes.evaluation.scoring.accuracy import (
    FEWEST_LOSSES,
    dmw_test,
    fluctuation_test,
    model_confidence_set,
)
from ddms_bayes.evaluation.scoring.proxies import as_proxies
from ddms_bayes.evaluation.scoring.variance_losses import LOSSES, loss_table
from ddms_bayes.studies.empirical import design, report
from ddms_bayes.support.text import to_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        self, backtest: Backtest, measures: Any = None, *, prices: pd.Series | None = None
    ) -> None:
        forecasts = backtest.forecasts
        for name in (design.MAIN, *design.LOGITS, *design.PAPER_RIVALS):
            if name not in forecasts:
                raise SpecError(f"This is not a backtest of the study's models: it lacks {name!r}.")
        self.backtest = backtest
        self._prices = None if prices is None else prices.loc[: backtest.y.index[-1]]
        proxies = as_proxies(backtest.y, measures).iloc[-len(forecasts) :].set_axis(forecasts.index)
        complete = forecasts.notna().all(axis=1) & proxies.notna().all(axis=1)
        if complete.sum() < FEWEST_LOSSES:
            raise FitError(
                f"Only {complete.sum()} day(s) have every forecast and proxy, too few to compare. "
                f"The model with the fewest forecasts is {forecasts.count().idxmin()!r}."
            )
        self.proxies, self.dropped = proxies[complete], int((~complete).sum())
        if self.dropped:
            notice(f"Dropped {self.dropped:,} day(s) that lack a forecast or a proxy.")
        short = getattr(measures, "attrs", {}).get("short_days", {})
        self.short_days = sum(str(day)[:10] in short for day in self.proxies.index)

        losses = {
            (kind, name): loss_table(proxy, forecasts[complete], kind)
            for kind in LOSSES
            for name, proxy in self.proxies.items()
        }
        for daily in losses.values():
            daily.attrs["horizon"] = backtest.horizon
        lead = self.proxies.columns[0]
        self._fluctuations: dict[tuple[str, str], Any] = {
            (rival, kind): fluctuation_test(
                losses[kind, lead][design.MAIN],
                losses[kind, lead][rival],
                share=design.FLUCTUATION_SHARE,
                size=design.FLUCTUATION_SIZE,
            )
            for rival in design.PAPER_RIVALS
            for kind in LOSSES
        }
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
            "fluctuation": self._fluctuation_table(),
            "coverage": pd.concat(coverage, names=["level"]),
            "failures": backtest.failures.set_index("model"),
        }
        if self._prices is not None:
            self.tables["prices"] = self._prices.to_frame("price")

    def summary(self) -> pd.DataFrame:
        """Return the mean losses against the first proxy, and QLIKE's MCS p-value, by model."""
        table = self.tables["losses_all"].xs(self.proxies.columns[0], level="proxy")
        columns = {kind: table.xs(kind)["mean"] for kind in LOSSES}
        return pd.DataFrame(columns | {"mcs_pvalue": table.xs("qlike")["pvalue"]})

    def findings(self) -> list[str]:
        """Return what the tests show, in a few sentences."""
        return report.findings(self)

    def figures(self) -> dict[str, "Figure"]:
        """Draw the figures, by the name of their PNG files."""
        from ddms_bayes.plots.evaluation import plot_fluctuations, plot_forecasts, plot_series

        shown = [design.MAIN, design.LOGITS[-1], *design.PAPER_RIVALS]
        forecasts = self.tables["forecasts"].loc[self.proxies.index, shown]
        return {
            "series": plot_series(self.backtest.y, self._prices),
            "lambda": self.backtest.plot_estimates(design.MAIN, "lam"),
            "forecasts": plot_forecasts(self.proxies.iloc[:, 0], forecasts),
            "fluctuation": plot_fluctuations(self._fluctuations, design.MAIN),
        }

    def write(self, directory: str | PathLike[str]) -> Path:
        """Write the tables as CSV, the figures as PNG, backtest.nc, and report.html.

        Returns
        -------
        Path
            The report, which holds its own copy of the figures.
        """
        from ddms_bayes.plots.canvas import save_figure

        folder = Path(directory).expanduser()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.backtest.save(folder / "backtest.nc")
            for name, table in self.tables.items():
                to_csv(table, folder / f"{name}.csv")
            images = {}
            for name, figure in self.figures().items():
                save_figure(figure, folder / f"{name}.png")
                images[name] = (folder / f"{name}.png").read_bytes()
            (folder / "report.html").write_text(report.html(self, images), encoding="utf-8")
        except OSError as error:
            raise StorageError(f"Cannot write the study to {directory}: {error}.") from error
        return folder / "report.html"

    def __repr__(self) -> str:
        return "\n".join(report.scope(self))

    def _fluctuation_table(self) -> pd.DataFrame:
        tests = {
            (design.MAIN, *key): test.statistic.to_frame("statistic").assign(
                critical_value=test.critical_value
            )
            for key, test in self._fluctuations.items()
        }
        return pd.concat(tests, names=["model", "against", "loss", "window_end"])


def _confidence_sets(losses: dict[Any, pd.DataFrame], models: list[str]) -> pd.DataFrame:
    size = round(1 - design.CONFIDENCE, 10)
    sets = {key: model_confidence_set(daily[models], size=size) for key, daily in losses.items()}
    return pd.concat(sets, names=["loss", "proxy"]).rename(columns={"loss": "mean"})


def _pairwise_tests(losses: dict[Any, pd.DataFrame], models: list[str]) -> pd.DataFrame:
    """Test each DDMS model against each rival, and the other DDMS models against the main one."""
    ddms = [name for name in models if name not in design.RIVALS]
    rows = {}
    for against in [*(name for name in design.RIVALS if name in models), design.MAIN]:
        for model in (name for name in ddms if name != against):
            for key, daily in losses.items():
                test = dmw_test(daily[model], daily[against])
                rows[model, against, *key] = test.statistic, test.pvalue, test.n
    index = pd.MultiIndex.from_tuples(list(rows), names=["model", "against", "loss", "proxy"])
    return pd.DataFrame(list(rows.values()), index, ["statistic", "pvalue", "n"])
