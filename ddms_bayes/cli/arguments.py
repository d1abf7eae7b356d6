"""The arguments and the groups of options that several commands share."""

import inspect
import io
import os
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from functools import cache, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from ddms_bayes.errors import DDMSError, notice
from ddms_bayes.terms.choices import Dist, Garch, LinkName, Mean, Scale

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.specification.model_file import ModelFile


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of options as one parameter; Typer sees its fields."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @wraps(command)
    def run(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def writable(path: Path | None) -> Path | None:
    """Refuse an output file that cannot be written, before any long work is done for it."""
    if path is not None:
        folder = path.resolve().parent
        if path.is_dir():
            raise BadParameter(f"{path} is a folder.")
        if not folder.is_dir():
            raise BadParameter(f"the folder {path.parent} does not exist.")
        if not os.access(path if path.exists() else folder, os.W_OK):
            raise BadParameter(f"{path} cannot be written.")
    return path


def image(path: Path | None) -> Path | None:
    """Refuse an output file that is not named as an image."""
    if path is not None and path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise BadParameter(f"{path} must end in .png, .pdf, .svg or .jpg.")
    return writable(path)


File = Annotated[
    str | None,
    Argument(
        metavar="FILE",
        help="Prices or returns: CSV, TSV, Excel, Parquet, Stata, or - for standard input. "
        "By default, the built-in S&P 500.",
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
Plot = Annotated[Path | None, Option(callback=image, help="Write a figure to this image file.")]
Save = Annotated[Path | None, Option(callback=writable, help="Save the result to this file.")]
Workers = Annotated[int | None, Option(help="How many processor cores to use. By default, all.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]


@dataclass(frozen=True)
class Reading:
    """Options that override the reader's guesses."""

    column: Annotated[str | None, Option(help="The column to read, by name or number.")] = None
    kind: Annotated[
        Literal["prices", "returns", "simple-returns"] | None,
        Option(help="What the column holds; returns are log returns."),
    ] = None
    units: Annotated[
        Literal["percent", "fraction"] | None,
        Option(help="Whether a return of 1% is written 1 or 0.01."),
    ] = None
    date_column: Annotated[str | None, Option(help="The column of dates.")] = None
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2020.")
    ] = None
    timezone: Annotated[
        str | None, Option(help="Convert times to this zone, such as America/New_York.")
    ] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    delimiter: Annotated[str | None, Option(help="The character between columns.")] = None
    encoding: Annotated[str | None, Option(help="The text's encoding, such as cp1252.")] = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None
    ticker: Annotated[str | None, Option(help="The asset to read, in a file of several.")] = None

    def options(self) -> dict[str, Any]:
        """Return those that were given, as a reader's keyword arguments."""
        return _given(self)

    def returns(self, file: str | os.PathLike[str] | None) -> "pd.Series":
        """Read a file's returns, or the built-in series if there is no file."""
        if file is not None:
            from ddms_bayes.data.readers import read_returns

            return read_returns(source_of(file), **self.options())
        if self.options():
            raise BadParameter(f"{flags(self.options())} can only be used with a FILE.")
        from ddms_bayes.datasets import sp500

        notice("No file given: using the built-in S&P 500 returns, 2014 to 2018.")
        return sp500()


@dataclass(frozen=True)
class Choices:
    """The model's choices. A flag overrides the model file."""

    model: Annotated[
        Path | None, Option(metavar="FILE.toml", help="A file that describes the model.")
    ] = None
    tau: Annotated[
        int | None,
        Option(
            help="The age, in periods, after which a regime stops changing; 1 gives ordinary "
            "Markov switching.  [default: 5]"
        ),
    ] = None
    link: Annotated[
        LinkName | None,
        Option(
            help="The curve that turns a regime's age into its chance of lasting.  "
            "[default: aranda-ordaz]"
        ),
    ] = None
    mean: Annotated[
        Mean | None,
        Option(
            help="The mean: none, one, one for each regime, or one that also changes with the "
            "regime's age.  [default: zero]"
        ),
    ] = None
    scale: Annotated[
        Scale | None,
        Option(
            help="The volatility: one, one for each regime, or one that also changes with the "
            "regime's age.  [default: duration]"
        ),
    ] = None
    dist: Annotated[Dist | None, Option(help="The errors' distribution.  [default: normal]")] = None
    k_regimes: Annotated[int | None, Option(help="The number of regimes.  [default: 2]")] = None
    order: Annotated[int | None, Option(help="The number of AR terms.  [default: 0]")] = None
    switching_ar: Annotated[bool | None, Option(help="Give each regime its own AR terms.")] = None
    switching_exog: Annotated[
        bool | None, Option(help="Give each regime its own coefficients on --exog.  [default: on]")
    ] = None
    garch: Annotated[
        Garch | None, Option(help="Add GARCH effects; with gjr, falls count more than rises.")
    ] = None
    leverage: Annotated[
        bool | None, Option(help="Let the last return move the chance of staying.")
    ] = None

    def options(self) -> dict[str, Any]:
        """Return those that were given."""
        return _given(self)

    def resolve(self, default: "ModelFile | None" = None) -> "ModelFile":
        """Return the model file's contents, else ``default``'s, with the flags applied."""
        from ddms_bayes.specification.model_file import ModelFile

        overrides = self.options()
        path = overrides.pop("model", None)
        contents = ModelFile.read(path) if path else default or ModelFile()
        return replace(contents, spec=contents.spec.replace(**overrides))


def source_of(file: Any) -> Any:
    """Return a file for a reader. Standard input is kept, as covariates read it again."""
    if file != "-":
        return file
    copy: Any = _standard_input(sys.stdin)
    copy.seek(0)
    return copy


@cache
def _standard_input(stream: Any) -> io.IOBase:
    from ddms_bayes.data.readers.formats.source import load

    try:
        content = load("-")
    except DDMSError as error:
        raise type(error)(f"standard input: {error}") from None
    copy: Any = io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content)
    copy.name = "standard input"
    return copy


def name_and_numbers(flag: str, text: str) -> tuple[str, list[float]]:
    """Read an option such as ``mu=1,2``."""
    name, _, values = text.partition("=")
    try:
        return name.strip(), [float(value) for value in values.split(",")]
    except ValueError:
        raise BadParameter(f"{flag} takes NAME=A or NAME=A,B; got {text!r}.") from None


def flags(options: dict[str, Any]) -> str:
    """Write options' names as they are typed."""
    return ", ".join(f"--{name.replace('_', '-')}" for name in options)


def _given(group: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(group).items() if value is not None}
