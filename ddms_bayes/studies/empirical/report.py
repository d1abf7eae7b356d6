"""The empirical study's report: one HTML page that needs no other file."""

from base64 import b64encode
from collections.abc import Iterator
from html import escape
from typing import Any

import pandas as pd

from ddms_bayes.evaluation.scoring.proxies import SQUARED_RETURN
from ddms_bayes.studies.empirical import design
from ddms_bayes.support.summary import describe_label as label

_TITLE = "One-day volatility forecasts of duration-dependent Markov-switching models"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em } h2 { margin-top: 1.8em } img { max-width: 100% } div { overflow-x: auto }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .2em .6em; text-align: right; white-space: nowrap }
tr { border-bottom: 1px solid #ddd } th[colspan] { text-align: center }
tbody th { text-align: left; vertical-align: top; font-weight: normal }
"""
_SIZE = 0.05


def scope(study: Any) -> list[str]:
    """Say what was forecast, and what it was scored against."""
    backtest, proxies = study.backtest, study.proxies
    targets = backtest.forecasts.index
    lines = [
        f"{len(targets):,} one-day forecasts, for {label(targets[0])} to {label(targets[-1])}, "
        f"from a window that expands from {label(backtest.y.index[0])}. "
        f"{len(proxies):,} days are scored, and {study.dropped:,} dropped for lack of a forecast "
        f"or a proxy. {len(backtest.failures):,} estimation(s) failed."
    ]
    if list(proxies) == [SQUARED_RETURN]:
        lines.append(
            "There are no intraday data, so forecasts are scored against squared returns. That "
            "proxy is noisy: losses are larger than against realized measures, and tests weaker. "
            "QLIKE leaves out days with a return of zero."
        )
    else:
        lines.append(f"Forecasts are scored against {', '.join(proxies)}.")
    if study.short_days:
        lines[-1] += f" {study.short_days:,} day(s) have fewer intraday returns than usual."
    return lines


def findings(study: Any) -> list[str]:
    """Read the main tests, all under QLIKE against the first proxy."""
    proxy, summary = study.proxies.columns[0], study.summary()
    qlike, main = summary["qlike"], design.MAIN
    kept = _select(study.tables["losses_all"], loss="qlike", proxy=proxy).query("included").index
    lines = [
        f"By QLIKE against {proxy}, {qlike.idxmin()} has the lowest loss ({qlike.min():.3f}). "
        f"{main} has {qlike[main]:.3f}, and is number {qlike.rank(method='min')[main]:.0f} of "
        f"{len(qlike)}.",
        f"The {design.CONFIDENCE:.0%} model confidence set holds {', '.join(kept)}.",
    ]
    tests = _select(study.tables["dmw"], loss="qlike", proxy=proxy)
    # Turned so that positive always means that the main model is worse.
    versus = pd.concat([_select(tests, against=main).mul([-1, 1, 1]), _select(tests, model=main)])
    differs = versus["pvalue"] < _SIZE
    verdicts = {
        "is better than": differs & (versus["statistic"] < 0),
        "is worse than": differs & (versus["statistic"] > 0),
        "cannot be told from": ~differs,
    }
    said = [f"{words} {', '.join(versus.index[of])}" for words, of in verdicts.items() if of.any()]
    lines.append(f"In pairwise tests at {_SIZE:.0%}, {main} {'; it '.join(said)}.")
    return lines


def html(study: Any, images: dict[str, bytes]) -> str:
    """Return the page; ``images`` has each figure's PNG."""
    head = f'<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n<title>{_TITLE}</title>'
    parts = [head, f"<style>{_STYLE}</style>", f"<h1>{_TITLE}</h1>"]
    for title, *contents in _sections(study, images):
        parts += [f"<h2>{escape(title)}</h2>", *map(_element, contents)]
    return "\n".join([*parts, "</html>\n"])


def _element(content: str | bytes | pd.DataFrame) -> str:
    if isinstance(content, bytes):
        return f'<img alt="Figure" src="data:image/png;base64,{b64encode(content).decode()}">'
    if isinstance(content, str):
        return f"<p>{escape(content)}</p>"
    table = content.to_html(border=0, index_names=False, float_format="{:.3f}".format, na_rep="")
    return f"<div>{table}</div>"


def _sections(study: Any, images: dict[str, bytes]) -> Iterator[tuple[Any, ...]]:
    tables, main, lead = study.tables, design.MAIN, study.proxies.columns[0]
    yield (
        "Summary",
        *scope(study),
        *findings(study),
        "A-O is the DDMS model with the Aranda-Ordaz link, and Logit the one with the logit link. "
        "The number is τ, the longest duration, and a mean is over τ = 5, 15 and 25. Returns are "
        "in percent. The CSV files named below are beside this report, with every digit.",
        images["forecasts"],
    )
    yield (
        "The data",
        images["series"],
        "Kurtosis is 3 for a normal distribution. The ARCH-LM and Ljung-Box tests have 8 lags; "
        "p-values are in brackets (descriptive.csv).",
        _descriptive(tables["descriptive"]["value"]),
    )
    lam = tables["estimates"]["lam"]
    yield (
        "The link's parameter",
        f"Over the windows, the λ of {main} runs from {lam.min():.3g} to {lam.max():.3g}, with a "
        f"median of {lam.median():.3g} (estimates.csv). It is weakly identified, so large moves "
        "can come with almost no change in the likelihood or the forecast.",
        images["lambda"],
    )
    yield (
        "Mean losses and model confidence sets",
        f"One star marks the {design.CONFIDENCE:.0%} model confidence set, and two the last model "
        "left in it. MSE is (proxy − forecast)²/2; double it to compare with the paper's table, "
        "which leaves out the half. First the paper's five DDMS models (losses.csv):",
        _losses(tables["losses"]),
        "Then all models together (losses_all.csv):",
        _losses(tables["losses_all"]),
    )
    for against in tables["dmw"].index.unique("against"):
        yield (
            f"Diebold-Mariano-West tests against {against}",
            f"Positive: the row's model has a larger loss than {against}. Two-sided p-values are "
            "in brackets (dmw.csv).",
            _pairwise(_select(tables["dmw"], against=against)),
        )
    yield (
        "Fluctuation tests",
        f"Against {lead}, in windows of {design.FLUCTUATION_SHARE:.0%} of the days, at the "
        f"{design.FLUCTUATION_SIZE:.0%} level (fluctuation.csv). Positive: {main} has the larger "
        "loss, as in the tables above; the paper's figure has the opposite sign. The table counts "
        "the windows past each critical value.",
        images["fluctuation"],
        _crossings(tables["fluctuation"]),
    )
    yield (
        "Value-at-Risk",
        "Exceptions at each level, and the p-values of Kupiec's and Christoffersen's tests "
        "(coverage.csv).",
        _coverage(tables["coverage"]),
    )
    if len(failures := tables["failures"]):
        counts = failures.groupby(["model", "cause"], sort=False)["fell_back"].agg(["size", "sum"])
        yield (
            "Failed estimations",
            "Where a window could not be fitted, the last good estimates stood in (failures.csv).",
            counts.set_axis(["windows", "forecast all the same"], axis=1),
        )


def _select(table: pd.DataFrame, **labels: str) -> pd.DataFrame:
    for level, value in labels.items():
        table = table.xs(value, level=level)
    return table


def _spread(cells: pd.Series, rows: list[str], columns: list[str]) -> pd.DataFrame:
    """Pivot, keeping the order in which labels first appear."""
    table = cells.rename("cell").reset_index()
    table["loss"] = table["loss"].str.upper()
    wide = table.pivot_table("cell", rows, columns, aggfunc="first", sort=False)
    return wide.rename_axis(columns=[None] * len(columns))


def _with_pvalue(statistic: float, pvalue: float, digits: int = 2) -> str:
    return f"{statistic:.{digits}f} ({'<0.001' if pvalue < 0.001 else f'{pvalue:.3f}'})"


def _descriptive(values: pd.Series) -> pd.DataFrame:
    row = {"n": f"{values['n']:,.0f}"}
    row |= {name: f"{value:.4f}" for name, value in values["mean":"kurtosis"].items()}
    tests = {
        "jarque_bera": "Jarque-Bera",
        "arch_lm": "ARCH-LM",
        "ljung_box_squared": "Ljung-Box, y²",
    }
    row |= {
        title: _with_pvalue(values[name], values[f"{name}_pvalue"], 1)
        for name, title in tests.items()
    }
    return pd.DataFrame(row, [""])


def _losses(table: pd.DataFrame) -> pd.DataFrame:
    # Figure spaces keep the digits in line.
    stars = (table["included"].astype(int) + (table["rank"] == 1)).map(
        lambda count: ("∗" * count).ljust(2, "\u2007")
    )
    return _spread(table["mean"].map("{:.3f}".format) + stars, ["model"], ["loss", "proxy"])


def _pairwise(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.apply(lambda test: _with_pvalue(test["statistic"], test["pvalue"]), axis=1)
    return _spread(cells, ["model", "loss"], ["proxy"])


def _crossings(table: pd.DataFrame) -> pd.DataFrame:
    statistic, critical = table["statistic"], table["critical_value"]
    windows = pd.DataFrame(
        {
            "windows": True,
            f"{design.MAIN} better": statistic < -critical,
            f"{design.MAIN} worse": statistic > critical,
        }
    )
    return windows.groupby(["against", "loss"], sort=False).sum().rename(str.upper, level="loss")


def _coverage(table: pd.DataFrame) -> pd.DataFrame:
    pvalues = table.filter(like="_pvalue").rename(columns=lambda name: name.removesuffix("_pvalue"))
    shown = table[["n", "exceptions", "rate"]].join(pvalues)
    return shown.rename(lambda level: f"{100 * level:g}%", level="level")
