"""Reading a command's data file: its returns, and the columns that covariates are made from."""

import io
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TextIO

from typer import BadParameter, Option

from ddms_bayes.cli.option_groups import as_flags, given_options
from ddms_bayes.errors import DataError, DataWarning, DDMSError, notice, warn

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.data.readers.later import LaterFile

# A function from a column's name to its values.
type ColumnReader = Callable[[str], pd.Series]

# These describe the column of returns. The other options describe the whole file.
_OPTIONS_OF_THE_RETURNS = ("column", "kind", "units", "composite")


@dataclass(frozen=True)
class ReadingOptions:
    """Options that override the reader's guesses, by the names of `read_returns`."""

    column: Annotated[str | None, Option(help="The column to read, by name or number.")] = None
    kind: Annotated[
        Literal["prices", "returns", "simple-returns"] | None,
        Option(help="What the column holds; returns are log returns."),
    ] = None
    units: Annotated[
        Literal["percent", "fraction"] | None,
        Option(help="Whether a return of 1% is written 1 or 0.01."),
    ] = None
    composite: Annotated[
        bool | None,
        Option(
            "--composite/--no-composite",
            help="Read the columns as indicators' levels, and make one growth series of them. "
            "--column a,b chooses some.  [default: as the model file says]",
        ),
    ] = None
    date_column: Annotated[str | None, Option(help="The column of dates.")] = None
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2020.")
    ] = None
    timezone: Annotated[
        str | None, Option(help="Convert times to this zone, such as America/New_York.")
    ] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    delimiter: Annotated[str | None, Option(help="The character between columns.")] = None
    encoding: Annotated[str | None, Option(help="The text's encoding, such as cp1252.")] = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None
    ticker: Annotated[str | None, Option(help="The asset to read, in a file of several.")] = None

    def read_returns(self, file: str | Path | None, expects_levels: bool = False) -> "pd.Series":
        """Read a file's returns or its composite, or the built-in series if there is no file.

        ``expects_levels`` is the model file's ``composite``, which the options override.
        """
        if file is None:
            return self._built_in_series(expects_levels)

        says_what_it_holds = self.composite is False or self.kind or self.units
        if self.composite or (expects_levels and not says_what_it_holds):
            from ddms_bayes.data.composite import composite

            levels = self._read_levels(file)
            # Such as a composite that was made before.
            is_growth = levels.shape[1] == 1 and (levels < 0).any(axis=None)
            if self.composite or not is_growth:
                notice("The series is the composite of their growth.")
                return composite(levels)

        from ddms_bayes.data.readers import read_returns

        return read_returns(_source(file), **given_options(self, without=["composite"]))

    def _built_in_series(self, expects_levels: bool) -> "pd.Series":
        options = given_options(self)
        if options:
            raise BadParameter(f"{as_flags(options)} can only be used with a FILE.")
        from ddms_bayes import datasets

        if expects_levels:
            notice("No file given: using the built-in growth of US GDP, 1959 to 2009.")
            return datasets.gdp()
        notice("No file given: using the built-in S&P 500 returns, 2014 to 2018.")
        return datasets.sp500()

    def _read_levels(self, file: str | Path) -> "pd.DataFrame":
        from ddms_bayes.data.readers.levels import read_levels

        if self.kind not in (None, "prices") or self.units:
            raise BadParameter("a composite is made from levels, so leave out --kind and --units.")
        names = [name.strip() for name in self.column.split(",")] if self.column else []
        layout = given_options(self, without=_OPTIONS_OF_THE_RETURNS)
        return read_levels(_source(file), names, **layout)

    def later_file(self, file: str) -> "LaterFile":
        """Return a file for an update. These options override what the result remembers."""
        from ddms_bayes.data.readers.later import LaterFile
        from ddms_bayes.data.readers.options import ReaderOptions

        if self.composite:
            raise BadParameter("new data change a composite's past as well, so fit it again.")
        return LaterFile(file, self.kind, self.units, ReaderOptions.from_arguments(vars(self)))


