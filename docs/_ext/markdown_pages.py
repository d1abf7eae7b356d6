"""Lets the pages be plain Markdown, whose examples and links work outside the site too."""

import re
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from sphinx.application import Sphinx
from sphinx.config import Config

_EXAMPLE = re.compile(r"^```python\n(.*?)\n```$", re.DOTALL | re.MULTILINE)
# An example that begins so only draws a figure, and the site folds it away.
_FIGURE_ONLY = "# Figure:"
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def as_notebook(page: str) -> NotebookNode:
    """Return a page as a notebook, with a cell to run for each block of Python."""
    page = re.sub(r"\]\((\.\./)+notebooks/", "](/notebooks/", page)

    cells = []
    for position, part in enumerate(_EXAMPLE.split(page)):
        is_example = position % 2 == 1
        if is_example:
            tags = ["hide-input"] if part.startswith(_FIGURE_ONLY) else []
            cells.append(new_code_cell(part, metadata={"tags": tags}))
        else:
            cells.append(new_markdown_cell(part))

    metadata = {"kernelspec": _KERNEL, "language_info": {"name": "python"}}
    if len(cells) == 1:
        metadata["mystnb"] = {"execution_mode": "off"}
    return new_notebook(cells=cells, metadata=metadata)


def copy_notebooks(app: Sphinx, config: Config) -> None:
    """Copy the notebooks in among the pages, since Sphinx reads only one folder."""
    copies = Path(app.srcdir) / "notebooks"
    copies.mkdir(exist_ok=True)
    for notebook in (Path(app.srcdir).parent / "notebooks").glob("*.ipynb"):
        text = notebook.read_text("utf-8").replace("](../docs/", "](../")
        (copies / notebook.name).write_text(text, "utf-8")


def setup(app: Sphinx) -> None:
    """Register with Sphinx."""
    app.connect("config-inited", copy_notebooks)
