"""A file's rows with their times: how they are opened, and what every reader does with them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.origin import FileLayout
from ddms_bayes.data.readers import binary, tickers
from ddms_bayes.data.readers.columns import (
    DATE_PARTS,
    TIME_ROLES,
    Column,
    excluding,
    refuse_seasons_across,
)
from ddms_bayes.data.readers.grid import Grid
from ddms_bayes.data.readers.numbers import MISSING, NUMBER_LIKE, evident_mark, parse_numbers
from ddms_bayes.data.readers.options import DecimalMark, ReaderOptions, list_some, spell_option
from ddms_bayes.data.readers.source import Loaded, Source, loaded
from ddms_bayes.data.readers.table import Table, find_table
from ddms_bayes.data.readers.text import read_text
from ddms_bayes.data.readers.timeline import Timeline, find_timeline
from ddms_bayes.data.spelling.patterns import WHOLE_NUMBER, share_matching
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError, DataWarning, naming_errors, notice, warn
from ddms_bayes.support.formatting import describe_label
from ddms_bayes.support.limits import check_size


@dataclass(kw_only=True)
class Records(Table):
    """One instrument's table, with a ``timeline`` of when each row is.

    Attributes
    ----------
    columns
        The columns that may hold values: not those that say when a row is, or of what.
    ticker
        The instrument, if it has a name.
    skipped
        The number of rows that were left out, by the reason to announce.
    has_decimal_commas
        Whether any column has been read so.
    """

    timeline: Timeline
    options: ReaderOptions
    ticker: str | None = None
    skipped: dict[str, int] = field(default_factory=dict)
    has_decimal_commas: bool = False

    @property
    def dated(self) -> bool:
        """Whether the rows have dates."""
        return self.timeline.keys.dtype.kind == "M"

    @cached_property
    def intraday(self) -> bool:
        """Whether most days have rows at several times."""
        if not self.dated:
            return False
        usual = self.options.usual
        if usual is not None and usual.intraday:
            return True
        return TimeAxis(pd.Index(self.timeline.keys)).freq == INTRADAY

    def with_column(self, column: str | int | None) -> Self:
        """Return the same rows, with this as the column to read."""
        return replace(self, options=replace(self.options, column=column))

    def key_of(self, column: Column) -> str | int:
        """Return what finds a column again: its title, or its number if that does not."""
        is_own_title = column.title and self._count_by_title[column.title] <= 1
        return column.title if is_own_title else column.number

    @cached_property
    def _count_by_title(self) -> Counter[str]:
        return Counter(column.title for column in self.header)

    def layout(self, named: Sequence[Column] = ()) -> FileLayout:
        """Return the file's form. ``named`` are columns that have got names from their values."""
        titles = {column.position: column.title for column in [*self.header, *named]}
        options = {
            # JSON cannot hold NumPy's numbers, which pass for Python's elsewhere.
            name: value if isinstance(value, str | bool) else int(value)
            for name, value in vars(self.options).items()
            if name != "usual" and value is not None
        }
        date_columns = self.timeline.columns
        return FileLayout(
            options=options,
            header=[titles.get(position, "") for position in range(max(titles) + 1)],
            date_column=self.key_of(date_columns[0]) if len(date_columns) == 1 else None,
            ticker=None if self.ticker is None else str(self.ticker),
            sheet=self.sheet,
            delimiter=self.delimiter,
            decimal=self.options.decimal or ("," if self.has_decimal_commas else "."),
            stamps=self.timeline.stamps,
            intraday=self.intraday,
        )

    def numeric_columns(self, with_counts: bool = False) -> list[Column]:
        """Return the columns that hold mostly numbers, or are named for them and not empty.

        ``with_counts`` adds whole numbers under such names as "Hours" and "Part time".
        """
        return [column for column in self.columns if self._is_numeric(column, with_counts)]

    def varying(self, columns: list[Column]) -> list[Column]:
        """Leave out codes and multipliers, which are the same on every row."""
        return [column for column in columns if self.cells(column).nunique() > 1]

    def _is_numeric(self, column: Column, with_counts: bool) -> bool:
        cells = self.cells(column)
        share_numbers = share_matching(cells, NUMBER_LIKE)
        if column.role in (DATE_PARTS if with_counts else TIME_ROLES):
            # A firm may be called Time, but a price is seldom whole.
            return self.dated and share_numbers > 0.5 and share_matching(cells, WHOLE_NUMBER) < 0.5
        if column.role in ("adjusted", "close", "price", "volume"):
            if share_numbers > 0:
                return True
            # Digits that are not dates, as in "1.2M", are numbers in a spelling that is not known.
            return share_matching(cells, r".*\d.*") > share_matching(cells, DATE_LIKE)
        return share_numbers > 0 and share_numbers >= (1 - share_matching(cells, MISSING)) / 2

    def numbers(self, column: Column, cells: pd.Series | None = None) -> pd.Series:
        """Return a column's numbers, by line. ``cells`` stands in for its text."""
        if cells is None:
            cells = self.cells(column)
        mark = self.options.decimal or self._guess_decimal_mark(column, cells)
        if mark == "," and not self.has_decimal_commas:
            self.has_decimal_commas = True
            self.notes.append("decimal commas")
        return parse_numbers(cells, str(column), mark)

    @cached_property
    def evident_mark(self) -> DecimalMark | None:
        """The decimal mark that the first rows of some column prove, if any do."""
        marks = (evident_mark(self.cells(column).head(500)) for column in self.columns)
        return next(filter(None, marks), None)

    def _guess_decimal_mark(self, column: Column, cells: pd.Series) -> DecimalMark:
        # The first rows usually settle it. Numbers like 1,234 cannot, but their neighbours may.
        if mark := evident_mark(cells.head(500)) or evident_mark(cells) or self.evident_mark:
            return mark

        usual = self.options.usual
        # A program that parts the cells differently may well write its numbers differently too.
        if usual is not None and usual.decimal and usual.delimiter == self.delimiter:
            return usual.decimal

        marked = cells[cells.str.contains(r"\d[.,]\d")]
        # Semicolons part the cells where commas are decimal, so there a point may part thousands.
        if marked.empty or ("," not in marked.iloc[0] and self.delimiter != ";"):
            return "."
        raise DataError(
            f"line {marked.index[0]}: {marked.iloc[0]!r} in column {column} could have a decimal "
            "mark or a thousands separator. Give the decimal mark: "
            f"{spell_option('decimal', '.')} or {spell_option('decimal', ',')}."
        )

    def present_in_order[Values: (pd.Series, pd.DataFrame)](
        self, values: Values, is_present: pd.Series, what: str, column: Column
    ) -> Values:
        """Return `in_order` of the rows that are marked present, and count the others.

        ``what`` is what those others lack, such as "a price". If all do, ``column`` is blamed.
        """
        if not is_present.any():
            raise DataError(f"column {column} has no values.")
        self.skipped[f"without {what}"] = int((~is_present).sum())
        return self.in_order(values[is_present])

    def in_order[Values: (pd.Series, pd.DataFrame)](self, values: Values) -> Values:
        """Index rows by their time in place of their line, and sort them oldest first.

        A repeated row is dropped. Two rows with one time and different values are an error.
        """
        short_lines = self.short_lines.intersection(values.dropna(how="all").index)
        if not short_lines.empty:
            warn(
                f"{self.name}: line {short_lines[0]} has fewer cells than the others. Check that "
                "it is not cut short, and that its values are in the right columns.",
                DataWarning,
            )

        keys = self.timeline.keys.loc[values.index]
        if self.dated and not self.intraday:
            row = TimeAxis(pd.Index(keys)).row_a_day_early() if self.timeline.utc else None
            if row is not None:
                warn(
                    f"{self.name}: line {keys.index[row]} falls on a {keys.iloc[row]:%A} in UTC, "
                    "so the dates may be a day early. Give the market's zone, as in "
                    f"{spell_option('timezone', 'Asia/Tokyo')}.",
                    DataWarning,
                )
            keys = keys.dt.normalize()

        if not keys.is_unique:
            # A copy adds nothing, and nor does an empty row at a time that another row fills.
            is_copy = pd.concat([keys, values], axis=1, ignore_index=True).duplicated()
            is_empty = pd.DataFrame(values).isna().all(axis=1)
            is_repeat = is_copy | (is_empty & keys.isin(keys[~is_empty]))
            self.skipped["repeated"] = int(is_repeat.sum())
            values = values[~is_repeat]
            keys = keys[~is_repeat]
            _refuse_contradiction(pd.DataFrame(values), keys)

        if not keys.is_monotonic_increasing:
            is_newest_first = keys.is_monotonic_decreasing
            self.notes.append("newest first in the file" if is_newest_first else "rows sorted")

        name = None
        if self.dated:
            name = "timestamp" if self.intraday else "date"
        elif self.timeline.columns:
            name = self.timeline.columns[-1].name or None
        return values.set_axis(pd.Index(keys.to_numpy(), name=name)).sort_index()

    def check_periods(self, index: pd.Index, advice_on_gaps: str) -> None:
        """Warn of two rows in one period, and of long gaps."""
        if self.dated:
            axis = TimeAxis(index, self.name)
            axis.warn_of_repeated_periods()
            axis.warn_of_gaps(advice_on_gaps)

    def announce(self, index: pd.Index, what: str) -> None:
        """Say in one line what was read, what was skipped and what was guessed."""
        span = f"{describe_label(index[0])} to {describe_label(index[-1])}"
        if not self.dated:
            span = f"observations {span}" if self.timeline.columns else "no dates, in file order"

        counts = {**self.skipped, "empty or not data": self.n_skipped}
        total = sum(counts.values())
        skipped = f"{total:,} {'row' if total == 1 else 'rows'} skipped"
        reasons = [f"{count:,} {reason}" for reason, count in counts.items() if count]
        if reasons:
            skipped += f" ({', '.join(reasons)})"

        clauses = [f"Read {self.name}: {len(index):,} {what}, {span}", skipped, *self.notes]
        if self.timeline.utc:
            clauses.append("times in UTC")
        notice("; ".join(clauses) + ".")


