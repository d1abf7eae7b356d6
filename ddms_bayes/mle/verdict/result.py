"""The verdict on duration, as users get it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from ddms_bayes.mle.inference.duration_test import DurationPart
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.formatting import for_console, format_table
from ddms_bayes.support.summary import Summary


class _PvalueOnDemand:
    """A field that may be given a function, which is called when the field is first read."""

    def __set__(self, verdict: object, value: float | Callable[[], float] | None) -> None:
        vars(verdict)["pvalue"] = value

    def __get__(self, verdict: object, owner: type) -> float | None:
        if verdict is None:
            return None  # The dataclass asks for the field's default in this way.
        stored = vars(verdict)
        if callable(stored["pvalue"]):
            stored["pvalue"] = stored["pvalue"]()
        return stored["pvalue"]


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
    covariates : dict of str to DataFrame
        That model's covariates, by the name of their argument: yours, and those of any season.
    pvalue : float or None
        For a fit: the bootstrap p-value of adding durations to the best account with regimes.
        If a rival won without it, the bootstrap runs when this is first read.
    log_bayes_factor : float or None
        For a posterior: the best log evidence with durations, less the best without.
    """

    matters: bool
    sentence: str
    table: pd.DataFrame
    parts: tuple[DurationPart, ...]
    best_without: Spec
    covariates: dict[str, pd.DataFrame] = field(default_factory=dict)
    pvalue: _PvalueOnDemand = _PvalueOnDemand()
    log_bayes_factor: float | None = None

    def __str__(self) -> str:
        return for_console(self.sentence)

    def __repr__(self) -> str:
        return f"<DurationVerdict: {self}>"

    def summary(self) -> Summary:
        """Return the table and the sentence, to print or export."""
        table = self.table.drop(columns="durations").rename_axis(index=None)
        decimals = format_table(table.select_dtypes(float), decimals=2)
        return Summary(
            title="Does duration matter?",
            facts={},
            tables={"Models, best first": table.assign(**decimals)},
            findings=[self.sentence],
        )

    def to_dict(self) -> dict[str, object]:
        """Return the verdict as plain values: a dict for each row, and the covariates' names."""
        return {
            "matters": self.matters,
            "sentence": self.sentence,
            "parts": list(self.parts),
            "pvalue": self.pvalue,
            "log_bayes_factor": self.log_bayes_factor,
            "best_without": self.best_without.to_dict(),
            "covariates": {name: list(table) for name, table in self.covariates.items()},
            "table": self.table.reset_index().to_dict("records"),
        }
