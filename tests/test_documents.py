"""The examples in the README, the docs and the notebooks run as they are written."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
import typer.main
from arch.data import sp500
from nbclient import NotebookClient

import ddms_bayes as dd
from ddms_bayes.cli.app import app, main

ROOT = Path(__file__).parents[1]
# The site's build writes these folders.
GENERATED = {"_build", "commands", "generated", "notebooks"}
DOCS = sorted(page for page in (ROOT / "docs").rglob("*.md") if page.parent.name not in GENERATED)
PAGES = [ROOT / "README.md", *DOCS]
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


def command_lines(page):
    """Return the arguments of each `ddms` example. Studies and clusters have tests of their own."""
    script = "".join(blocks(page, "sh")).replace("\\\n", "")
    lines = [shlex.split(line, comments=True) for line in script.splitlines()]
    ours = [words[1:] for words in lines if words[:1] == ["ddms"]]
    return [words for words in ours if words[0] != "study" and "--scheduler" not in words]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


# Examples use short chains, to be quick.
@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
# ArviZ's own use of xarray.
@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") or command_lines(page)], ids=name_of
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sp500.load()["2017":].to_csv("prices.csv")
    namespace = {"__name__": "example"}
    for number, block in enumerate(blocks(page, "python"), 1):
        exec(compile(block, f"{page.name}, example {number}", "exec"), namespace)

    for arguments in command_lines(page):
        with pytest.raises(SystemExit) as ended:
            main(arguments)
        assert ended.value.code == 0, arguments


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve_and_shell_examples_use_real_flags(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
    known, script = dict(commands()), "".join(blocks(page, "(?:sh|bash|console)"))
    for command, rest in re.findall(
        r"\b(ddms (?:study )?[a-z][a-z-]*)([^|#\n]*)", script.replace("\\\n", "")
    ):
        assert set(re.findall(r"--[a-z-]+", rest)) <= known[command] | {"--help"}


def test_the_python_reference_lists_every_name():
    listed = re.findall(r"^   (\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    assert set(listed) == set(dd.__all__)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_have_outputs_and_run_at_a_reduced_size(path, tmp_path, monkeypatch):
    monkeypatch.setenv("DDMS_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