def _refuse_contradiction(values: pd.DataFrame, keys: pd.Series) -> None:
    """Refuse two rows with one key, once mere repeats have been dropped."""
    if keys.is_unique:
        return
    second_line = keys.index[keys.duplicated()][0]
    key = keys[second_line]
    first_line = keys.index[keys == key][0]

    differs = values.loc[first_line].fillna(0) != values.loc[second_line].fillna(0)
    name = differs.idxmax()
    raise DataError(
        f"{describe_label(key)} appears twice with different values (a duplicate): "
        f"{values.at[first_line, name]:.12g} on line {first_line} and "
        f"{values.at[second_line, name]:.12g} on line {second_line}. Remove one of the lines or, "
        "if the file holds several series or vintages, choose one with ticker= (--ticker)."
    )


@contextmanager
def open_records(source: Source, options: ReaderOptions, bars: bool = False) -> Iterator[Records]:
    """Read one instrument's rows, and put the file's name on any error raised while they are used.

    ``bars`` are summed by day before any model sees them, so they may outnumber observations.
    """
    if isinstance(source, Records):
        with naming_errors(source.name):
            yield source.with_column(options.column)
        return
    with open_table(source, options, bars) as table:
        yield records_of(tickers.select_block(table, options), options, bars)


@contextmanager
def open_table(source: Source, options: ReaderOptions, bars: bool = False) -> Iterator[Table]:
    """Read a file's whole table, and put its name on any error raised while that is used."""
    file = loaded(source)
    with naming_errors(file.name):
        table = _load_table(file, options, one_series=not bars and options.ticker is None)

    advice = ""
    if table.code_page and not all(column.title.isascii() for column in table.columns):
        advice = (
            " The file is not UTF-8, so its names may be garbled: give its encoding, as in "
            f"{spell_option('encoding', 'gbk')}, cp1251 or shift_jis."
        )

    # Rows without a header take that of an earlier file, if they have as many columns. A column
    # that is empty in these rows has been dropped, but the others keep their places.
    header = table.columns
    titles = [] if options.usual is None else options.usual.header
    if header[-1].number == len(titles) and not any(column.title for column in header):
        header = [Column(column.position, titles[column.position]) for column in header]

    with naming_errors(file.name, advice):
        yield replace(table, name=file.name, columns=header, header=header)


