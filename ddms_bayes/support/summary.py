"""A summary that reads well in a terminal, in Jupyter and in a paper.

A `Summary` lists its sections once, and a function for each format writes a section's body.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from textwrap import fill
from typing import NamedTuple

import pandas as pd

from ddms_bayes.support.formatting import format_table
from ddms_bayes.support.markup import (
    column_blocks,
    latex_table,
    latex_text,
    markdown_table,
    markdown_text,
    printable,
)
from ddms_bayes.support.options import check_choice

# In a terminal, sentences wrap at this many characters. A table may be wider before it is split.
_SENTENCE_WIDTH = 88
_TABLE_WIDTH = 100
# What a page of LaTeX's article class holds, in characters and in rows.
_PAGE_WIDTH = 76
_PAGE_ROWS = 40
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
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Return the summary as it prints."""
        blocks = []
        for position, (heading, body) in enumerate(self._sections()):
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
        names_share = _longest_name(body) / _PAGE_WIDTH
        values_share = max(_MIN_VALUES_LINE_SHARE, _FACTS_LINE_SHARE - names_share)
        align = rf"lp{{{values_share:.2f}\linewidth}}"
        return latex_table(_facts_table(body), align, header=False)
    if isinstance(body, list):
        items = [rf"\item{{}} {latex_text(sentence)}" for sentence in body]
        return "\n".join([r"\begin{itemize}", *items, r"\end{itemize}"])

    # A tabular cannot break across pages, so a large table is cut into pieces that fit one.
    pieces = []
    for block in column_blocks(body, _PAGE_WIDTH):
        for first_row in range(0, len(block), _PAGE_ROWS):
            pieces.append(latex_table(block.iloc[first_row : first_row + _PAGE_ROWS]))
    return "\n\\par\\smallskip\\noindent\n".join(pieces)


def _longest_name(facts: Mapping[str, str]) -> int:
    return max((len(name) for name in facts), default=0)


def _facts_table(facts: Mapping[str, str]) -> pd.DataFrame:
    return pd.Series(facts, dtype=object).to_frame()
