"""Single arguments and options that several commands share.

Each is a type that carries its help: ``seed: arguments.Seed = 0`` gives a command ``--seed``.
"""

import os
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, BadParameter, Option

# The tail probabilities of the VaR when --level is not given, as in the library.
DEFAULT_LEVELS = (0.01, 0.05)


def check_writable(path: Path | None) -> Path | None:
    """Refuse an output file that cannot be written, before any long work is done for it."""
    if path is None:
        return None
    folder = path.resolve().parent
    if path.is_dir():
        raise BadParameter(f"{path} is a folder.")
    if not folder.is_dir():
        raise BadParameter(f"the folder {path.parent} does not exist.")
    if not os.access(path if path.exists() else folder, os.W_OK):
        raise BadParameter(f"{path} cannot be written.")
    return path


def check_image_file(path: Path | None) -> Path | None:
    """Refuse an output file that is not named as an image, or that cannot be written."""
    if path is not None and path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise BadParameter(f"{path} must end in .png, .pdf, .svg or .jpg.")
    return check_writable(path)


def parse_parameters(flag: str, texts: list[str] | None) -> dict[str, list[float]]:
    """Read the values of a repeated option such as ``--fixed mu=1,2``, by parameter."""
    params = {}
    for text in texts or []:
        # A label may have an equals sign of its own, as "beta.vix>=20" does.
        name, _, values = text.rpartition("=")
        try:
            numbers = [float(value) for value in values.split(",")]
        except ValueError:
            numbers = []
        if not name.strip() or not numbers:
            raise BadParameter(f"{flag} takes NAME=A or NAME=A,B; got {text!r}.")
        params[name.strip()] = numbers
    return params


File = Annotated[
    str | None,
    Argument(
        metavar="FILE",
        help="Prices or returns: CSV, TSV, Excel, Parquet, Stata, or - for standard input. "
        "By default, the built-in S&P 500.",
    ),
]
Files = Annotated[
    list[str] | None,
    Argument(
        metavar="[FILE]...",
        help="Prices or returns: CSV, TSV, Excel, Parquet, Stata, or - for standard input. "
        "Several files need --panel. By default, the built-in S&P 500.",
    ),
]
Seed = Annotated[int, Option(help="The random seed: the same seed gives the same result.")]
Strategy = Annotated[
    Literal["thorough", "paper"],
    Option(
        help="How to search for the maximum: thorough keeps the best of many; paper stops at the "
        "first that passes the checks of Mendes, Turatti and Pumi."
    ),
]
Starts = Annotated[
    int | None, Option(help="How many starting points the search tries.  [default: 100]")
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, for programs.")]
Plot = Annotated[
    Path | None, Option(callback=check_image_file, help="Write a figure to this image file.")
]
Save = Annotated[Path | None, Option(callback=check_writable, help="Save the result to this file.")]
Workers = Annotated[int | None, Option(help="How many processor cores to use. By default, all.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
SearchEvery = Annotated[
    int,
    Option(
        help="The periods between searches from scratch. Estimations in between start from the "
        "previous estimates."
    ),
]
Draws = Annotated[int, Option(help="Draws kept from each chain.")]
Tune = Annotated[int, Option(help="Warm-up steps of each chain, which are discarded.")]
Chains = Annotated[int, Option(help="The number of chains.")]
Sampler = Annotated[
    Literal["auto", "nutpie", "pymc"],
    Option(help="The sampling program. auto takes the faster nutpie if it is installed."),
]
