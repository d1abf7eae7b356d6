"""The arguments and the groups of options that several commands share."""

import inspect
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from ddms_bayes.errors import notice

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
        help="Prices or returns: CSV, TSV, Excel, Parquet, or - for standard input. "
        "By default, the built-in S&P 500.",
    ),
]
Seed = Annotated[int, Option(help="Fixes everything random.")]
Strategy = Annotated[
    Literal["thorough", "paper"],
    Option(help="The best regular maximum of many, or the paper's seven steps."),
]
Starts = Annotated[int | None, Option(help="Screened starts to use.  [default: 100]")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Plot = Annotated[Path | None, Option(callback=image, help="Write a figure to this image file.")]
Save = Annotated[Path | None, Option(callback=writable, help="Save the result to this file.")]
Workers = Annotated[int | None, Option(help="Local processes. By default, one for each core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler to use in place of local cores.")
]


@dataclass(frozen=True)
class Reading:
    """Options that override the reader's guesses."""

    column: Annotated[str | None, Option(help="The column of values: a name or a number.")] = None
    kind: Annotated[
        Literal["prices", "returns", "simple-returns"] | None, Option(help="What the values are.")
    ] = None
    units: Annotated[Literal["percent", "fraction"] | None, Option(help="Those of returns.")] = None
    date_column: Annotated[str | None, Option(help="The column of dates.")] = None
    dayfirst: Annotated[
        bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2020.")
    ] = None
    timezone: Annotated[str | None, Option(help="The zone to put times in.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    delimiter: Annotated[str | None, Option(help="The character between columns.")] = None
    encoding: Annotated[str | None, Option(help="That of the text, such as cp1252.")] = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None
    ticker: Annotated[str | None, Option(help="The series, in a file of several.")] = None

    def options(self) -> dict[str, Any]:
        """Return those that were given, as a reader's keyword arguments."""
        return _given(self)

    def returns(self, file: str | os.PathLike[str] | None) -> "pd.Series":
        """Read a file's returns, or the built-in series if there is no file."""
        if file is not None:
            from ddms_bayes.data.readers import read_returns

            return read_returns(file, **self.options())
        if self.options():
            raise BadParameter(f"{flags(self.options())} can only be used with a FILE.")
        from ddms_bayes.datasets import sp500

        notice("No file given: using the built-in S&P 500 returns, 2014 to 2018.")
        return sp500()


@dataclass(frozen=True)
class Choices:
    """The model's choices. A flag overrides the model file."""

    model: Annotated[Path | None, Option(metavar="FILE.toml", help="A model file.")] = None
    tau: Annotated[int | None, Option(help="The longest duration told apart.  [default: 5]")] = None
    link: Annotated[
        Literal["aranda-ordaz", "logit", "cloglog"] | None, Option(help="[default: aranda-ordaz]")
    ] = None
    mean: Annotated[
        Literal["zero", "constant", "switching"] | None, Option(help="[default: zero]")
    ] = None
    scale: Annotated[
        Literal["constant", "switching", "duration"] | None, Option(help="[default: duration]")
    ] = None
    dist: Annotated[Literal["normal", "t"] | None, Option(help="[default: normal]")] = None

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


def flags(options: dict[str, Any]) -> str:
    """Write options' names as they are typed."""
    return ", ".join(f"--{name.replace('_', '-')}" for name in options)


def _given(group: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(group).items() if value is not None}
