"""The names of the accounts, and the sentences of the verdict and its screen."""

from collections.abc import Sequence

from ddms_bayes.mle.inference.duration_test import DurationPart
from ddms_bayes.mle.verdict.patterns import Pattern
from ddms_bayes.specification.spec import Spec
from ddms_bayes.terms.listing import DISTRIBUTIONS

_MOMENTS = {"exog": "mean", "exog_scale": "variance"}
_OWN = {"mu": "mean", "sigma": "scale", "omega": "scale", "gamma1": "persistence"}


def describe_features(
    spec: Spec, patterns: Sequence[Pattern], has_covariates: bool, own: Sequence[str]
) -> str:
    """Name what the accounts differ in, as in "two regimes, Student-t errors and a GJR factor"."""
    number = ("one", "two", "three", "four", "five", "six")[spec.k_regimes - 1]
    features = [
        "one regime" if spec.k_regimes == 1 else f"{number} regimes",
        f"{DISTRIBUTIONS[spec.dist].description} errors",
    ]
    if has_covariates:
        features.append("your covariates")
    if spec.order:
        features.append(f"AR({spec.order}) terms")
    if spec.leverage:
        features.append("switches that follow the last value")
    if spec.garch:
        features.append(f"a {spec.garch.upper()} factor")
    features += [f"a {pattern.name} in the {_MOMENTS[pattern.table]}" for pattern in patterns]
    if own:
        words = dict.fromkeys(_OWN.get(name, name) for name in own)
        features.append(f"each series' own {_join(list(words), 'and')}")
    return _join(features, "and")


def has_durations(spec: Spec) -> bool:
    """Tell whether a model tells any durations apart."""
    return spec.longest_duration > 1


def model_label(spec: Spec, patterns: Sequence[Pattern] = (), own: Sequence[str] = ()) -> str:
    """Return a model's label in the verdict's table, such as "2 regimes, t, GJR, durations"."""
    features = ["1 regime" if spec.k_regimes == 1 else f"{spec.k_regimes} regimes", spec.dist]
    if spec.order:
        features.append(f"AR({spec.order})")
    if spec.leverage:
        features.append("leverage")
    if spec.garch:
        features.append(spec.garch.upper())
    for pattern in patterns:
        features.append(pattern.name + (" in variance" if pattern.table == "exog_scale" else ""))
    features += [f"own {name}" for name in own]
    if has_durations(spec):
        features.append("durations")
    return ", ".join(features)


def matters_sentence(
    features: str, evidence: str, shown: Sequence[DurationPart], possible: Sequence[DurationPart]
) -> str:
    """Say that duration matters, and which parts are ``shown`` to change, of those that may."""
    words = {"stay": "the chance of staying", "mean": "the mean", "scale": "the variance"}
    parts = _join([words[part] for part in shown or possible], "and" if shown else "or")
    if shown:
        changes = f"What changes with a regime's age is {parts}."
    else:
        changes = f"The data cannot say whether it is {parts} that changes with a regime's age."
    return (
        "Duration matters: it adds to the best account without it, a model with "
        f"{features} ({evidence}). {changes}"
    )


def no_sign_sentence(features: str, evidence: str) -> str:
    """Say that the data do not show that duration matters, and which account does instead."""
    return (
        "There is no clear sign that duration matters: a model without it, with "
        f"{features}, accounts for the series ({evidence})."
    )


def with_remarks(sentence: str, patterns: Sequence[Pattern], untried: Sequence[str]) -> str:
    """Add how to fit an account's patterns, and which rivals were not tried."""
    sentences = [sentence]
    if patterns:
        tables = [table for table in _MOMENTS if any(each.table == table for each in patterns)]
        shared = ", with switching_exog=False" if "exog" in tables else ""
        kinds = sorted({pattern.kind for pattern in patterns})
        sentences.append(
            f"To fit durations beside the {_join(kinds, 'and')}, give your model the columns in "
            f"duration_verdict().covariates as {_join(tables, 'and')}{shared}."
        )
    if untried:
        sentences.append(f"These rivals could not be tried: {_join(untried, 'and')}.")
    return " ".join(sentences)


def _join(phrases: Sequence[str], conjunction: str) -> str:
    *others, last = phrases
    return f"{', '.join(others)} {conjunction} {last}" if others else last
