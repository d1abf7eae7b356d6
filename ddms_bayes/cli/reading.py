"""Reading a command's data file: its returns, and the columns that covariates are made from."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Annotated, Literal, TextIO

from typer import BadParameter, Option

import ddms_bayes as dd
from ddms_bayes.cli.option_groups import as_flags, given_options
from ddms_bayes.errors import DataError, DataWarning, notice, warn

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.data.later_file import LaterFile
    from ddms_bayes.data.origin import Reading
    from ddms_bayes.data.readers.options import ReaderOptions
    from ddms_bayes.data.readers.source import Source

# A function from a column's name to its values.
type ColumnReader = Callable[[str], pd.Series]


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

    def read_returns(
        self, file: "Source | None", models: "Sequence[dd.ModelFile]" = ()
    ) -> "pd.Series":
        """Read a file's returns or its composite, or the built-in series if there is no file.

        ``models`` are those that will be fitted. The options override their ``composite``.
        """
        from ddms_bayes.data.readers.values import read_levels

        if file is None:
            # --dayfirst may be meant for a reference.
            if options := given_options(self, without=["dayfirst"]):
                raise BadParameter(f"{as_flags(options)} can only be used with a FILE.")
            if self.expects_levels(models):
                notice("No file given: using the built-in growth of US GDP, 1959 to 2009.")
                return dd.datasets.gdp()
            if any(model.name == "sunspots" for model in models):
                notice("No file given: using the built-in sunspots, 1700 to 2008.")
                return dd.datasets.sunspots()
            notice("No file given: using the built-in S&P 500 returns, 2014 to 2018.")
            return dd.datasets.sp500()

        if self.composite or self.expects_levels(models):
            if self.kind not in (None, "prices") or self.units:
                raise BadParameter(
                    "a composite is made from levels, so leave out --kind and --units."
                )
            levels = read_levels(source_of(file), self.reader_options())
            # Such as a composite that was made before.
            is_growth = levels.shape[1] == 1 and (levels < 0).any(axis=None)
            if self.composite or not is_growth:
                notice("The series is the composite of their growth.")
                return dd.composite(levels)
        return dd.read_returns(source_of(file), **given_options(self, without=["composite"]))

    def expects_levels(self, models: "Sequence[dd.ModelFile]") -> bool:
        """Whether a model is of a composite, and no option says that the file holds otherwise."""
        says_what_it_holds = self.composite is False or self.kind or self.units
        return any(model.composite for model in models) and not says_what_it_holds

    def later_file(self, file: str) -> "LaterFile":
        """Return a file for an update. These options override what the result remembers."""
        from ddms_bayes.data.later_file import LaterFile

        return LaterFile(file, self.kind, self.units, self.reader_options())

    def reader_options(self) -> "ReaderOptions":
        """Return the options that every reader takes."""
        from ddms_bayes.data.readers.options import ReaderOptions

        return ReaderOptions.from_arguments(vars(self))


def series_named_by(
    model_file: "dd.ModelFile", read_column: ColumnReader
) -> dict[str, "pd.Series"] | None:
    """Return the ``data`` argument of `DDMS` for a model file: the series that it has lags of."""
    from ddms_bayes.data.lags import expand, series_name

    titles = [title for listed in model_file.covariates.values() for title in expand(listed)]
    return {name: read_column(name) for name in map(series_name, titles)} or None


def column_reader(
    file: "Source | None", reading: ReadingOptions, y: "pd.Series", rv: "pd.Series | None" = None
) -> ColumnReader:
    """Return the function from a name to that column of the file. Each is read once, if asked for.

    Two names are special. "y" is the series itself. "rv" is a daily variance: the one given here,
    or else the file's.
    """
    from ddms_bayes.data.origin import origin_of
    from ddms_bayes.data.readers.measures import measure_column
    from ddms_bayes.data.readers.records import open_records
    from ddms_bayes.data.readers.values import read_column

    @cache
    def read(name: str) -> "pd.Series":
        if name == "y":
            _warn_of_column_named_y(origin_of(y).reading)
            return y
        if name == "rv" and rv is not None:
            return rv
        if file is None:
            raise BadParameter(f"the column {name!r} needs a FILE.")
        if name != "rv":
            return read_column(source_of(file), name, reading.reader_options())

        with open_records(source_of(file), replace(reading, column=None).reader_options()) as rows:
            measure = measure_column(rows)
        if measure is not None:
            variance = dd.read_measures(rows, column=measure.name).iloc[:, 0]
        else:
            try:
                variance = dd.range_variance(dd.read_ohlc(rows))
            except DataError as error:
                raise DataError(f"rv needs a realized variance, or daily bars. {error}") from None
        # A day without a value keeps its row, which HAR terms pass over.
        return variance.reindex(variance.index.union(y.index))

    return read


def _warn_of_column_named_y(reading: "Reading | None") -> None:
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


def source_of(file: "Source") -> "Source":
    """Return what a reader should open: the file, or for "-" a copy of standard input."""
    return _standard_input(sys.stdin) if file == "-" else file


@cache
def _standard_input(stream: TextIO) -> "Source":
    """Read standard input once, since covariates need it again. ``stream`` is the cache's key."""
    from ddms_bayes.data.readers.source import loaded

    return loaded("-")