def records_of(table: Table, options: ReaderOptions, bars: bool = False) -> Records:
    """Keep the rows or the columns of one instrument, and read when each row is."""
    ticker = options.ticker
    ticker_rows = None
    if ticker is None:
        table, ticker = tickers.drop_ticker_columns(table)
    elif ticker_rows := tickers.select_rows(table, ticker):
        table = ticker_rows

    if not bars:
        # Prices give one return fewer than they have rows.
        check_size(len(table.body) - 1)
    timeline = find_timeline(table, options)

    # The ticker's columns are chosen only now, since the dates' column does not name it.
    columns = excluding(table.columns, timeline.columns)
    if options.ticker is not None and ticker_rows is None:
        columns = tickers.select_columns(columns, options.ticker)
    if options.column is None:
        refuse_seasons_across([column.name for column in columns], pd.Index(timeline.keys))
    table = replace(table, columns=columns)
    return Records(**vars(table), timeline=timeline, options=options, ticker=ticker)


def read_grids(file: Loaded, options: ReaderOptions, one_series: bool) -> dict[str | None, Grid]:
    """Return a workbook's sheets by name, or any other file's one grid under ``None``.

    The first bytes tell the format, whatever the file's name. ``one_series`` is as in `read_text`.
    """
    content = file.content
    if isinstance(content, bytes) and content.startswith(binary.EXCEL_MAGIC):
        return binary.read_sheets(content, options.sheet)
    if options.sheet is not None:
        raise DataError("sheet= (--sheet) was given, but this is not an Excel workbook.")
    if isinstance(content, bytes) and content.startswith(binary.PARQUET_MAGIC):
        return {None: binary.read_parquet(content)}
    if isinstance(content, bytes) and binary.STATA_MAGIC.match(content):
        return {None: binary.read_stata(content)}
    return {None: read_text(content, options, one_series)}


def _load_table(file: Loaded, options: ReaderOptions, one_series: bool) -> Table:
    """Return a file's table: in a workbook, on the sheet asked for or the only one with a table."""
    grids = read_grids(file, options, one_series)
    if len(grids) == 1:
        sheet, grid = grids.popitem()
        # A later file of a series may be a holiday's, with no value at all.
        may_be_blank = options.usual is not None and sheet is None
        return replace(find_table(grid, may_be_blank), sheet=sheet)

    tables = {}
    for sheet, grid in grids.items():
        with suppress(DataError):
            table = find_table(grid)
            # A sheet of notes may hold a stray number or two.
            if len(table.body) > 2:
                tables[sheet] = table
    if len(tables) != 1:
        names = [str(sheet) for sheet in tables or grids]
        raise DataError(
            f"{'several' if tables else 'none'} of the sheets hold a table: {list_some(names)}. "
            f"Choose one, as in {spell_option('sheet', names[0] if names else 1)}."
        )
    sheet, table = tables.popitem()
    table.notes.append(f"sheet {sheet!r}")
    return replace(table, sheet=sheet)
