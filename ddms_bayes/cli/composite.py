"""``ddms composite``: one growth series from a file of indicators."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

import ddms_bayes as dd
from ddms_bayes.cli.option_groups import with_option_groups
from ddms_bayes.cli.output import out_option
from ddms_bayes.cli.reading import ReadingOptions


@with_option_groups
def composite(
    file: Annotated[str, Argument(metavar="FILE", help="Levels, a column for each indicator.")],
    *,
    out: Annotated[Path | None, out_option("the series")] = None,
    reading: ReadingOptions,
) -> None:
    """Make one growth series from the levels of several indicators, and print it as CSV."""
    growth = replace(reading, composite=True).read_returns(file)
    if out:
        dd.save_table(growth.to_frame(), out)
    else:
        growth.to_csv(sys.stdout, lineterminator="\n")
