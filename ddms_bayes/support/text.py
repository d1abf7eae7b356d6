"""Keep users' text as text in plots and CSV files."""

import os
import re
from typing import IO, Any

import pandas as pd

from ddms_bayes.errors import StorageError

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?%?")


def plain_label(text: object) -> str:
    """Return a label that Matplotlib draws as it is written."""
    label = re.sub(r"[\x00-\x1f\x7f]", " ", str(text)).replace("$", r"\$")
    # Legends leave out labels that begin with an underscore.
    return f" {label}" if label.startswith("_") else label


def to_csv(
    frame: pd.DataFrame | pd.Series,
    path_or_buffer: str | os.PathLike[str] | IO[str],
    **options: Any,
) -> None:
    """Write a CSV file in which a spreadsheet finds no formula.

    Text that would start a formula gains a leading apostrophe, in cells and labels alike.
    Numbers are left alone. ``options`` go to `pandas.DataFrame.to_csv`.
    """
    safe = pd.DataFrame(frame).copy()
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_inert))
    safe.index, safe.columns = _inert_labels(safe.index), _inert_labels(safe.columns)
    try:
        safe.to_csv(path_or_buffer, **options)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StorageError(f"Cannot write {path_or_buffer}: {error}.") from error


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    formula = _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    # The CSV writer may leave a lone carriage return unquoted, and it would start a new row.
    return ("'" if formula else "") + value.replace("\r", " ")


def _inert_labels(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.MultiIndex):
        levels = [_inert_labels(labels.get_level_values(k)) for k in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays(levels)
    if labels.dtype.kind == "O":
        labels = labels.map(_inert)
    return labels.rename(_inert(labels.name))
