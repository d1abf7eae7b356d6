"""The verdict on duration, as users get it, and its wording."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ddms_bayes.mle.inference.duration_test import DurationPart
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.formatting import for_console
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.listing import DISTRIBUTIONS


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DurationVerdict:
    """Whether durations add anything to the best account without them. Print it for a sentence.

    Attributes
    ----------
    matters : bool
        False means that the data do not show it, and not that they rule it out.
    sentence : str
    table : DataFrame
        The models that were compared, best first.
    parts : tuple of str
        If it matters, which of "stay", "mean" and "scale" are shown to change with age.
    best_without : Spec
        The best model without durations.
    pvalue : float or None
        For a fit: the bootstrap p-value of adding durations to the best account with regimes.
    log_bayes_factor : float or None
        For a posterior: the best log evidence with durations, less the best without.
    """

    matters: bool
    sentence: str
    table: pd.DataFrame
    parts: tuple[DurationPart, ...]
    best_without: Spec
    pvalue: float | None = None
    log_bayes_factor: float | None = None

    def __str__(self) -> str:
        return for_console(self.sentence)

    def __repr__(self) -> str:
        return f"<DurationVerdict: {self}>"

    def summary(self) -> Summary:
        """Return the table and the sentence, to print or export."""
        table = self.table.drop(columns="durations").rename_axis(index=None)
        decimals = table.select_dtypes(float).map("{:.2f}".format)
        return Summary(
            title="Does duration matter?",
            facts={},
            tables={"Models, best first": table.assign(**decimals)},
            findings=[self.sentence],
        )

    def to_dict(self) -> dict[str, object]:
        """Return the verdict as plain values, with a dict for each row of the table."""
        return {
            "matters": self.matters,
            "sentence": self.sentence,
            "parts": list(self.parts),
            "pvalue": self.pvalue,
            "log_bayes_factor": self.log_bayes_factor,
            "best_without": self.best_without.to_dict(),
            "table": self.table.reset_index().to_dict("records"),
        }


def describe_features(spec: Spec) -> str:
    """Name what the accounts differ in, as in "two regimes, Student-t errors and a GJR factor"."""
    number = ("one", "two", "three", "four", "five", "six")[spec.k_regimes - 1]
    features = [
        "one regime" if spec.k_regimes == 1 else f"{number} regimes",
        f"{DISTRIBUTIONS[spec.dist].description} errors",
    ]
    if spec.garch:
        features.append(f"a {spec.garch.upper()} factor")
    return _join(features, "and")


def has_durations(spec: Spec) -> bool:
    """Tell whether a model tells any durations apart."""
    return spec.longest_duration > 1


def model_label(spec: Spec) -> str:
    """Return a model's label in the verdict's table, such as "2 regimes, t, GJR, durations"."""
    features = ["1 regime" if spec.k_regimes == 1 else f"{spec.k_regimes} regimes", spec.dist]
    if spec.garch:
        features.append(spec.garch.upper())
    if has_durations(spec):
        features.append("durations")
    return ", ".join(features)


def matters_sentence(
    account: Spec, evidence: str, shown: Sequence[DurationPart], possible: Sequence[DurationPart]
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
        f"{describe_features(account)} ({evidence}). {changes}"
    )


def no_sign_sentence(account: Spec, evidence: str) -> str:
    """Say that the data do not show that duration matters, and which account does instead."""
    return (
        "There is no clear sign that duration matters: a model without it, with "
        f"{describe_features(account)}, accounts for the series ({evidence})."
    )


def _join(phrases: Sequence[str], conjunction: str) -> str:
    *others, last = phrases
    return f"{', '.join(others)} {conjunction} {last}" if others else last
