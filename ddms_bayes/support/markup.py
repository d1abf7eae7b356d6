"""Text and tables of text in LaTeX and in Markdown."""

import math
import re

import pandas as pd

from ddms_bayes.errors import DDMSWarning, warn
from ddms_bayes.support.latex_characters import latex_characters

# What a page of LaTeX's article class holds, in characters and in rows.
PAGE_WIDTH = 76
_PAGE_ROWS = 40
# The smallest installations of TeX lack booktabs, so plain rules stand in for its own.
_LATEX_PREAMBLE = r"""\documentclass{article}
\IfFileExists{booktabs.sty}{\usepackage{booktabs}}
  {\def\toprule{\hline}\def\midrule{\hline}\def\bottomrule{\hline}}
"""
# A hyphen before a digit, unless it is inside a word or a date.
_MINUS_SIGN = re.compile(r"(?<![\w-])-(?=\d)")
_MARKDOWN_MARKUP = re.compile(
    r"[\\`*_|$~]"  # Emphasis, code, tables and mathematics.
    r"|<(?=\S)"  # An HTML tag.
    r"|\](?=\()"  # A link.
    r"|&(?=#?\w+;)"  # An HTML entity.
)
# The rule under a pipe table's header needs room for a colon and some dashes.
_MIN_MARKDOWN_COLUMN_WIDTH = 3


def printable(text: object) -> str:
    """Return text on one line, without control characters."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def latex_text(text: object) -> str:
    """Return text that pdfLaTeX sets as it is written, with true minus signs."""
    escaped, unknown = latex_characters(printable(text))
    if unknown:
        warn(
            f"pdfLaTeX cannot set {' '.join(dict.fromkeys(unknown))}, so Unicode's numbers stand "
            "in their place. Use a name in Latin or Greek letters.",
            DDMSWarning,
        )
    return _MINUS_SIGN.sub("$-$", escaped)


def markdown_text(text: object) -> str:
    """Return text in which Markdown finds no markup."""
    return _MARKDOWN_MARKUP.sub(r"\\\g<0>", printable(text))


def latex_table(table: pd.DataFrame, align: str | None = None, header: bool = True) -> str:
    """Return a ``tabular`` with the rules of the booktabs package.

    ``align`` is its column specification. By default labels go left and cells go right.
    """
    align = align or "l" + "r" * table.shape[1]
    header_row, *body_rows = _rows(table)

    lines = [rf"\begin{{tabular}}{{{align}}}", r"\toprule"]
    if header:
        lines += [_latex_row(header_row), r"\midrule"]
    lines += [_latex_row(row) for row in body_rows]
    lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines)


def latex_pages(table: pd.DataFrame) -> str:
    """Return a table of text in pieces that each fit a page, since a ``tabular`` cannot break."""
    pieces = []
    for block in column_blocks(table, PAGE_WIDTH):
        for first_row in range(0, max(len(block), 1), _PAGE_ROWS):
            pieces.append(latex_table(block.iloc[first_row : first_row + _PAGE_ROWS]))
    return "\n\\par\\smallskip\\noindent\n".join(pieces)


def latex_document(body: str) -> str:
    """Return a whole document, which pdflatex compiles."""
    return f"{_LATEX_PREAMBLE}\\begin{{document}}\n{body}\n\\end{{document}}\n"


def _latex_row(cells: list[str]) -> str:
    row = " & ".join(latex_text(cell) for cell in cells)
    # After the end of the row before, LaTeX would read a bracket or a star as an option.
    if row.lstrip().startswith(("[", "*")):
        row = "{}" + row
    return row + r" \\"


def markdown_table(table: pd.DataFrame) -> str:
    """Return a pipe table, padded so that it also reads as plain text."""
    rows = [[markdown_text(cell) for cell in row] for row in _rows(table)]
    widths = [max(width, _MIN_MARKDOWN_COLUMN_WIDTH) for width in _column_widths(rows)]
    label_width, *cell_widths = widths

    # The colons align the labels to the left, and the cells to the right.
    rule = [":".ljust(label_width, "-")]
    rule += [":".rjust(width, "-") for width in cell_widths]
    rows.insert(1, rule)

    lines = []
    for label, *cells in rows:
        padded = [label.ljust(label_width)]
        padded += [cell.rjust(width) for cell, width in zip(cells, cell_widths, strict=True)]
        lines.append(f"| {' | '.join(padded)} |")
    return "\n".join(lines)


def column_blocks(table: pd.DataFrame, width: int) -> list[pd.DataFrame]:
    """Split a table of text into as few even blocks of columns as fit this many characters.

    Each block repeats the row labels. A column that is too wide by itself is a block of its own.
    """
    # A space parts each column from the next.
    spaced_widths = [column_width + 1 for column_width in _column_widths(_rows(table))]
    label_width, *cell_widths = spaced_widths
    n_columns = len(cell_widths)

    for n_blocks in range(1, n_columns + 1):
        block_size = math.ceil(n_columns / n_blocks)
        blocks = [slice(start, start + block_size) for start in range(0, n_columns, block_size)]
        widest = label_width + max(sum(cell_widths[block]) for block in blocks)
        if widest <= width or n_blocks == n_columns:
            return [table.iloc[:, block] for block in blocks]
    return [table]


def _rows(table: pd.DataFrame) -> list[list[str]]:
    """Return the header and then each row, as text, with the row's label first."""
    rows = [("", *table.columns), *table.itertuples(name=None)]
    return [[str(cell) for cell in row] for row in rows]


def _column_widths(rows: list[list[str]]) -> list[int]:
    columns = zip(*rows, strict=True)
    return [max(len(cell) for cell in column) for column in columns]
