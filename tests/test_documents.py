"""The examples in the README, the docs and the notebooks run as they are written."""

import re
from pathlib import Path

import nbformat
import pytest
import typer.main
from nbclient import NotebookClient

import ddms_bayes as dd
from ddms_bayes.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(group=None, prefix="ddms"):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")
        else:
            flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
            yield f"{prefix} {name}", {flag for flag in flags if flag.startswith("--")}


# Examples use short chains, to be quick.
@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for number, block in enumerate(blocks(page, "python"), 1):
        exec(compile(block, f"{page.name}, example {number}", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve_and_shell_examples_use_real_flags(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
    known, script = dict(commands()), "".join(blocks(page, "(?:sh|bash|console)"))
    for command, rest in re.findall(
        r"\b(ddms (?:study )?[a-z][a-z-]*)([^|#\n]*)", script.replace("\\\n", "")
    ):
        assert set(re.findall(r"--[a-z-]+", rest)) <= known[command] | {"--help"}


def test_the_references_list_every_name_command_and_flag():
    python, shell = ((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "command.md"))
    assert [name for name in dd.__all__ if not re.search(rf"`{name}\b", python)] == []
    words = {word for name, flags in commands() for word in (name, *flags)}
    assert [word for word in words if not re.search(rf"{word}(?![\w-])", shell)] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_have_outputs_and_run_at_a_reduced_size(path, tmp_path, monkeypatch):
    monkeypatch.setenv("DDMS_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
