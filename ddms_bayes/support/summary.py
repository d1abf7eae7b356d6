"""A summary that reads well in a terminal, in Jupyter and in a paper.

A `Summary` lists its sections once, and a function for each format writes a section's body.
"""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from textwrap import fill
from typing import NamedTuple

import pandas as pd

from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.console import for_console
from ddms_bayes.support.export import html_document, save_table, table_rows, write_file
from ddms_bayes.support.formatting import format_table
from ddms_bayes.support.markup import (
    PAGE_WIDTH,
    column_blocks,
    latex_document,
    latex_pages,
    latex_table,
    latex_text,
    markdown_table,
    markdown_text,
    printable,
)
from ddms_bayes.support.options import check_choice
from ddms_bayes.support.table_formats import TableFormat, table_format
from ddms_bayes.support.text import to_csv

# In a terminal, sentences wrap at this many characters. A table may be wider before it is split.
_SENTENCE_WIDTH = 88
_TABLE_WIDTH = 100
# In LaTeX, the share of a line that facts' names and values fill. The rest is left for padding.
_FACTS_LINE_SHARE = 0.92
# The values keep this share of the line, however long the names are.
_MIN_VALUES_LINE_SHARE = 0.3

# Facts by name, a table of text, or sentences.
type _Body = dict[str, str] | pd.DataFrame | list[str]


class _SummarySection(NamedTuple):
    heading: str
    body: _Body


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A result in words and tables. Print it, or leave it last in a notebook's cell.

    Attributes
    ----------
    title : str
    facts : mapping of str to str
    tables : mapping of str to DataFrame
    notes : sequence of str
        Whatever needs care.
    findings : sequence of str
        What the data say, shown after the first table.
    shown : mapping of str to (str, DataFrame)
        A heading and a table of text, to show in the place of one of the ``tables``.
    details : sequence of str
        The ``facts`` that are shown after the tables.
    """

    title: str
    facts: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[str] = ()
    findings: Sequence[str] = ()
    shown: Mapping[str, tuple[str, pd.DataFrame]] = field(default_factory=dict)
    details: Sequence[str] = ()

    def __repr__(self) -> str:
        return self._text(spell=for_console)

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Return the summary as it prints where Greek letters can be shown."""
        return self._text(spell=str)

    def _text(self, spell: Callable[[str], str]) -> str:
        blocks = []
        for position, section in enumerate(self._sections()):
            # Spelling comes first, since it changes the widths.
            heading = spell(section.heading)
            body = _spelt(section.body, spell)
            underline = "=" if position == 0 else "-"
            lines = [heading, underline * len(heading), *_text_lines(body)]
            blocks.append("\n".join(lines))
        return "\n\n".join(blocks)

    def as_html(self) -> str:
        """Return the summary as Jupyter shows it."""
        blocks = []
        for position, (heading, body) in enumerate(self._sections()):
            tag = "h4" if position == 0 else "h5"
            blocks.append(f"<{tag}>{escape(heading)}</{tag}>")
            blocks.append(_html_body(body))
        # The classes stop MathJax from reading a user's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'

    def as_latex(self, table: str | None = None) -> str:
        """Return LaTeX for a document that loads the booktabs package.

        Parameters
        ----------
        table : str, optional
            One of the `tables`, to get its bare ``tabular``. By default, the whole summary.
        """
        if table is not None:
            return latex_table(self._table_section(table).body)
        blocks = [_latex_section(heading, body) for heading, body in self._sections()]
        return "\n\n".join(blocks) + "\n"

    def as_markdown(self, table: str | None = None) -> str:
        """Return Markdown, with pipe tables.

        Parameters
        ----------
        table : str, optional
            One of the `tables`, to get it alone. By default, the whole summary.
        """
        if table is not None:
            return markdown_table(self._table_section(table).body)
        blocks = []
        for position, (heading, body) in enumerate(self._sections()):
            hashes = "##" if position == 0 else "###"
            blocks.append(f"{hashes} {markdown_text(heading)}")
            blocks.append(_markdown_body(body))
        return "\n\n".join(blocks) + "\n"

    def as_csv(self, table: str | None = None) -> str:
        """Return CSV with every digit, in which a spreadsheet finds no formula.

        Parameters
        ----------
        table : str, optional
            One of the `tables`, to get it alone. By default the words, and each table below them.
        """
        if table is None:
            return self._delimited(",")
        text = io.StringIO()
        to_csv(self._table(table), text, lineterminator="\n")
        return text.getvalue()

    def save(self, path: FilePath, table: str | None = None) -> None:
        """Write the summary in the format of the file's ending.

        Parameters
        ----------
        path : str or Path
            ``.xlsx`` has a sheet for the words and one for each table. It keeps every digit, as do
            ``.csv`` and ``.tsv``. ``.txt``, ``.md``, ``.html`` and ``.tex`` are as it prints. The
            last is a whole document for pdflatex.
        table : str, optional
            One of the `tables`, to write it alone, as `save_table` does.
        """
        if table is not None:
            save_table(self._table(table), path)
        elif Path(path).suffix.lower() == ".txt":
            write_file(path, self.as_text() + "\n")
        else:
            write_file(path, self._file_content(table_format(path)))

    def _file_content(self, file_format: TableFormat) -> str | bytes:
        match file_format:
            case "csv" | "tsv":
                # Without the byte-order mark, Excel garbles Greek letters.
                return self._delimited("," if file_format == "csv" else "\t").encode("utf-8-sig")
            case "excel":
                from ddms_bayes.support.workbook import workbook_bytes

                sheets = {name: table_rows(table) for name, table in self.tables.items()}
                return workbook_bytes({"Summary": self._rows_of_words(), **sheets})
            case "latex":
                return latex_document(self.as_latex())
            case "markdown":
                return self.as_markdown()
            case "html":
                return html_document(self.as_html())

    def _rows_of_words(self) -> list[list[object]]:
        """Return all but the tables, as a spreadsheet's rows."""
        rows: list[list[object]] = [[self.title]]
        rows += [[name, text] for name, text in self.facts.items()]
        rows += [["Finding", sentence] for sentence in self.findings]
        rows += [["Note", sentence] for sentence in self.notes]
        return rows

    def _delimited(self, separator: str) -> str:
        rows = self._rows_of_words()
        for name, table in self.tables.items():
            rows += [[], [name], *table_rows(table)]
        width = max(len(row) for row in rows)
        grid = pd.DataFrame([row + [None] * (width - len(row)) for row in rows], dtype=object)

        text = io.StringIO()
        to_csv(grid, text, sep=separator, header=False, index=False, lineterminator="\n")
        return text.getvalue()

    def _table(self, name: str) -> pd.DataFrame:
        check_choice("table", name, list(self.tables))
        return self.tables[name]

    def _sections(self) -> list[_SummarySection]:
        """Return the title's section, and then those that are not empty, in the order shown."""
        main_facts = {name: text for name, text in self.facts.items() if name not in self.details}
        details = {name: text for name, text in self.facts.items() if name in self.details}
        tables = [self._table_section(name) for name in self.tables]
        later_sections = [
            *tables[:1],
            _SummarySection("What the data say", list(self.findings)),
            *tables[1:],
            _SummarySection("Estimation", details),
            _SummarySection("Notes", list(self.notes)),
        ]
        not_empty = [section for section in later_sections if len(section.body) > 0]
        return [_SummarySection(self.title, main_facts), *not_empty]

    def _table_section(self, name: str) -> _SummarySection:
        check_choice("table", name, list(self.tables))
        if name in self.shown:
            heading, table = self.shown[name]
            return _SummarySection(heading, format_table(table))
        return _SummarySection(name, format_table(self.tables[name]))