def covariate_tables(
    descriptions: Mapping[str, Iterable[str]], read_column: ColumnReader
) -> dict[str, "pd.DataFrame"]:
    """Return a table for each list of lagged columns, as in ``{"exog": ["vix:1"]}``."""
    from ddms_bayes.data.lags import lagged_table

    return {name: lagged_table(columns, read_column) for name, columns in descriptions.items()}


def column_reader(
    file: str | Path | None, reading: ReadingOptions, y: "pd.Series", rv: "pd.Series | None" = None
) -> ColumnReader:
    """Return the function from a name to that column of the file. Each is read once, if asked for.

    Two names are special. "y" is the series itself. "rv" is a daily variance: the one given here,
    or else the file's.
    """

    @cache
    def read_column(name: str) -> "pd.Series":
        if name == "y":
            _warn_of_column_named_y(y)
            return y
        if name == "rv" and rv is not None:
            return rv
        if file is None:
            raise BadParameter(f"the column {name!r} needs a FILE.")
        if name == "rv":
            variance = _read_daily_variance(file, reading)
            # A day without a value keeps its row, which HAR terms pass over.
            return variance.reindex(variance.index.union(y.index))
        return _read_covariate(file, reading, name, y.index)

    return read_column


def _warn_of_column_named_y(y: "pd.Series") -> None:
    from ddms_bayes.data.origin import reading_of

    reading = reading_of(y)
    if reading is None or "y" not in reading.layout.header:
        return
    if reading.column == "y" and reading.kind != "prices":
        return
    number = reading.layout.header.index("y") + 1
    warn(
        "In a covariate, y means the modelled series, and not the file's column 'y'. For that "
        f"column give its number, as in {number}:1.",
        DataWarning,
    )


def _read_covariate(
    file: str | Path, reading: ReadingOptions, name: str, y_index: "pd.Index"
) -> "pd.Series":
    from ddms_bayes.data.readers.covariate import read_column

    layout = given_options(reading, without=_OPTIONS_OF_THE_RETURNS)
    values = read_column(_source(file), name, **layout)
    # An empty row that y skips, such as a holiday's, is no period to lag by.
    return values[values.notna() | values.index.isin(y_index)]


def _read_daily_variance(file: str | Path, reading: ReadingOptions) -> "pd.Series":
    """Return the file's realized measure, or else one from its open, high, low and close."""
    from ddms_bayes.data.ranges import range_variance
    from ddms_bayes.data.readers import read_measures
    from ddms_bayes.data.readers.covariate import measure_name
    from ddms_bayes.data.readers.ohlc import read_ohlc

    layout = given_options(reading, without=_OPTIONS_OF_THE_RETURNS)
    name = measure_name(_source(file), **layout)
    if name is not None:
        measures = read_measures(_source(file), column=name, **layout)
        return measures.iloc[:, 0]
    try:
        return range_variance(read_ohlc(_source(file), **layout))
    except DataError as error:
        raise DataError(f"rv needs a realized variance, or daily bars. {error}") from None


def _source(file: str | Path) -> str | Path | io.BytesIO | io.StringIO:
    """Return what a reader should open: the file, or for "-" a copy of standard input."""
    if file != "-":
        return file
    copy = _copy_of_standard_input(sys.stdin)
    copy.seek(0)
    return copy


@cache
def _copy_of_standard_input(stream: TextIO) -> io.BytesIO | io.StringIO:
    """Read standard input once, since covariates need it again. ``stream`` is the cache's key."""
    from ddms_bayes.data.readers.formats.source import load

    try:
        content = load("-")
    except DDMSError as error:
        raise type(error)(f"standard input: {error}") from None

    copy = io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content)
    # The readers' messages call a stream by its name.
    copy.name = "standard input"
    return copy
