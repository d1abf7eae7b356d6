"""Peaks and troughs in a narrow table, for a terminal."""

import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.support.formatting import describe_label
from ddms_bayes.support.summary import Summary


def summarise_turning_points(table: pd.DataFrame, index: pd.Index, level: float) -> Summary:
    """Write out `RegimeResult.turning_points` of a series, with intervals of this ``level``."""
    table = _without_days(table, TimeAxis(index))
    facts = {"Regime": str(table.index.name), "Spells found": str(len(_found(table)))}
    tables = {}
    notes = []
    if len(_found(table)):
        tables["Peaks and troughs"] = _with_intervals(_found(table), level)
        notes.append(
            "A turn is called when the data up to then first met the rule, at the parameters of "
            "the whole sample. A blank date is outside the sample, or was never called."
        )
    if "outcome" in table:
        outcomes = table["outcome"]
        facts["Missed"] = str((outcomes == "missed").sum())
        facts["False alarms"] = str((outcomes == "false alarm").sum())
        tables["Beside the reference"] = _comparison(table)
        notes.append("Lags are in periods after the reference date. A negative lag is a lead.")
    return Summary("Turning points", facts, tables, notes)


def _comparison(table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that set a model's dates beside the reference's."""
    columns = {
        "peak": as_text(table["peak"]),
        "reference": as_text(table["reference_peak"]) + " to " + as_text(table["reference_trough"]),
        "peak lag": as_text(table["peak_lag"]),
        "trough lag": as_text(table["trough_lag"]),
        "call lag": as_text(table["call_lag"]),
        "outcome": table["outcome"],
    }
    shown = pd.DataFrame(columns).replace({"reference": {" to ": ""}})
    return shown.set_index("reference")


def _without_days(table: pd.DataFrame, axis: TimeAxis) -> pd.DataFrame:
    """Name a month, a quarter or a year as such, and not by one of its days."""
    if axis.unit not in ("month", "quarter", "year"):
        return table
    dates = table.select_dtypes("datetime")
    periods = {str(name): column.dt.to_period(axis.freq) for name, column in dates.items()}
    return table.assign(**periods)


def _found(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each of the model's own recessions."""
    if "outcome" in table:
        table = table[table["outcome"] != "missed"]
    return table.drop_duplicates(["peak", "trough"])


def _with_intervals(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return a row for each turn, in the order of time."""
    rows = []
    for _, recession in table.astype(object).iterrows():
        text = as_text(recession)
        for turn in ("peak", "trough"):
            outside = "earlier" if turn == "peak" else "later"
            ends = [text[f"{turn}_{end}"] or outside for end in ("earliest", "latest")]
            rows.append([turn, text[turn], " to ".join(ends), text[f"{turn}_called"]])
    columns = ["turn", "date", f"{level:.0%} interval", "called"]
    return pd.DataFrame(rows, columns=columns).set_index("turn")


def as_text(values: pd.Series) -> pd.Series:
    """Write dates or numbers, with a blank for a missing one."""
    words = ["" if pd.isna(value) else describe_label(value) for value in values]
    return pd.Series(words, values.index, dtype="str")
