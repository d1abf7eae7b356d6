"""The public interface as plain data. `record` ran once, on commit 8b34aa3; never run it again.

An entry is a function, a class, a member or a command. It lists the arguments in order, each as
"name=default", with a star before those that can only be given by keyword.
"""

import importlib
import inspect
import json
import pkgutil
import re
from dataclasses import fields, is_dataclass
from functools import cache, cached_property
from pathlib import Path

import typer.main

import ddms_bayes as dd
from ddms_bayes.cli.app import app

RECORD = Path(__file__).parents[1] / "fixtures" / "interface_v3.json"
# Only plumbing returns these, and no page of the manual shows them.
INTERNAL = {"Components", "Model", "PeriodForecast", "SimulatedPeriod", "Terms"}


@cache
def classes():
    """Every class of the package by name, wherever it is defined: modules may move."""
    found = {}
    for module in pkgutil.walk_packages(dd.__path__, "ddms_bayes."):
        if module.name != "ddms_bayes.__main__":
            members = inspect.getmembers(importlib.import_module(module.name), inspect.isclass)
            found |= {k: v for k, v in members if v.__module__.startswith("ddms_bayes")}
    return found


def arguments(function):
    if not callable(function):
        return []
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    stars = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        stars.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in parameters
    ]


def attributes(cls):
    """The names that instances have, but not their class: fields, and what is set on self."""
    names = {field.name for field in fields(cls)} if is_dataclass(cls) else set()
    for base in cls.__mro__:
        if base.__module__.startswith("ddms_bayes"):
            source = inspect.getsource(base)
            names |= set(re.findall(r"self\.([a-z]\w*)(?:: [^=\n]+)? = ", source))
    return names


@cache
def commands():
    found = {}
    groups = [("ddms", typer.main.get_command(app))]
    for prefix, command in groups:
        groups += [(f"{prefix} {k}", v) for k, v in getattr(command, "commands", {}).items()]
        found[prefix] = [
            ("*" if flag.startswith("-") else "") + flag + ("" if p.required else f"={p.default!r}")
            for p in command.params
            for flag in p.opts + p.secondary_opts
        ]
    return found


def entry(name):
    """Today's arguments of a recorded entry. It raises if that is gone."""
    if name.split()[0] == "ddms":
        return commands()[name]
    owner, _, member = name.partition(".")
    value = getattr(dd, owner) if owner in dd.__all__ else classes()[owner]
    if not member:
        return arguments(value)
    if inspect.isclass(value) and not hasattr(value, member) and member in attributes(value):
        return []
    return arguments(getattr(value, member))


def _parsed(arguments):
    """Each named argument's default, which is "" if it is required."""
    named = (each.partition("=") for each in arguments if not each.startswith(("**", "...")))
    return {name.lstrip("*"): default for name, _, default in named}


def breaks(released, now):
    """The released arguments that are gone, have moved, or have another default."""
    defaults = _parsed(now)
    found = [
        name
        for name, default in _parsed(released).items()
        # Ellipsis stood for "as the spec says", which another marker may spell.
        if name not in defaults or default not in ("", "Ellipsis", defaults[name])
    ]
    old_order, new_order = (
        list(_parsed(each for each in arguments if not each.startswith("*")))
        for arguments in (released, now)
    )
    if new_order[: len(old_order)] != old_order:
        found.append("the order")
    return found


def newly_required(released, now):
    """The arguments that a released call could leave out, and now cannot."""
    old = _parsed(released)
    return [name for name, default in _parsed(now).items() if not default and old.get(name) != ""]


def _returned_classes(value):
    """The names of the package's classes that a function's or a property's result may be."""
    if isinstance(value, property | cached_property):
        value = getattr(value, "fget", None) or value.func
    annotation = str(getattr(value, "__annotations__", {}).get("return", ""))
    return sorted(set(re.findall(r"\w+", annotation)) & set(classes()) - INTERNAL)


def record():
    names = [name for name in dd.__all__ if name != "datasets"]
    names += [f"datasets.{name}" for name in ("gdp", "market", "sp500")]
    owners = [name for name in dd.__all__ if name in classes()] + ["Run", "Settings"]
    for name in dd.__all__:
        owners += _returned_classes(getattr(dd, name))
    for owner in owners:
        cls = classes()[owner]
        ours = [base for base in cls.__mro__ if base.__module__.startswith("ddms_bayes")]
        for member in attributes(cls).union(*map(vars, ours)):
            # rv_op and rv_type are PyMC's hooks, which only it calls.
            if not member.startswith(("_", "rv_")):
                names.append(f"{owner}.{member}")
                returned = _returned_classes(getattr(cls, member, None))
                owners += [each for each in returned if each not in owners]
    entries = {name: entry(name) for name in sorted(set(names))} | commands()
    lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
    RECORD.write_text(f"{{\n{lines}\n}}\n")
