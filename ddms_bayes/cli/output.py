"""What a command gives back: JSON, tables, figures and its exit status."""

import json
import math
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from typer import Option
from typer.models import OptionInfo

from ddms_bayes.cli.arguments import check_writable
from ddms_bayes.support.table_formats import table_format

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The command ran, but a fit failed or a forecast is missing.
EXIT_FAILED = 1


def out_option(content: str) -> OptionInfo:
    """Return ``--out``, for a command that writes this content."""
    return Option(
        callback=_check_table_file,
        help=f"Write {content} to this file: .csv, .tsv, .xlsx, .tex, .md or .html.",
    )


def _check_table_file(path: Path | None) -> Path | None:
    if path is not None:
        table_format(path)  # This refuses a format that is not written.
    return check_writable(path)


def print_json(content: object) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_to_json_value(content), indent=2, allow_nan=False))


def _to_json_value(value: object) -> object:
    # pandas' and NumPy's types are known by their methods, so that neither is imported.
    if hasattr(value, "items"):
        return {str(key): _to_json_value(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_to_json_value(item) for item in value]

    # Only NaN and NaT differ from themselves.
    is_missing = value != value
    if is_missing or (isinstance(value, float) and math.isinf(value)):
        return None
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, str | int | float | None):
        return value
    return str(value)


def print_scores(title: str, table: "pd.DataFrame", decimals: int | None = None) -> None:
    """Print a table of the models' scores, after a blank line and its title."""
    from ddms_bayes.support.formatting import format_table

    print(f"\n{title}:")
    print(format_table(table, decimals).to_string(index_names=False))


def write_figure(figure: "Figure", path: Path) -> None:
    """Write a figure to an image file."""
    from ddms_bayes.plots.canvas import save_figure

    save_figure(figure, path)
