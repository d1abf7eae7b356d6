"""Writes a page of the reference for each command, from the command's own help."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import typer.main
from sphinx.application import Sphinx
from sphinx.config import Config
from typer import Context
from typer.core import TyperGroup

from ddms_bayes.cli.app import app as ddms


def _contexts(context: Context) -> Iterator[Context]:
    """Yield the context of each command that is not a group of others."""
    if not isinstance(context.command, TyperGroup):
        yield context
        return
    for name, command in context.command.commands.items():
        yield from _contexts(Context(command, parent=context, info_name=name))


def _as_markdown(help_text: str) -> str:
    """Escape what Markdown would act on, and set flags as code."""
    escaped = re.sub(r"([*_<>$\[\]])", r"\\\1", help_text)
    return re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", escaped)


def _page(context: Context) -> str:
    command = context.command
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    sections = [f"# {context.command_path}", f"```text\n{usage}\n```"]

    # Click marks a paragraph that must keep its lines, such as an example, with a backspace.
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        if paragraph.startswith("\b"):
            sections.append(f"```text{paragraph[1:]}\n```")
        else:
            sections.append(_as_markdown(paragraph))

    for parameter in command.params:
        record = parameter.get_help_record(context)
        if record is not None:
            flags, meaning = record
            sections.append(f"`{flags}`\n: {_as_markdown(meaning)}")
    return "\n\n".join(sections) + "\n"


def write_pages(app: Sphinx, config: Config) -> None:
    """Write the pages into ``commands/``."""
    folder = Path(app.srcdir) / "commands"
    folder.mkdir(exist_ok=True)
    for context in _contexts(Context(typer.main.get_command(ddms), info_name="ddms")):
        name = context.command_path.replace(" ", "-")
        (folder / f"{name}.md").write_text(_page(context), "utf-8")


def setup(app: Sphinx) -> None:
    """Register with Sphinx."""
    app.connect("config-inited", write_pages)
