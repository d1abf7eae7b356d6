"""Numbers, labels and tables as text, for summaries and messages."""

from datetime import datetime, time

import pandas as pd

# From here on a number rounds to 100 at three figures, and so needs no decimals.
_ROUNDS_TO_HUNDRED = 99.95
# From here on a number is shorter with an exponent.
_EXPONENT_FROM = 1e7
# In a table, four decimals give a number between these from three to seven figures.
_FOUR_DECIMALS_FROM = 0.01
_FOUR_DECIMALS_BELOW = 1000


def format_number(value: float) -> str:
    """Return a number to three figures, or whole from 100 on."""
    if pd.isna(value):
        return "-"
    if value == 0:
        return "0"
    if _ROUNDS_TO_HUNDRED <= abs(value) < _EXPONENT_FROM:
        return f"{value:.0f}"
    return f"{value:#.3g}"


def format_pvalue(value: float) -> str:
    """Return a p-value to three decimals."""
    if pd.isna(value):
        return "-"
    if value < 0.001:
        return "< 0.001"
    return f"{value:.3f}"


def format_table(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table's numbers as text, to four decimals or three figures."""
    return table.map(_format_cell)


def _format_cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if pd.isna(value):
        return "-"
    if value == 0 or _FOUR_DECIMALS_FROM <= abs(value) < _FOUR_DECIMALS_BELOW:
        return f"{value:.4f}"
    if _FOUR_DECIMALS_BELOW <= abs(value) < _EXPONENT_FROM:
        return f"{value:.0f}"
    return f"{value:.3g}"


def interleaved(above: pd.DataFrame, below: pd.DataFrame) -> pd.DataFrame:
    """Put each row of ``below`` under that of ``above``, as standard errors go under estimates.

    Both are tables of text. The lower rows lose their labels, and empty rows are dropped.
    """
    stacked = pd.concat([above, below.rename(lambda label: "")])
    order = []
    for row in range(len(above)):
        order += [row, len(above) + row]

    table = stacked.iloc[order]
    has_text = (table != "").any(axis=1)
    return table[has_text]


def describe_label(label: object) -> str:
    """Return an index label as text, without the midnight of a date."""
    if isinstance(label, datetime) and label is not pd.NaT and label.time() == time():
        return str(label).partition(" ")[0]
    return str(label).removesuffix(" 00:00:00").strip()


def describe_sample(y: pd.Series) -> str:
    """Return a series' name, size and span in one line."""
    name = "" if y.name is None else f"{y.name}: "
    missing = f" and {y.isna().sum():,} missing" if y.hasnans else ""
    first = describe_label(y.index[0])
    last = describe_label(y.index[-1])
    return f"{name}{y.count():,} observations{missing}, {first} to {last}"
