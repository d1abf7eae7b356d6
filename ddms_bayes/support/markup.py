"""Tables of text in LaTeX and in Markdown."""

import re

import pandas as pd

_GREEK = {"λ": "lambda", "γ": "gamma", "τ": "tau", "ν": "nu", "Δ": "Delta", "χ": "chi"}
_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        **{character: f"${character}$" for character in "<>|"},
        **{letter: f"$\\{name}$" for letter, name in _GREEK.items()},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "²": "$^2$",
    }
)


def printable(text: object) -> str:
    """Return text on one line, without control characters."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def latex_text(text: object) -> str:
    """Return text that pdfLaTeX sets as it is written, with true minus signs."""
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", printable(text).translate(_LATEX))


def markdown_text(text: object) -> str:
    """Return text in which Markdown finds no markup."""
    return re.sub(r"[\\`*_|$~]|<(?=\S)|\](?=\()|&(?=#?\w+;)", r"\\\g<0>", printable(text))


def _rows(table: pd.DataFrame) -> list[list[object]]:
    return [["", *table.columns], *map(list, table.itertuples(name=None))]


def latex_table(table: pd.DataFrame, align: str | None = None, header: bool = True) -> str:
    """Return a ``tabular`` with the rules of the booktabs package."""
    # After the end of a row, LaTeX would read a bracket or a star as an option.
    head, *body = (
        re.sub(r"^(?=\s*[\[*])", "{}", " & ".join(map(latex_text, row))) + r" \\"
        for row in _rows(table)
    )
    opening = rf"\begin{{tabular}}{{{align or 'l' + 'r' * table.shape[1]}}}"
    heading = [head, r"\midrule"] * header
    return "\n".join([opening, r"\toprule", *heading, *body, r"\bottomrule", r"\end{tabular}"])


def markdown_table(table: pd.DataFrame) -> str:
    """Return a pipe table, padded so that it also reads as plain text."""
    rows = [[markdown_text(cell) for cell in row] for row in _rows(table)]
    first, *others = (max(3, *map(len, column)) for column in zip(*rows, strict=True))
    rows.insert(1, [":".ljust(first, "-"), *(":".rjust(width, "-") for width in others)])
    lines = ([label.ljust(first), *map(str.rjust, cells, others)] for label, *cells in rows)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def column_blocks(table: pd.DataFrame, width: int) -> list[pd.DataFrame]:
    """Split a table of text into as few even parts, side by side, as fit this many characters."""
    label, *sizes = (max(len(str(x)) for x in each) + 1 for each in zip(*_rows(table), strict=True))
    count = len(sizes)
    for parts in range(1, count + 1):
        cuts = [slice(at, at - (-count // parts)) for at in range(0, count, -(-count // parts))]
        if parts == count or all(label + sum(sizes[cut]) <= width for cut in cuts):
            return [table.iloc[:, cut] for cut in cuts]
    return [table]
