"""The empirical study's tables, laid out as its report shows them."""

import pandas as pd

from ddms_bayes.studies.empirical import design

_TEST_TITLES = {
    "jarque_bera": "Jarque-Bera",
    "arch_lm": "ARCH-LM",
    "ljung_box_squared": "Ljung-Box, y²",
}
# P-values have three decimals, so a smaller one is shown as a bound.
_SMALLEST_PVALUE_SHOWN = 0.001
# A space as wide as a digit, which keeps the numbers of a column in line.
_FIGURE_SPACE = "\u2007"


def descriptive(values: pd.Series) -> pd.DataFrame:
    """Return the returns' moments and tests as one row."""
    row = {"n": f"{values['n']:,.0f}"}
    for name, value in values["mean":"kurtosis"].items():
        row[name] = f"{value:.4f}"
    for name, title in _TEST_TITLES.items():
        row[title] = _with_pvalue(values[name], values[f"{name}_pvalue"], digits=1)
    return pd.DataFrame(row, index=[""])


def losses(table: pd.DataFrame) -> pd.DataFrame:
    """Return mean losses, with a star for the confidence set and another for its last model."""
    n_stars = table["included"].astype(int) + (table["rank"] == 1)
    stars = n_stars.map(lambda count: ("∗" * count).ljust(2, _FIGURE_SPACE))
    cells = table["mean"].map("{:.3f}".format) + stars
    return _pivot(cells, rows=["model"], columns=["loss", "proxy"])


def pairwise_tests(table: pd.DataFrame) -> pd.DataFrame:
    """Return the tests against one model, with a column for each proxy."""
    cells = table.apply(lambda test: _with_pvalue(test["statistic"], test["pvalue"]), axis=1)
    return _pivot(cells, rows=["model", "loss"], columns=["proxy"])


def fluctuation_rejections(table: pd.DataFrame) -> pd.DataFrame:
    """Count each fluctuation test's windows, and those past each critical value."""
    windows = pd.DataFrame(
        {
            "windows": True,
            f"{design.MAIN} better": table["statistic"] < -table["critical_value"],
            f"{design.MAIN} worse": table["statistic"] > table["critical_value"],
        }
    )
    counts = windows.groupby(["against", "loss"], sort=False).sum()
    return counts.rename(str.upper, level="loss")


def coverage(table: pd.DataFrame) -> pd.DataFrame:
    """Return the exceptions to the Values-at-Risk, beside the p-values of their tests."""
    pvalues = table.filter(like="_pvalue").rename(columns=lambda name: name.removesuffix("_pvalue"))
    shown = table[["n", "exceptions", "rate"]].join(pvalues)
    return shown.rename(lambda level: f"{100 * level:g}%", level="level")


def failures(table: pd.DataFrame) -> pd.DataFrame:
    """Count the failed estimations by model and cause."""
    counts = table.groupby(["model", "cause"], sort=False)["fell_back"].agg(["size", "sum"])
    return counts.set_axis(["windows", "forecast all the same"], axis=1)


def _pivot(cells: pd.Series, rows: list[str], columns: list[str]) -> pd.DataFrame:
    """Arrange cells by the levels of their index, in the order in which labels first appear."""
    long = cells.rename("cell").reset_index()
    long["loss"] = long["loss"].str.upper()
    wide = long.pivot_table("cell", index=rows, columns=columns, aggfunc="first", sort=False)
    return wide.rename_axis(columns=[None] * len(columns))


def _with_pvalue(statistic: float, pvalue: float, digits: int = 2) -> str:
    shown = "<0.001" if pvalue < _SMALLEST_PVALUE_SHOWN else f"{pvalue:.3f}"
    return f"{statistic:.{digits}f} ({shown})"
