"""Reading and checking a model file."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

from ddms_bayes.data.lags import expand
from ddms_bayes.errors import DDMSError, SpecError
from ddms_bayes.specification.model_priors import check_priors
from ddms_bayes.specification.search import as_search
from ddms_bayes.support.options import check_choice, check_integer, check_keys
from ddms_bayes.terms.assembly import Columns, Terms, terms_of
from ddms_bayes.terms.choices import COVARIATES

_TABLES = ("covariates", "fixed", "params", "priors", "search", "simulation", "study")
_SIMULATION_MINIMA = {"n": 1, "burn_in": 0}
# The keys of [study], each with whether it holds a list.
_STUDY_KEYS = {"true_taus": True, "taus": True, "tau_offsets": True, "horizon": False}
_LARGEST_FILE = 2**20


def read_model_file(path: str | PathLike[str], spec_class: Any) -> dict[str, Any]:
    """Return `check_contents` of a file. An error names the file."""
    with _naming(f"Model file {path}"):
        return check_contents(_parse(Path(path).expanduser()), spec_class)


def check_contents(content: dict[str, Any], spec_class: Any) -> dict[str, Any]:
    """Return a file's choices as a ``spec``, and each of its tables."""
    choices = [choice.name for choice in fields(spec_class)]
    check_keys("the file", content, [*choices, "method", "taus", *_TABLES])
    check_choice("method", method := content.get("method", "mle"), ("mle", "map"))
    spec = spec_class(**{name: content[name] for name in choices if name in content})
    tables = {name: content.get(name, {}) for name in _TABLES}
    if not isinstance(taus := content.get("taus", []), list):
        raise SpecError(f"taus must be a list of integers; got {taus!r}.")
    taus = [check_integer("Each of taus", tau, 1) for tau in taus]
    columns: Columns = ()
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise SpecError(f"{name} must be a table, written [{name}]; got {table!r}.")
        with _naming(f"in [{name}]"):
            if name == "covariates":
                columns = _columns_of(table)
            elif table:
                _check_table(name, table, terms_of(spec, columns))
    return tables | {
        "spec": spec,
        "method": method,
        "taus": taus,
        "search": as_search(tables["search"]),
    }


def _columns_of(table: dict[str, Any]) -> Columns:
    check_keys("the table", table, COVARIATES)
    for name, listed in table.items():
        if not (isinstance(listed, list) and listed):
            raise SpecError(f'{name} must be a list, such as ["spread:1"]; got {listed!r}.')
    return tuple((name, expand(table[name])) for name in COVARIATES if name in table)


def _check_table(name: str, table: dict[str, Any], terms: Terms) -> None:
    match name:
        case "fixed":
            terms.held(table)
        case "params":
            check_keys("the table", table, list(terms.parameters))
            terms.to_vector(table)
        case "priors":
            check_priors(table, terms)
        case "search":
            as_search(table)
        case "simulation":
            check_keys("the table", table, _SIMULATION_MINIMA)
            for key, value in table.items():
                check_integer(key, value, _SIMULATION_MINIMA[key])
        case "study":
            check_keys("the table", table, _STUDY_KEYS)
            if "taus" in table and "tau_offsets" in table:
                raise SpecError("give taus or tau_offsets, not both.")
            for key, value in table.items():
                if _STUDY_KEYS[key] and not (isinstance(value, list) and value):
                    raise SpecError(f"{key} must be a list of integers; got {value!r}.")
                for item in value if _STUDY_KEYS[key] else [value]:
                    check_integer(key, item, -1000 if key == "tau_offsets" else 1)


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise SpecError("it is over 1 MB, so it is not a model file.")
        marked = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        # Keys and values are ASCII, so bytes of a legacy code page can only be in comments.
        text = content.decode("utf-16" if marked else "utf-8-sig", errors="replace")
        table = tomllib.loads("\n".join(text.splitlines()))
    except OSError as error:
        raise SpecError(f"cannot read it: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SpecError(f"it is not valid TOML: {error}.") from None
    if not table:
        raise SpecError("it is empty.")
    return table


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except DDMSError as error:
        raise type(error)(f"{place}: {error}") from None