def _spelt(body: _Body, spell: Callable[[str], str]) -> _Body:
    """Return a body with each of its texts passed through ``spell``."""

    def spell_text(label: object) -> object:
        return spell(label) if isinstance(label, str) else label

    if isinstance(body, dict):
        return {spell(name): spell(str(value)) for name, value in body.items()}
    if isinstance(body, list):
        return [spell(sentence) for sentence in body]
    table = body.map(spell_text).rename(index=spell_text, columns=spell_text)
    return table.rename_axis(index=spell_text, columns=spell_text)


def _text_lines(body: _Body) -> list[str]:
    if isinstance(body, dict):
        width = _longest_name(body)
        return [f"{name:<{width}}  {printable(value)}" for name, value in body.items()]
    if isinstance(body, list):
        bullets = [f"- {printable(sentence)}" for sentence in body]
        return [fill(bullet, _SENTENCE_WIDTH, subsequent_indent="  ") for bullet in bullets]

    table = body.rename(index=printable, columns=printable)
    text = "\n\n".join(block.to_string() for block in column_blocks(table, _TABLE_WIDTH))
    return [line.rstrip() for line in text.split("\n")]


def _html_body(body: _Body) -> str:
    if isinstance(body, dict):
        return _facts_table(body).to_html(header=False, border=0)
    if isinstance(body, list):
        items = "".join(f"<li>{escape(sentence)}</li>" for sentence in body)
        return f"<ul>{items}</ul>"
    return body.to_html(border=0)


def _markdown_body(body: _Body) -> str:
    if isinstance(body, dict):
        body = [f"{name}: {value}" for name, value in body.items()]
    if isinstance(body, list):
        return "\n".join(f"- {markdown_text(line)}" for line in body)
    return markdown_table(body)


def _latex_section(heading: str, body: _Body) -> str:
    style = r"\small\setlength{\tabcolsep}{4pt}"
    if not isinstance(body, list):
        style += r"\noindent"
    lines = [
        rf"\subsubsection*{{{latex_text(heading)}}}",
        "{" + style,
        _latex_body(body) + r"\par}",
    ]
    return "\n".join(lines)


def _latex_body(body: _Body) -> str:
    if isinstance(body, dict):
        names_share = _longest_name(body) / PAGE_WIDTH
        values_share = max(_MIN_VALUES_LINE_SHARE, _FACTS_LINE_SHARE - names_share)
        align = rf"lp{{{values_share:.2f}\linewidth}}"
        return latex_table(_facts_table(body), align, header=False)
    if isinstance(body, list):
        items = [rf"\item{{}} {latex_text(sentence)}" for sentence in body]
        return "\n".join([r"\begin{itemize}", *items, r"\end{itemize}"])
    return latex_pages(body)


def _longest_name(facts: Mapping[str, str]) -> int:
    return max((len(name) for name in facts), default=0)


def _facts_table(facts: Mapping[str, str]) -> pd.DataFrame:
    return pd.Series(facts, dtype=object).to_frame()
