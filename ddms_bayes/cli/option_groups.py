"""Groups of options that several commands share, each written once as a dataclass.

Typer makes a flag of each parameter of a function, and has no way to share a group of them. So a
command declares a parameter such as ``reading: ReadingOptions``, and `with_option_groups` shows
Typer the fields of that class in its place.
"""

import inspect
from collections.abc import Callable, Collection, Iterable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any

from ddms_bayes.cli.files import refuse_overwriting, taking_turns


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of options as one parameter; Typer sees its fields.

    All the options pass through here, so this is also where the files that they name are guarded.
    """
    group_classes = {}
    flags: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            group_classes[name] = parameter.annotation
            flags += inspect.signature(parameter.annotation).parameters.values()
        else:
            flags.append(parameter)

    @wraps(command)
    def run(**values: object) -> None:
        refuse_overwriting(command.__name__, values)
        groups = {}
        for name, group_class in group_classes.items():
            group_values = {field.name: values.pop(field.name) for field in fields(group_class)}
            groups[name] = group_class(**group_values)
        with taking_turns(values.get("save")):
            command(**values, **groups)

    # Only as keywords may parameters with and without defaults come in any order.
    keywords = [flag.replace(kind=inspect.Parameter.KEYWORD_ONLY) for flag in flags]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run


def given_options(group: object, without: Collection[str] = ()) -> dict[str, Any]:
    """Return a group's options that have a value, by name, to pass on as keyword arguments."""
    return {
        name: value
        for name, value in vars(group).items()
        if name not in without and value not in (None, [])
    }


def as_flags(names: Iterable[str]) -> str:
    """Write options' names as they are typed, for a message."""
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)
