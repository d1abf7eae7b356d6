"""A summary that reads well in a terminal, in Jupyter and in a paper."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time
from html import escape
from textwrap import fill
from typing import Any

import pandas as pd

from ddms_bayes.support.markup import (
    column_blocks,
    latex_table,
    latex_text,
    markdown_table,
    markdown_text,
    printable,
)
from ddms_bayes.support.options import check_choice

_WIDTH, _TABLE_WIDTH = 88, 100
# What a page of LaTeX's article class holds, in characters and in rows.
_PAGE_WIDTH, _PAGE_ROWS = 76, 40

# Facts by name, a table of text, or sentences.
type Section = dict[str, str] | pd.DataFrame | list[str]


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

    def _table(self, name: str) -> tuple[str, pd.DataFrame]:
        check_choice("table", name, list(self.tables))
        heading, table = self.shown.get(name, (name, self.tables[name]))
        return heading, format_table(table)

    def _sections(self) -> Iterator[tuple[str, Section]]:
        yield self.title, {k: x for k, x in self.facts.items() if k not in self.details}
        tables = [self._table(name) for name in self.tables]
        later: list[tuple[str, Section]] = [
            *tables[:1],
            ("What the data say", list(self.findings)),
            *tables[1:],
            ("Estimation", {k: x for k, x in self.facts.items() if k in self.details}),
            ("Notes", list(self.notes)),
        ]
        yield from (section for section in later if len(section[1]))

    def __repr__(self) -> str:
        blocks: list[str] = []
        for heading, content in self._sections():
            if isinstance(content, dict):
                width = max(map(len, content), default=0)
                lines = [f"{name:<{width}}  {printable(value)}" for name, value in content.items()]
            elif isinstance(content, list):
                lines = [fill(f"- {printable(x)}", _WIDTH, subsequent_indent="  ") for x in content]
            else:
                parts = column_blocks(
                    content.rename(printable).rename(columns=printable), _TABLE_WIDTH
                )
                lines = [x.rstrip() for x in "\n\n".join(p.to_string() for p in parts).split("\n")]
            blocks.append("\n".join([heading, ("-" if blocks else "=") * len(heading), *lines]))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        blocks: list[str] = []
        for heading, content in self._sections():
            size = 5 if blocks else 4
            blocks.append(f"<h{size}>{escape(heading)}</h{size}>")
            if isinstance(content, dict):
                blocks.append(_as_table(content).to_html(header=False, border=0))
            elif isinstance(content, list):
                blocks.append(f"<ul>{''.join(f'<li>{escape(x)}</li>' for x in content)}</ul>")
            else:
                blocks.append(content.to_html(border=0))
        # The classes stop MathJax from reading a user's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'

    def as_text(self) -> str:
        """Return the summary as it prints."""
        return repr(self)

    def as_html(self) -> str:
        """Return the summary as Jupyter shows it."""
        return self._repr_html_()

    def as_latex(self, table: str | None = None) -> str:
        """Return LaTeX for a document that loads the booktabs package.

        Parameters
        ----------
        table : str, optional
            One of the `tables`, to get its bare ``tabular``. By default, the whole summary.
        """
        if table is not None:
            return latex_table(self._table(table)[1])
        blocks = []
        for heading, content in self._sections():
            if isinstance(content, dict):
                share = max(0.3, 0.92 - max(map(len, content), default=0) / _PAGE_WIDTH)
                align = rf"lp{{{share:.2f}\linewidth}}"
                parts = [latex_table(_as_table(content), align, header=False)]
            elif isinstance(content, list):
                items = (rf"\item{{}} {latex_text(sentence)}" for sentence in content)
                parts = ["\n".join([r"\begin{itemize}", *items, r"\end{itemize}"])]
            else:
                parts = [
                    latex_table(block.iloc[row : row + _PAGE_ROWS])
                    for block in column_blocks(content, _PAGE_WIDTH)
                    for row in range(0, len(block), _PAGE_ROWS)
                ]
            body = "\n\\par\\smallskip\\noindent\n".join(parts)
            start = "" if isinstance(content, list) else r"\noindent"
            blocks.append(
                f"\\subsubsection*{{{latex_text(heading)}}}\n{{\\small\\setlength{{\\tabcolsep}}{{4pt}}{start}\n{body}\\par}}"
            )
        return "\n\n".join(blocks) + "\n"

    def as_markdown(self, table: str | None = None) -> str:
        """Return Markdown, with pipe tables.

        Parameters
        ----------
        table : str, optional
            One of the `tables`, to get it alone. By default, the whole summary.
        """
        if table is not None:
            return markdown_table(self._table(table)[1])
        blocks: list[str] = []
        for heading, content in self._sections():
            blocks.append(f"{'###' if blocks else '##'} {markdown_text(heading)}")
            if isinstance(content, dict):
                content = [f"{name}: {value}" for name, value in content.items()]
            if isinstance(content, list):
                blocks.append("\n".join(f"- {markdown_text(line)}" for line in content))
            else:
                blocks.append(markdown_table(content))
        return "\n\n".join(blocks) + "\n"


def _as_table(facts: Mapping[str, str]) -> pd.DataFrame:
    return pd.Series(facts, dtype=object).to_frame()


def interleaved(above: pd.DataFrame, below: pd.DataFrame) -> pd.DataFrame:
    """Return a table of text with each row of another under its own, unless that is empty."""
    both = pd.concat([above, below.rename(lambda label: "")])
    both = both.iloc[[k + half for k in range(len(above)) for half in (0, len(above))]]
    return both[(both != "").any(axis=1)]


def format_number(value: float) -> str:
    """Return a number to three figures, or whole from 100 on."""
    if pd.isna(value):
        return "-"
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e7 else f"{value:#.3g}" if value else "0"


def format_pvalue(value: float) -> str:
    """Return a p-value to three decimals."""
    return "-" if pd.isna(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def format_table(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table's numbers as text, to four decimals or three figures."""
    return table.map(_cell)


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if pd.isna(value):
        return "-"
    if value == 0 or 0.01 <= abs(value) < 1000:
        return f"{value:.4f}"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"


def describe_label(label: Any) -> str:
    """Return an index label as text, without the midnight of a date."""
    if isinstance(label, datetime) and label is not pd.NaT and label.time() == time():
        return str(label).partition(" ")[0]
    return str(label).removesuffix(" 00:00:00").strip()


def describe_sample(y: pd.Series) -> str:
    """Return a series' name, size and span in one line."""
    name = "" if y.name is None else f"{y.name}: "
    gaps = f" and {y.isna().sum():,} missing" if y.hasnans else ""
    first, last = describe_label(y.index[0]), describe_label(y.index[-1])
    return f"{name}{y.count():,} observations{gaps}, {first} to {last}"
