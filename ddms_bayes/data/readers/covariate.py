"""Read one column as it stands, for a covariate."""

from typing import Any

import pandas as pd

from ddms_bayes.data.readers.cells.missing_codes import without_codes
from ddms_bayes.data.readers.formats.source import Source
from ddms_bayes.data.readers.layout.columns import find_column
from ddms_bayes.data.readers.options import Options
from ddms_bayes.data.readers.records import open_records


def read_column(source: Source, name: str, **options: Any) -> pd.Series:
    """Return a column's numbers, oldest first, with NaN where it has none.

    ``options`` are those of `read_returns` that say how the file is laid out.
    """
    with open_records(source, Options(name, **options)) as records:
        values = without_codes(records.numbers(find_column(records.columns, name, None)))
        return records.in_order(values.to_frame()).iloc[:, 0].rename(name)


def measure_columns(source: Source, **options: Any) -> list[str]:
    """Return the names of the columns that are named as realized measures, such as rv5."""
    with open_records(source, Options(None, **options)) as records:
        return [column.name for column in records.columns if column.role == "measure"]
