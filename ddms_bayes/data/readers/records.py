"""A file's rows with their times: what the four readers share."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.readers.cells import numbers
from ddms_bayes.data.readers.cells.names import TIME_ROLES
from ddms_bayes.data.readers.formats import workbooks
from ddms_bayes.data.readers.formats.grid import share
from ddms_bayes.data.readers.formats.source import Source, load, source_name
from ddms_bayes.data.readers.formats.text import GUESSED_ENCODING, read_text
from ddms_bayes.data.readers.layout.columns import listing
from ddms_bayes.data.readers.layout.table import Column, Table, find_table
from ddms_bayes.data.readers.layout.tickers import select_block, select_columns, select_rows
from ddms_bayes.data.readers.layout.timeline import Timeline, find_timeline
from ddms_bayes.data.readers.options import Options, spell
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError, DataWarning, LimitError, notice, warn
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.summary import describe_label


@dataclass
class Records:
    """One instrument's rows. ``columns`` leaves out those that say when and which."""

    name: str
    table: Table
    timeline: Timeline
    columns: list[Column]
    options: Options
    skipped: dict[str, int] = field(default_factory=dict)

    @property
    def dated(self) -> bool:
        """Whether the rows have dates."""
        return self.timeline.keys.dtype.kind == "M"

    @cached_property
    def intraday(self) -> bool:
        """Whether most days have rows at several times."""
        return self.dated and TimeAxis(pd.Index(self.timeline.keys)).freq == INTRADAY

    def cells(self, column: Column) -> pd.Series:
        """Return a column's text, by line."""
        return self.table.cells[column.position]

    def numeric_columns(self) -> list[Column]:
        """Return the columns that hold mostly numbers, or are named for them and not empty."""
        found = []
        for column in self.columns:
            cells = self.cells(column)
            numeric = share(cells, numbers.NUMBER_LIKE)
            if column.role in TIME_ROLES:
                # A firm may be called Time, but a price is seldom whole.
                holds = self.dated and numeric > 0.5 and share(cells, r"\d+") < 0.5
            elif column.role in ("adjusted", "close", "price", "volume"):
                holds = numeric > 0 or share(cells, r".*\d.*") > share(cells, DATE_LIKE)
            else:
                holds = numeric > 0 and 2 * numeric >= 1 - share(cells, numbers.MISSING)
            if holds:
                found.append(column)
        return found

    def numbers(self, column: Column, cells: pd.Series | None = None) -> pd.Series:
        """Return a column's numbers, by line. ``cells`` stands in for its text."""
        cells = self.cells(column) if cells is None else cells
        # A column of numbers like 1,234 cannot settle its own decimal mark; its neighbours may.
        witnesses = [cells.head(500), cells, *(self.cells(c).head(500) for c in self.columns)]
        mark = (
            self.options.decimal
            or next(filter(None, map(numbers.evident_mark, witnesses)), None)
            or numbers.default_mark(cells, str(column), self.table.delimiter)
        )
        if mark == "," and "decimal commas" not in self.table.notes:
            self.table.notes.append("decimal commas")
        return numbers.parse_numbers(cells, str(column), mark)

    def drop_missing(self, values: pd.DataFrame, present: pd.Series, what: str) -> pd.DataFrame:
        """Keep the rows marked present, and count the others."""
        self.skipped[f"without {what}"] = int((~present).sum())
        return values[present]

    def in_order(self, values: pd.DataFrame) -> pd.DataFrame:
        """Sort rows, indexed by line, oldest first. Repeats go; contradictions are an error."""
        keys = self.timeline.keys.loc[values.index]
        if len(short := self.table.short.intersection(values.dropna(how="all").index)):
            warn(
                f"{self.name}: line {short[0]} has fewer cells than the others. Check that it is "
                "not cut short, and that its values are in the right columns.",
                DataWarning,
            )
        if self.dated and not self.intraday:
            self._check_calendar(keys)
            keys = keys.dt.normalize()
        if not keys.is_unique:
            empty = values.isna().all(axis=1)
            covered = empty & keys.isin(keys[~empty])
            repeated = covered | pd.concat([keys, values], axis=1, ignore_index=True).duplicated()
            self.skipped["repeated"] = int(repeated.sum())
            values, keys = values[~repeated], keys[~repeated]
            if not keys.is_unique:
                raise self._contradiction(values, keys)
        if not keys.is_monotonic_increasing:
            newest_first = keys.is_monotonic_decreasing
            self.table.notes.append("newest first in the file" if newest_first else "rows sorted")
        index = pd.Index(keys.to_numpy(), name=self._index_name())
        return values.set_axis(index).sort_index()

    def check_periods(self, index: pd.Index, advice: str) -> None:
        """Warn of two rows in one period, and of long gaps."""
        if self.dated:
            axis = TimeAxis(index, self.name)
            axis.warn_of_repeated_periods()
            axis.warn_of_gaps(advice)

    def _check_calendar(self, keys: pd.Series) -> None:
        if self.timeline.utc and (row := TimeAxis(pd.Index(keys)).early_row()) is not None:
            warn(
                f"{self.name}: line {keys.index[row]} falls on a {keys.iloc[row]:%A} in UTC, "
                "so the dates may be a day early. Give the market's zone, as in "
                f"{spell('timezone', 'Asia/Tokyo')}.",
                DataWarning,
            )

    def _index_name(self) -> str | None:
        if self.dated:
            return "timestamp" if self.intraday else "date"
        return (self.timeline.columns[-1].name or None) if self.timeline.columns else None

    def _contradiction(self, values: pd.DataFrame, keys: pd.Series) -> DataError:
        second = keys.index[keys.duplicated()][0]
        first = keys.index[keys == keys[second]][0]
        differs = (values.loc[first].fillna(0) != values.loc[second].fillna(0)).idxmax()
        return DataError(
            f"{describe_label(keys[second])} appears twice with different values (a duplicate): "
            f"{values.at[first, differs]:.12g} on line {first} and "
            f"{values.at[second, differs]:.12g} on line {second}. Remove one of the lines or, if "
            "the file holds several series, choose one with ticker= (--ticker)."
        )

    def announce(self, index: pd.Index, what: str) -> None:
        """Say in one line what was read."""
        span = f"{describe_label(index[0])} to {describe_label(index[-1])}"
        if not self.dated:
            span = f"observations {span}" if self.timeline.columns else "no dates, in file order"
        counts = {**self.skipped, "empty or not data": self.table.skipped}
        reasons = ", ".join(f"{count:,} {why}" for why, count in counts.items() if count)
        total = sum(counts.values())
        skipped = f"{total:,} row{'s' * (total != 1)} skipped" + (f" ({reasons})" if total else "")
        notes = self.table.notes + ["times in UTC"] * self.timeline.utc
        notice(
            "; ".join([f"Read {self.name}: {len(index):,} {what}, {span}", skipped, *notes]) + "."
        )


