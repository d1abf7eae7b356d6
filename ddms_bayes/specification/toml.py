"""Reading and checking a model file, for `Spec.from_toml` and `ModelFile`."""

import codecs
import tomllib
from dataclasses import fields
from typing import Any

from ddms_bayes.data.lags import expand
from ddms_bayes.errors import SpecError, naming_errors
from ddms_bayes.specification.installed import locate_model, names_hint
from ddms_bayes.specification.model_priors import check_priors
from ddms_bayes.specification.search import as_search
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.limits import MAX_TAU
from ddms_bayes.support.options import check_choice, check_integer, check_keys
from ddms_bayes.terms.assembly import Columns, Terms, terms_of
from ddms_bayes.terms.choices import COVARIATES, Choices

# A table as TOML gives it, whose values may be of any type until they are checked.
TomlTable = dict[str, Any]

# The choices that name the regimes. They are no `Choices`, since no term depends on them.
NAMING_RULES = ("names_by_mean", "names_by_volatility")
# The tables, in the order in which they are checked. The covariates come first, because they decide
# which parameters the model has.
_TABLES = ("covariates", "fixed", "params", "priors", "search", "simulation", "study")


def read_toml(path: FilePath) -> TomlTable:
    """Return what a file or an installed model holds, unchecked."""
    # A model file has a few lines. A larger file is something else, such as the data.
    megabyte = 2**20
    try:
        with locate_model(path).open("rb") as file:
            raw = file.read(megabyte + 1)
    except FileNotFoundError:
        raise SpecError(f"cannot read it: there is no such file. {names_hint(path)}") from None
    except OSError as error:
        raise SpecError(f"cannot read it: {error.strerror}.") from None
    if len(raw) > megabyte:
        raise SpecError("it is over 1 MB, so it is not a model file.")

    # Keys and values are ASCII, so bytes of a legacy code page can only be in comments.
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
    try:
        content = tomllib.loads("\n".join(text.splitlines()))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SpecError(f"it is not valid TOML: {error}.") from None
    if not content:
        raise SpecError("it is empty.")
    return content


def choices_in(content: TomlTable) -> TomlTable:
    """Check the keys at the top of a file and its method, and return the arguments for `Spec`."""
    choice_names = [field.name for field in fields(Choices)] + list(NAMING_RULES)
    check_keys("the file", content, [*choice_names, "method", "taus", "composite", *_TABLES])
    if not isinstance(content.get("composite", False), bool):
        raise SpecError(f"composite must be true or false; got {content['composite']!r}.")
    check_choice("method", content.get("method", "mle"), ("mle", "map"))
    return {name: content[name] for name in choice_names if name in content}


def check_tables(content: TomlTable, choices: Choices) -> None:
    """Check a file's ``taus``, and each of its tables against the model that it chooses."""
    taus = content.get("taus", [])
    if not isinstance(taus, list):
        raise SpecError(f"taus must be a list of integers; got {taus!r}.")
    for tau in taus:
        check_integer("Each of taus", tau, 1)

    columns: Columns = ()
    for name in _TABLES:
        table = content.get(name, {})
        if not isinstance(table, dict):
            raise SpecError(f"{name} must be a table, written [{name}]; got {table!r}.")
        with naming_errors(f"in [{name}]"):
            if name == "covariates":
                columns = _covariate_columns(table)
            elif table:
                _check_table(name, table, terms_of(choices, columns))


def _covariate_columns(table: TomlTable) -> Columns:
    """Check [covariates], and return the columns that it gives each table of covariates."""
    check_keys("the table", table, COVARIATES)
    for name, listed in table.items():
        if not isinstance(listed, list) or not listed:
            raise SpecError(f'{name} must be a list, such as ["spread:1"]; got {listed!r}.')
    return tuple((name, expand(table[name])) for name in COVARIATES if name in table)


def _check_table(name: str, table: TomlTable, terms: Terms) -> None:
    """Check a table by putting it to its use, which raises whatever is wrong with it."""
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
            check_keys("the table", table, ["n", "burn_in"])
            for key, value in table.items():
                check_integer(key, value, minimum=1 if key == "n" else 0)
        case "study":
            check_keys("the table", table, ["true_taus", "taus", "tau_offsets", "horizon"])
            if "taus" in table and "tau_offsets" in table:
                raise SpecError("give taus or tau_offsets, not both.")
            for key, value in table.items():
                numbers = [value] if key == "horizon" else value
                if not isinstance(numbers, list) or not numbers:
                    raise SpecError(f"{key} must be a list of integers; got {value!r}.")
                for number in numbers:
                    check_integer(key, number, minimum=-MAX_TAU if key == "tau_offsets" else 1)
