"""A summary that reads well in a terminal and in Jupyter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from html import escape
from textwrap import fill
from typing import Any

import pandas as pd

_WIDTH = 88


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A result in words and tables. Print it, or leave it last in a notebook's cell.

    Attributes
    ----------
    title : str
    facts : mapping of str to str
    tables : mapping of str to DataFrame
    notes : sequence of str
    """

    title: str
    facts: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0)
        blocks = [
            f"{self.title}\n{'=' * len(self.title)}",
            *(f"{name:<{width}}  {_printable(value)}" for name, value in self.facts.items()),
        ]
        for name, table in self.tables.items():
            blocks.append(f"\n{name}\n{'-' * len(name)}\n{format_table(table).to_string()}")
        if self.notes:
            blocks.append("\nNotes\n-----")
            blocks += [fill(f"- {note}", _WIDTH, subsequent_indent="  ") for note in self.notes]
        return "\n".join(blocks)

    def _repr_html_(self) -> str:
        facts = pd.Series(self.facts, dtype=object).to_frame()
        blocks = [f"<h4>{escape(self.title)}</h4>", facts.to_html(header=False, border=0)]
        for name, table in self.tables.items():
            blocks += [f"<h5>{escape(name)}</h5>", format_table(table).to_html(border=0)]
        if self.notes:
            blocks.append(f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in self.notes)}</ul>")
        # The classes stop MathJax from reading a user's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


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
