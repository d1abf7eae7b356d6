"""The empirical study's report: one HTML page that needs no other file."""

from base64 import b64encode
from html import escape

import pandas as pd

from ddms_bayes.studies.empirical import design
from ddms_bayes.support.formatting import format_column

_TITLE = "One-day volatility forecasts of duration-dependent Markov-switching models"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em } h2 { margin-top: 1.8em } img { max-width: 100% } div { overflow-x: auto }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .2em .6em; text-align: right; white-space: nowrap }
tr { border-bottom: 1px solid #ddd } th[colspan] { text-align: center }
tbody th { text-align: left; vertical-align: top; font-weight: normal }
"""


def html(paragraphs: list[str], tables: dict[str, pd.DataFrame], images: dict[str, bytes]) -> str:
    """Return the page, from a study's opening paragraphs, its tables and its figures as PNG."""
    # Under each heading are paragraphs, figures and tables.
    sections: dict[str, list[str | bytes | pd.DataFrame]] = {}
    sections["Summary"] = [
        *paragraphs,
        "A-O is the DDMS model with the Aranda-Ordaz link, and Logit the one with the logit link. "
        "The number is τ, the longest duration, and a mean is over τ = 5, 15 and 25. Returns are "
        "in percent. The CSV files named below are beside this report, with every digit.",
        images["forecasts"],
    ]

    values = tables["descriptive"]["value"]
    descriptive = {"n": f"{values['n']:,.0f}"}
    for name, value in values["mean":"kurtosis"].items():
        descriptive[name] = f"{value:.4f}"
    tests = {
        "jarque_bera": "Jarque-Bera",
        "arch_lm": "ARCH-LM",
        "ljung_box_squared": "Ljung-Box, y²",
    }
    for name, title in tests.items():
        descriptive[title] = _with_pvalue(values[name], values[f"{name}_pvalue"], digits=1)
    sections["The data"] = [
        images["series"],
        "Kurtosis is 3 for a normal distribution. The ARCH-LM and Ljung-Box tests have 8 lags; "
        "p-values are in brackets (descriptive.csv).",
        pd.DataFrame(descriptive, index=[""]),
    ]

    lam = tables["estimates"]["lam"]
    sections["The link's parameter"] = [
        f"Over the windows, the λ of {design.MAIN} runs from {lam.min():.3g} to {lam.max():.3g}, "
        f"with a median of {lam.median():.3g} (estimates.csv). It is weakly identified, so large "
        "moves can come with almost no change in the likelihood or the forecast.",
        images["lambda"],
    ]

    sections["Mean losses and model confidence sets"] = [
        f"One star marks the {design.CONFIDENCE:.0%} model confidence set, and two the last model "
        "left in it. MSE is (proxy − forecast)²/2; double it to compare with the paper's table, "
        "which leaves out the half. First the paper's five DDMS models (losses.csv):",
        _starred_losses(tables["losses"]),
        "Then all models together (losses_all.csv):",
        _starred_losses(tables["losses_all"]),
    ]

    for against in tables["dmw"].index.unique("against"):
        pairs = tables["dmw"].xs(against, level="against")
        cells = pairs.apply(lambda test: _with_pvalue(test["statistic"], test["pvalue"]), axis=1)
        sections[f"Diebold-Mariano-West tests against {against}"] = [
            f"Positive: the row's model has a larger loss than {against}. Two-sided p-values are "
            "in brackets (dmw.csv).",
            _pivot(cells, rows=["model", "loss"], columns=["proxy"]),
        ]

    first_proxy = tables["proxies"].columns[0]
    fluctuation = tables["fluctuation"]
    windows = {
        "windows": True,
        f"{design.MAIN} better": fluctuation["statistic"] < -fluctuation["critical_value"],
        f"{design.MAIN} worse": fluctuation["statistic"] > fluctuation["critical_value"],
    }
    counts = pd.DataFrame(windows).groupby(["against", "loss"], sort=False).sum()
    sections["Fluctuation tests"] = [
        f"Against {first_proxy}, in windows of {design.FLUCTUATION_SHARE:.0%} of the days, at the "
        f"{design.FLUCTUATION_SIZE:.0%} level (fluctuation.csv). Positive: {design.MAIN} has the "
        "larger loss, as in the tables above; the paper's figure has the opposite sign. The table "
        "counts the windows past each critical value.",
        images["fluctuation"],
        counts.rename(str.upper, level="loss"),
    ]

    pvalues = tables["coverage"].filter(like="_pvalue")
    pvalues = pvalues.rename(columns=lambda name: name.removesuffix("_pvalue"))
    coverage = tables["coverage"][["n", "exceptions", "rate"]].join(pvalues)
    sections["Value-at-Risk"] = [
        "Exceptions at each level, and the p-values of Kupiec's and Christoffersen's tests "
        "(coverage.csv).",
        coverage.rename(lambda level: f"{100 * level:g}%", level="level"),
    ]

    if len(tables["failures"]):
        by_cause = tables["failures"].groupby(["model", "cause"], sort=False)["fell_back"]
        sections["Failed estimations"] = [
            "Where a window could not be fitted, the last good estimates stood in (failures.csv).",
            by_cause.agg(["size", "sum"]).set_axis(["windows", "forecast all the same"], axis=1),
        ]
    return _page(sections)


def _page(sections: dict[str, list[str | bytes | pd.DataFrame]]) -> str:
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        '<meta charset="utf-8">',
        f"<title>{_TITLE}</title>",
        f"<style>{_STYLE}</style>",
        f"<h1>{_TITLE}</h1>",
    ]
    for heading, elements in sections.items():
        lines.append(f"<h2>{escape(heading)}</h2>")
        for element in elements:
            if isinstance(element, bytes):
                encoded = b64encode(element).decode()
                lines.append(f'<img alt="Figure" src="data:image/png;base64,{encoded}">')
            elif isinstance(element, str):
                lines.append(f"<p>{escape(element)}</p>")
            else:
                table = element.to_html(
                    border=0, index_names=False, float_format="{:.3f}".format, na_rep=""
                )
                lines.append(f"<div>{table}</div>")
    lines.append("</html>\n")
    return "\n".join(lines)


def _starred_losses(table: pd.DataFrame) -> pd.DataFrame:
    """Return mean losses, with a star for the confidence set and another for its last model."""
    n_stars = table["included"].astype(int) + (table["rank"] == 1)
    # A figure space is as wide as a digit, which keeps the numbers of a column in line.
    stars = n_stars.map(lambda count: ("∗" * count).ljust(2, "\N{FIGURE SPACE}"))
    means = table["mean"].groupby(["loss", "proxy"]).transform(format_column, decimals=3)
    cells = means + stars
    return _pivot(cells, rows=["model"], columns=["loss", "proxy"])


def _pivot(cells: pd.Series, rows: list[str], columns: list[str]) -> pd.DataFrame:
    """Arrange cells by the levels of their index, in the order in which labels first appear."""
    long = cells.rename("cell").reset_index()
    long["loss"] = long["loss"].str.upper()
    wide = long.pivot_table("cell", index=rows, columns=columns, aggfunc="first", sort=False)
    return wide.rename_axis(columns=[None] * len(columns))


def _with_pvalue(statistic: float, pvalue: float, digits: int = 2) -> str:
    shown = "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"
    return f"{statistic:.{digits}f} ({shown})"