@contextmanager
def open_records(source: Source, options: Options, bars: bool = False) -> Iterator[Records]:
    """Read a file's rows, and put its name on any error raised while they are in use.

    ``bars`` are summed by day before any model sees them, so they may outnumber observations.
    """
    name = source_name(source)
    one_series = not bars and options.ticker is None
    notes: list[str] = []
    try:
        table = _load_table(source, options, one_series)
        notes = table.notes if not all(c.title.isascii() for c in table.columns) else []
        table = select_block(table, options)
        chosen = select_rows(table, options.ticker)
        table = chosen or table
        if not bars:
            check_size(len(table.cells) - 1)
        timeline = find_timeline(table, options)
        columns = [column for column in table.columns if column not in timeline.columns]
        if chosen is None and options.ticker is not None:
            columns = select_columns(columns, options.ticker)
        yield Records(name, table, timeline, columns, options)
    except (DataError, LimitError) as error:
        advice = ""
        if GUESSED_ENCODING in notes:
            advice = (
                " The file is not UTF-8, so its names may be garbled: give its encoding, as in "
                f"{spell('encoding', 'gbk')}, cp1251 or shift_jis."
            )
        kind = LimitError if isinstance(error, LimitError) else DataError
        raise kind(f"{name}: {error}{advice}") from None


def _load_table(source: Source, options: Options, one_series: bool) -> Table:
    content = load(source)
    if isinstance(content, bytes) and content.startswith(workbooks.EXCEL_MAGIC):
        return _choose_sheet(content, options)
    if options.sheet is not None:
        raise DataError("sheet= (--sheet) was given, but this is not an Excel workbook.")
    if isinstance(content, bytes) and content.startswith(workbooks.PARQUET_MAGIC):
        return find_table(workbooks.read_parquet(content))
    if isinstance(content, bytes) and workbooks.STATA_MAGIC.match(content):
        return find_table(workbooks.read_stata(content))
    return find_table(read_text(content, options, one_series))


def _choose_sheet(content: bytes, options: Options) -> Table:
    grids = workbooks.read_sheets(content, options.sheet)
    if len(grids) == 1:
        return find_table(*grids.values())
    tables = {}
    for name, grid in grids.items():
        # Sheets of notes hold no table, or only a stray number or two.
        with suppress(DataError):
            if len((table := find_table(grid)).cells) > 2:
                tables[name] = table
    if len(tables) != 1:
        names = list(tables or grids)
        raise DataError(
            f"{'several' if tables else 'none'} of the sheets hold a table: {listing(names)}. "
            f"Choose one, as in {spell('sheet', names[0] if names else 1)}."
        )
    name, table = tables.popitem()
    table.notes.append(f"sheet {name!r}")
    return table
