"""Tables as LaTeX ``tabular``s that fit the page, and need no package but booktabs."""

import math
from textwrap import wrap

import pandas as pd

from ddms_bayes.errors import DDMSWarning, warn
from ddms_bayes.support.formatting import column_blocks, text_rows
from ddms_bayes.support.latex import latex_text

# How many characters fit across a page of LaTeX's article class, in `SMALL_TYPE`.
PAGE_WIDTH = 76
SMALL_TYPE = r"\small\setlength{\tabcolsep}{4pt}"

# That page in points of 10-point type. Its line is 345 of them, but only 332 with 12-point type.
_LINE_POINTS = 332
_PAGE_POINTS = 520
# Each size of type, with its width beside the normal size's, and the points from line to line.
_SIZES = (("", 1.0, 12.0), (r"\footnotesize", 0.85, 9.5), (r"\scriptsize", 0.8, 8.0))
# The characters of Computer Modern by their greatest width in points. Others take up to 8.
_WIDTHS = {
    character: width
    for characters, width in [
        (" .,:;!'[]|fijl", 3.4),
        ("()rstI", 4.0),
        ("0123456789/_aceogz", 5.0),
        ("bdhknpquvxy", 5.6),
        ("MW%m", 10.3),
    ]
    for character in characters
}

type Rows = list[list[str]]


def latex_table(table: pd.DataFrame) -> str:
    """Return a table of text as one ``tabular``, with a warning if that cannot fit a page."""
    rows = text_rows(table)
    if fitted := _fitted(rows):
        return fitted
    warn(
        f"A table of {table.shape[0]:,} rows and {table.shape[1]:,} columns does not fit one page, "
        "even in small type. Take fewer, or save a whole .tex document, which splits it.",
        DDMSWarning,
    )
    return _plain(rows)


def latex_pages(table: pd.DataFrame) -> str:
    """Return a table of text as one ``tabular`` if that fits a page, and otherwise in pieces."""
    if fitted := _fitted(text_rows(table)):
        return fitted
    page_rows = 40
    pieces = []
    for block in column_blocks(table, PAGE_WIDTH):
        for first_row in range(0, max(len(block), 1), page_rows):
            rows = text_rows(block.iloc[first_row : first_row + page_rows])
            pieces.append(_fitted(rows) or _plain(rows))
    return "\n\\par\\smallskip\\noindent\n".join(pieces)


def latex_facts(facts: dict[str, str]) -> str:
    """Return names beside their values, which take the rest of the line, within reason."""
    names_share = max((len(name) for name in facts), default=0) / PAGE_WIDTH
    align = rf"lp{{{max(0.3, 0.92 - names_share):.2f}\linewidth}}"
    return _tabular(align, None, _escaped([[name, value] for name, value in facts.items()]))


def _fitted(rows: Rows) -> str | None:
    """Return the first layout that fits: plain, narrowed, transposed, and then in smaller type."""
    widths = [max(map(_points, column)) for column in zip(*rows, strict=True)]
    # LaTeX puts 6 points on either side of a column.
    if sum(widths) + 12 * len(widths) <= _LINE_POINTS and 12 * len(rows) <= _PAGE_POINTS:
        return _plain(rows)

    transposed = [list(column) for column in zip(*rows, strict=True)]
    for size, scale, line_points in _SIZES:
        for layout in (rows, transposed):
            if tabular := _narrowed(layout, _LINE_POINTS / scale, _PAGE_POINTS / line_points):
                return f"{{{size}\n{tabular}}}" if size else tabular
    return None


def _plain(rows: Rows) -> str:
    header, *body = _escaped(rows)
    return _tabular("l" + "r" * (len(header) - 1), header, body)


def _narrowed(rows: Rows, line_points: float, page_lines: float) -> str | None:
    """Return a tabular with narrow gaps, stacked headings and wrapped labels, if that fits."""
    (_, *labels), *columns = zip(*rows, strict=True)
    headings = []
    room = line_points
    for heading, *cells in columns:
        longest = max([10, *map(len, cells)])
        lines = wrap(heading, longest, break_long_words=False)
        headings.append(lines)
        # Each gap is 0.8 em, which is 8 points.
        room -= max(map(_points, [*lines, *cells]), default=0) + 8

    # A wrapped label's later lines are indented by 10 points. More than three are hard to read.
    lines_by_label = [len(_wrapped(label, room)) for label in labels]
    widest_word = max((_points(word) for label in labels for word in label.split()), default=0)
    is_wrapped = max(lines_by_label, default=1) > 1
    n_lines = sum(lines_by_label) + max(map(len, headings), default=1)
    if widest_word + 10 * is_wrapped > room or max(lines_by_label, default=1) > 3:
        return None
    if n_lines > page_lines:
        return None

    header = ["", *map(_stacked, headings)]
    body = _escaped(rows[1:])
    label_column = "l"
    if is_wrapped:
        label_column = rf"p{{{math.floor(100 * room / line_points) / 100}\linewidth}}"
        body = [[rf"\raggedright\hangindent1em {label}", *cells] for label, *cells in body]
    return _tabular(
        "@{}" + label_column + r"@{\hspace{.8em}}r" * len(columns) + "@{}", header, body
    )


def _wrapped(label: str, points: float) -> list[str]:
    """Break a label into lines of so many points, with room to indent all but the first."""
    lines = [""]
    for word in label.split():
        longer = f"{lines[-1]} {word}".strip()
        if lines[-1] and _points(longer) + 10 * (len(lines) > 1) > points:
            lines.append(word)
        else:
            lines[-1] = longer
    return lines


def _stacked(lines: list[str]) -> str:
    if len(lines) < 2:
        return latex_text("".join(lines))
    # The struts space the lines evenly, and keep a leading bracket from being read as an option.
    struts = [rf"\strut {latex_text(line)}" for line in lines]
    return r"\shortstack[r]{" + r"\\[-3pt]".join(struts) + "}"


def _points(text: str) -> float:
    return sum(_WIDTHS.get(character, 8.0) for character in text)


def _escaped(rows: Rows) -> Rows:
    return [[latex_text(cell) for cell in row] for row in rows]


def _tabular(align: str, header: list[str] | None, body: Rows) -> str:
    """Return a ``tabular`` of cells that are already LaTeX, with the rules of booktabs."""
    lines = [rf"\begin{{tabular}}{{{align}}}", r"\toprule"]
    if header is not None:
        lines += [_row(header), r"\midrule"]
    lines += [*map(_row, body), r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines)


def _row(cells: list[str]) -> str:
    row = " & ".join(cells)
    # After the end of the row before, LaTeX would read a bracket or a star as an option.
    if row.lstrip().startswith(("[", "*")):
        row = "{}" + row
    return row + r" \\"
