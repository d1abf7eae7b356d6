"""The empirical study's report: one HTML page that needs no other file."""

from base64 import b64encode
from html import escape

import pandas as pd

from ddms_bayes.studies.empirical import design, report_tables
from ddms_bayes.studies.empirical.findings import ScoredStudy, describe_findings, describe_scope

# A paragraph, a figure as PNG, or a table.
type Element = str | bytes | pd.DataFrame

_TITLE = "One-day volatility forecasts of duration-dependent Markov-switching models"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em } h2 { margin-top: 1.8em } img { max-width: 100% } div { overflow-x: auto }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .2em .6em; text-align: right; white-space: nowrap }
tr { border-bottom: 1px solid #ddd } th[colspan] { text-align: center }
tbody th { text-align: left; vertical-align: top; font-weight: normal }
"""


def html(study: ScoredStudy, images: dict[str, bytes]) -> str:
    """Return the page; ``images`` has each figure's PNG."""
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        '<meta charset="utf-8">',
        f"<title>{_TITLE}</title>",
        f"<style>{_STYLE}</style>",
        f"<h1>{_TITLE}</h1>",
    ]
    for heading, elements in _sections(study, images).items():
        lines.append(f"<h2>{escape(heading)}</h2>")
        lines.extend(_as_html(element) for element in elements)
    lines.append("</html>\n")
    return "\n".join(lines)


def _as_html(element: Element) -> str:
    if isinstance(element, bytes):
        return f'<img alt="Figure" src="data:image/png;base64,{b64encode(element).decode()}">'
    if isinstance(element, str):
        return f"<p>{escape(element)}</p>"
    table = element.to_html(border=0, index_names=False, float_format="{:.3f}".format, na_rep="")
    return f"<div>{table}</div>"


def _sections(study: ScoredStudy, images: dict[str, bytes]) -> dict[str, list[Element]]:
    """Return the report's contents under their headings, in order."""
    tables = study.tables
    sections: dict[str, list[Element]] = {}

    sections["Summary"] = [
        *describe_scope(study),
        *describe_findings(study),
        "A-O is the DDMS model with the Aranda-Ordaz link, and Logit the one with the logit link. "
        "The number is τ, the longest duration, and a mean is over τ = 5, 15 and 25. Returns are "
        "in percent. The CSV files named below are beside this report, with every digit.",
        images["forecasts"],
    ]

    sections["The data"] = [
        images["series"],
        "Kurtosis is 3 for a normal distribution. The ARCH-LM and Ljung-Box tests have 8 lags; "
        "p-values are in brackets (descriptive.csv).",
        report_tables.descriptive(tables["descriptive"]["value"]),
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
        report_tables.losses(tables["losses"]),
        "Then all models together (losses_all.csv):",
        report_tables.losses(tables["losses_all"]),
    ]

    for against in tables["dmw"].index.unique("against"):
        sections[f"Diebold-Mariano-West tests against {against}"] = [
            f"Positive: the row's model has a larger loss than {against}. Two-sided p-values are "
            "in brackets (dmw.csv).",
            report_tables.pairwise_tests(tables["dmw"].xs(against, level="against")),
        ]

    first_proxy = study.proxies.columns[0]
    sections["Fluctuation tests"] = [
        f"Against {first_proxy}, in windows of {design.FLUCTUATION_SHARE:.0%} of the days, at the "
        f"{design.FLUCTUATION_SIZE:.0%} level (fluctuation.csv). Positive: {design.MAIN} has the "
        "larger loss, as in the tables above; the paper's figure has the opposite sign. The table "
        "counts the windows past each critical value.",
        images["fluctuation"],
        report_tables.fluctuation_rejections(tables["fluctuation"]),
    ]

    sections["Value-at-Risk"] = [
        "Exceptions at each level, and the p-values of Kupiec's and Christoffersen's tests "
        "(coverage.csv).",
        report_tables.coverage(tables["coverage"]),
    ]

    if len(tables["failures"]):
        sections["Failed estimations"] = [
            "Where a window could not be fitted, the last good estimates stood in (failures.csv).",
            report_tables.failures(tables["failures"]),
        ]
    return sections
