"""``ddms models``: list the installed models, or print one."""

import io
import sys
from textwrap import fill
from typing import Annotated

from typer import Argument

from ddms_bayes.cli import arguments
from ddms_bayes.cli.output import print_json
from ddms_bayes.errors import SpecError
from ddms_bayes.specification.installed import installed_models, model_description, names_hint


def models(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="Print this model's file.", show_default=False)
    ] = None,
    *,
    json: arguments.Json = False,
) -> None:
    """List the models that --model knows by name, or print one to start from.

    `ddms models hamilton > mine.toml` makes a copy to edit, for --model mine.toml.
    """
    files = installed_models()
    if name is not None:
        if name not in files:
            raise SpecError(f"No model called {name!r} is installed. {names_hint(name)}")
        files = {name: files[name]}
    descriptions = {model: model_description(path) for model, path in files.items()}

    if json:
        print_json(descriptions)
    elif name is None:
        indent = max(map(len, descriptions), default=0) + 2
        for model, description in descriptions.items():
            print(fill(model.ljust(indent) + description, 100, subsequent_indent=" " * indent))
        print("\nUse one with --model NAME. To start from it: ddms models NAME > mine.toml")
    else:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            # It is going to a file, and TOML is in UTF-8 whatever the console's code page.
            sys.stdout.reconfigure(encoding="utf-8")
        print(files[name].read_text("utf-8"), end="")
