"""A file's rows with their times, and what every reader does with them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from ddms_bayes.data.axis import INTRADAY, TimeAxis
from ddms_bayes.data.origin import FileLayout
from ddms_bayes.data.readers.cells.names import TIME_ROLES
from ddms_bayes.data.readers.cells.numbers import (
    MISSING,
    NUMBER_LIKE,
    default_mark,
    evident_mark,
    parse_numbers,
)
from ddms_bayes.data.readers.layout.columns import Column
from ddms_bayes.data.readers.layout.table import Table
from ddms_bayes.data.readers.layout.timeline import Timeline
from ddms_bayes.data.readers.options import DecimalMark, ReaderOptions
from ddms_bayes.data.readers.wording import spell_option
from ddms_bayes.data.spelling.patterns import WHOLE_NUMBER, share_matching
from ddms_bayes.data.spelling.stamps import DATE_LIKE
from ddms_bayes.errors import DataError, DataWarning, notice, warn
from ddms_bayes.support.formatting import describe_label

# "1.2M", or any other text with a digit.
_HAS_DIGIT = r".*\d.*"
# The first rows of a column usually settle its decimal mark. The number is a tuning choice.
_MARK_SAMPLE_ROWS = 500


@dataclass
class Records:
    """One instrument's rows.

    Attributes
    ----------
    name
        The file's name, for messages.
    table, timeline
        The rows as text, and when each of them is.
    columns
        The columns that may hold values: not those that say when a row is, or of what.
    options
        What the user has said about the file.
    header
        All the file's columns, those of other instruments too.
    ticker, sheet
        The instrument and the workbook's sheet, if they have names.
    skipped
        The number of rows that were left out, by the reason to announce.
    """

    name: str
    table: Table
    timeline: Timeline
    columns: list[Column]
    options: ReaderOptions
    header: list[Column]
    ticker: str | None = None
    sheet: str | None = None
    skipped: dict[str, int] = field(default_factory=dict)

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

    @property
    def notes(self) -> list[str]:
        """The guesses made so far, which `announce` reports."""
        return self.table.notes

    # What a later file needs to know

    def key_of(self, column: Column) -> str | int:
        """Return what finds a column again: its title, or its number if that does not."""
        n_namesakes = sum(other.title == column.title for other in self.header)
        return column.title if column.title and n_namesakes <= 1 else column.number

    def layout(self, named: Sequence[Column] = ()) -> FileLayout:
        """Return the file's form. ``named`` are columns that have got names from their values."""
        titles = {column.position: column.title for column in [*self.header, *named]}
        options = {name: value for name, value in vars(self.options).items() if name != "usual"}
        date_columns = self.timeline.columns
        found_mark: DecimalMark = "," if "decimal commas" in self.notes else "."
        return FileLayout(
            options={name: _plain(value) for name, value in options.items() if value is not None},
            header=[titles.get(position, "") for position in range(max(titles) + 1)],
            date_column=self.key_of(date_columns[0]) if len(date_columns) == 1 else None,
            ticker=None if self.ticker is None else str(self.ticker),
            sheet=self.sheet,
            delimiter=self.table.delimiter,
            decimal=self.options.decimal or found_mark,
            stamps=self.timeline.stamps,
            intraday=self.intraday,
        )

    # From text to numbers

    def cells(self, column: Column) -> pd.Series:
        """Return a column's text, by line."""
        return self.table.cells(column)

    def numeric_columns(self) -> list[Column]:
        """Return the columns that hold mostly numbers, or are named for them and not empty."""
        return [column for column in self.columns if self._is_numeric(column)]

    def _is_numeric(self, column: Column) -> bool:
        cells = self.cells(column)
        share_numbers = share_matching(cells, NUMBER_LIKE)

        if column.role in TIME_ROLES:
            # A firm may be called Time, but a price is seldom whole.
            return self.dated and share_numbers > 0.5 and share_matching(cells, WHOLE_NUMBER) < 0.5

        if column.role in ("adjusted", "close", "price", "volume"):
            if share_numbers > 0:
                return True
            # Digits that are not dates are numbers in some spelling that is not known.
            return share_matching(cells, _HAS_DIGIT) > share_matching(cells, DATE_LIKE)

        if share_numbers == 0:
            return False
        share_present = 1 - share_matching(cells, MISSING)
        return share_numbers >= share_present / 2

    def numbers(self, column: Column, cells: pd.Series | None = None) -> pd.Series:
        """Return a column's numbers, by line. ``cells`` stands in for its text."""
        if cells is None:
            cells = self.cells(column)
        mark = self.options.decimal or self._guess_decimal_mark(column, cells)
        if mark == "," and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        return parse_numbers(cells, str(column), mark)

    def _guess_decimal_mark(self, column: Column, cells: pd.Series) -> DecimalMark:
        for evidence in self._evidence_of_mark(cells):
            mark = evident_mark(evidence)
            if mark is not None:
                return mark
        usual = self.options.usual
        # A program that parts the cells differently may well write its numbers differently too.
        if usual is not None and usual.decimal and usual.delimiter == self.table.delimiter:
            return usual.decimal
        return default_mark(cells, str(column), self.table.delimiter)

    def _evidence_of_mark(self, cells: pd.Series) -> Iterator[pd.Series]:
        yield cells.head(_MARK_SAMPLE_ROWS)
        yield cells
        # A column of numbers like 1,234 cannot settle its own decimal mark; its neighbours may.
        for neighbour in self.columns:
            yield self.cells(neighbour).head(_MARK_SAMPLE_ROWS)

    # From lines to dates

    def present_in_order(
        self, values: pd.DataFrame, is_present: pd.Series, what: str, column: Column
    ) -> pd.DataFrame:
        """Return `in_order` of the rows that are marked present, and count the others.

        ``what`` is what those others lack, such as "a price". If all do, ``column`` is blamed.
        """
        if not is_present.any():
            raise DataError(f"column {column} has no values.")
        self.skipped[f"without {what}"] = int((~is_present).sum())
        return self.in_order(values[is_present])

    def series_in_order(self, values: pd.Series) -> pd.Series:
        """Return `in_order` of one column of values."""
        return self.in_order(values.to_frame()).iloc[:, 0]

    def in_order(self, values: pd.DataFrame) -> pd.DataFrame:
        """Index rows by their time in place of their line, and sort them oldest first.

        A repeated row is dropped. Two rows with one time and different values are an error.
        """
        self._warn_of_short_lines(values)
        keys = self.timeline.keys.loc[values.index]
        if self.dated and not self.intraday:
            self._warn_of_early_dates(keys)
            keys = keys.dt.normalize()

        if not keys.is_unique:
            is_repeat = _is_repeat(values, keys)
            self.skipped["repeated"] = int(is_repeat.sum())
            values = values[~is_repeat]
            keys = keys[~is_repeat]
            _refuse_contradiction(values, keys)

        if not keys.is_monotonic_increasing:
            is_newest_first = keys.is_monotonic_decreasing
            self.notes.append("newest first in the file" if is_newest_first else "rows sorted")
        index = pd.Index(keys.to_numpy(), name=self._index_name())
        return values.set_axis(index).sort_index()

    def _index_name(self) -> str | None:
        if self.dated:
            return "timestamp" if self.intraday else "date"
        if self.timeline.columns:
            return self.timeline.columns[-1].name or None
        return None

    # Warnings and the announcement

    def _warn_of_short_lines(self, values: pd.DataFrame) -> None:
        lines_with_values = values.dropna(how="all").index
        short_lines = self.table.short_lines.intersection(lines_with_values)
        if not short_lines.empty:
            warn(
                f"{self.name}: line {short_lines[0]} has fewer cells than the others. Check that "
                "it is not cut short, and that its values are in the right columns.",
                DataWarning,
            )

    def _warn_of_early_dates(self, times: pd.Series) -> None:
        """Warn if midnights east of Greenwich, written in UTC, seem to fall on the day before."""
        if not self.timeline.utc:
            return
        row = TimeAxis(pd.Index(times)).row_a_day_early()
        if row is not None:
            warn(
                f"{self.name}: line {times.index[row]} falls on a {times.iloc[row]:%A} in UTC, "
                "so the dates may be a day early. Give the market's zone, as in "
                f"{spell_option('timezone', 'Asia/Tokyo')}.",
                DataWarning,
            )

    def check_periods(self, index: pd.Index, advice_on_gaps: str) -> None:
        """Warn of two rows in one period, and of long gaps."""
        if self.dated:
            axis = TimeAxis(index, self.name)
            axis.warn_of_repeated_periods()
            axis.warn_of_gaps(advice_on_gaps)

    def announce(self, index: pd.Index, what: str) -> None:
        """Say in one line what was read, what was skipped and what was guessed."""
        clauses = [
            f"Read {self.name}: {len(index):,} {what}, {self._describe_span(index)}",
            self._describe_skipped(),
            *self.notes,
        ]
        if self.timeline.utc:
            clauses.append("times in UTC")
        notice("; ".join(clauses) + ".")

    def _describe_span(self, index: pd.Index) -> str:
        span = f"{describe_label(index[0])} to {describe_label(index[-1])}"
        if self.dated:
            return span
        if self.timeline.columns:
            return f"observations {span}"
        return "no dates, in file order"

    def _describe_skipped(self) -> str:
        counts = {**self.skipped, "empty or not data": self.table.n_skipped}
        total = sum(counts.values())
        if total == 0:
            return "0 rows skipped"
        rows = "row" if total == 1 else "rows"
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
        return f"{total:,} {rows} skipped ({reasons})"


def _plain(option: str | int) -> str | int:
    """Return an option as JSON can hold it. NumPy's numbers pass for Python's elsewhere."""
    return option if isinstance(option, str | bool) else int(option)


def _is_repeat(values: pd.DataFrame, keys: pd.Series) -> pd.Series:
    """Mark the rows that add nothing: copies, and empty rows at a time that another row fills."""
    is_copy = pd.concat([keys, values], axis=1, ignore_index=True).duplicated()
    is_empty = values.isna().all(axis=1)
    is_filled_elsewhere = is_empty & keys.isin(keys[~is_empty])
    return is_filled_elsewhere | is_copy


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
        "if the file holds several series, choose one with ticker= (--ticker)."
    )
