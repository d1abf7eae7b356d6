"""A summary that reads well in a terminal, in Jupyter and in a paper."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from textwrap import fill

import pandas as pd

from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.export import (
    html_document,
    markdown_table,
    markdown_text,
    save_table,
    table_rows,
    to_csv,
    write_file,
)
from ddms_bayes.support.formatting import column_blocks, for_console, format_table, printable
from ddms_bayes.support.latex import latex_document, latex_text
from ddms_bayes.support.options import check_choice
from ddms_bayes.support.plumbing import HidesOnClass, hides
from ddms_bayes.support.table_formats import table_format
from ddms_bayes.support.tabular import SMALL_TYPE, latex_facts, latex_pages, latex_table

# A heading, over facts by name, a table of text, or sentences.
type _Section = tuple[str, dict[str, str] | pd.DataFrame | list[str]]


@hides("shown", "details")
@dataclass(frozen=True, repr=False, eq=False)
class Summary(metaclass=HidesOnClass):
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
    """

    title: str
    facts: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[str] = ()
    findings: Sequence[str] = ()
    # A heading and a table of text, to show in the place of one of the tables.
    shown: Mapping[str, tuple[str, pd.DataFrame]] = field(default_factory=dict)
    # The facts that are shown after the tables.
    details: Sequence[str] = ()

    def __repr__(self) -> str:
        return self._text(spell=for_console)

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Return the summary as it prints where Greek letters can be shown."""
        return self._text(spell=str)

    def _text(self, spell: Callable[[str], str]) -> str:
        """Return the summary for a terminal. ``spell`` comes first, since it changes the widths."""

        def spell_label(label: object) -> object:
            return spell(label) if isinstance(label, str) else label

        blocks = []
        for position, (heading, body) in enumerate(self._sections()):
            underline = "=" if position == 0 else "-"
            lines = [spell(heading), underline * len(spell(heading))]
            if isinstance(body, dict):
                width = max((len(spell(name)) for name in body), default=0)
                for name, value in body.items():
                    lines.append(f"{spell(name):<{width}}  {printable(spell(str(value)))}")
            elif isinstance(body, list):
                bullets = [f"- {printable(spell(sentence))}" for sentence in body]
                lines += [fill(bullet, width=88, subsequent_indent="  ") for bullet in bullets]
            else:
                table = body.map(spell).rename(index=spell_label, columns=spell_label)
                table = table.rename_axis(index=spell_label, columns=spell_label)
                table = table.rename(index=printable, columns=printable)
                text = "\n\n".join(block.to_string() for block in column_blocks(table, width=100))
                lines += [line.rstrip() for line in text.split("\n")]
            blocks.append("\n".join(lines))
        return "\n\n".join(blocks)

    def as_html(self) -> str:
        """Return the summary as Jupyter shows it."""
        blocks = []
        for position, (heading, body) in enumerate(self._sections()):
            tag = "h4" if position == 0 else "h5"
            blocks.append(f"<{tag}>{escape(heading)}</{tag}>")
            if isinstance(body, dict):
                facts = pd.Series(body, dtype=object).to_frame()
                blocks.append(facts.to_html(header=False, border=0))
            elif isinstance(body, list):
                blocks += ["<ul>", *(f"<li>{escape(sentence)}</li>" for sentence in body), "</ul>"]
            else:
                blocks.append(body.to_html(border=0))
        # The classes stop MathJax from reading a user's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'

    def as_latex(self, table: str | None = None) -> str:
        """Return LaTeX for a document that loads the booktabs package.

        Parameters
        ----------
        table : str, optional
            One of the `tables`, to get it as one ``tabular``. If it is too wide for the page, it is
            narrowed, transposed or set in smaller type. By default, the whole summary.
        """
        if table is not None:
            return latex_table(self._table_section(table)[1])
        blocks = []
        for heading, body in self._sections():
            if isinstance(body, dict):
                lines = [SMALL_TYPE + r"\noindent", latex_facts(body)]
            elif isinstance(body, list):
                items = [rf"\item{{}} {latex_text(sentence)}" for sentence in body]
                lines = [SMALL_TYPE, r"\begin{itemize}", *items, r"\end{itemize}"]
            else:
                lines = [SMALL_TYPE + r"\noindent", latex_pages(body)]
            group = "{" + "\n".join(lines) + r"\par}"
            blocks.append(f"\\subsubsection*{{{latex_text(heading)}}}\n{group}")
        return "\n\n".join(blocks) + "\n"

    def as_markdown(self, table: str | None = None) -> str:
        """Return Markdown, with pipe tables.

        Parameters
        ----------
        table : str, optional
            One of the `tables`, to get it alone. By default, the whole summary.
        """
        if table is not None:
            return markdown_table(self._table_section(table)[1])
        blocks = []
        for position, (heading, body) in enumerate(self._sections()):
            hashes = "##" if position == 0 else "###"
            blocks.append(f"{hashes} {markdown_text(heading)}")
            if isinstance(body, dict):
                body = [f"{name}: {value}" for name, value in body.items()]
            if isinstance(body, list):
                blocks.append("\n".join(f"- {markdown_text(line)}" for line in body))
            else:
                blocks.append(markdown_table(body))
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
            ``.xlsx`` has a sheet for the words and one for each table, with 16 significant digits.
            ``.csv`` and ``.tsv`` keep every digit. ``.txt``, ``.md``, ``.html`` and ``.tex`` are as
            it prints. The last is a whole document for pdflatex.
        table : str, optional
            One of the `tables`, to write it alone, as `save_table` does.
        """
        if table is not None:
            save_table(self._table(table), path)
            return

        match table_format(path):
            case ".txt":
                write_file(path, self.as_text() + "\n")
            case ".xlsx":
                from ddms_bayes.support.workbook import workbook_bytes

                sheets = {name: table_rows(each) for name, each in self.tables.items()}
                write_file(path, workbook_bytes({"Summary": self._rows_of_words(), **sheets}))
            case ".tex":
                write_file(path, latex_document(self.as_latex()))
            case ".md":
                write_file(path, self.as_markdown())
            case ".html" | ".htm":
                write_file(path, html_document(self.as_html()))
            case ending:
                text = self._delimited("\t" if ending == ".tsv" else ",")
                # Without the byte-order mark, Excel garbles Greek letters.
                write_file(path, text.encode("utf-8-sig"))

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

    def _sections(self) -> list[_Section]:
        """Return the title's section, and then those that are not empty, in the order shown."""
        main_facts = {name: text for name, text in self.facts.items() if name not in self.details}
        details = {name: text for name, text in self.facts.items() if name in self.details}
        tables = [self._table_section(name) for name in self.tables]
        later_sections: list[_Section] = [
            *tables[:1],
            ("What the data say", list(self.findings)),
            *tables[1:],
            ("Estimation", details),
            ("Notes", list(self.notes)),
        ]
        not_empty = [(heading, body) for heading, body in later_sections if len(body) > 0]
        return [(self.title, main_facts), *not_empty]

    def _table_section(self, name: str) -> tuple[str, pd.DataFrame]:
        whole = self._table(name)
        heading, table = self.shown.get(name, (name, whole))
        return heading, format_table(table)
