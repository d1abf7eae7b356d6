"""A fit's results, averaged over τ."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.data.observations import Data
from ddms_bayes.mle.inference.tau_profile import describe_tau, tau_weights
from ddms_bayes.mle.record import Provenance, read_fit, write_fit
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.summary import SUMMARY_LEVEL
from ddms_bayes.prediction.labels import matched
from ddms_bayes.prediction.result import Result
from ddms_bayes.prediction.spell_tables import in_units, stacked_statistics, statistics_table
from ddms_bayes.prediction.summary import (
    opening_facts,
    printed_regimes,
    reading_notes,
    regimes_as_columns,
    spell_findings,
)
from ddms_bayes.regimes.labels import unmatched_notes
from ddms_bayes.regimes.result import At
from ddms_bayes.regimes.weights import Weights
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.links import Link


class AveragedFit(Result):
    """What `Fit.averaged` returns: the mixture of the fits at each τ, numbered as the fit is.

    Its methods are those of `Fit` with the same names. It has no standard errors, since those of a
    fit hold only at its τ. `simulate` rounds the weights to half a percent.

    Attributes
    ----------
    weights : Series
        The weight of each τ.
    failure : str or None
        The fit's.
    """

    def __init__(self, data: Data, spec: Spec, outcome: Outcome, provenance: Provenance) -> None:
        self._fitted = Model(spec, data, provenance.backend)
        self._outcome = outcome
        self._provenance = provenance
        self.failure = outcome.failure

        weights = tau_weights(outcome.tau_profile["loglik"])
        # A τ with less weight changes no figure that anyone reads.
        weights = weights[weights > 1e-9]
        self.weights = weights / weights.sum()
        shares = self.weights.to_numpy()

        # One chain serves every τ, so that tables by duration line up.
        model = self._fitted.with_choices(tau="auto", tau_range=(1, max(int(weights.index[-1]), 2)))
        profile = outcome.tau_profile.loc[weights.index].reset_index()
        vectors, self._unmatched = matched(
            model.head(provenance.periods),
            profile[model.terms.labels].to_numpy(float),
            Weights(len(shares), shares),
            model.terms.held(provenance.fixed),
            numbered_as=int(np.argmax(weights.index == spec.tau)),
        )
        super().__init__(model, vectors, provenance.periods, shares)

    @property
    def _record(self) -> tuple[Spec, Outcome, Provenance]:
        return self._fitted.spec, self._outcome, self._provenance

    def __repr__(self) -> str:
        first, last = self.weights.index[[0, -1]]
        return f"<AveragedFit: {self.spec}; over tau from {first} to {last}>"

    @property
    def params(self) -> pd.DataFrame:
        """Every parameter at each τ that has weight, with the regimes' labels matched."""
        return pd.DataFrame(self._vectors, self.weights.index, self._terms.labels, copy=True)

    @property
    def held(self) -> pd.Series:
        """The parameters that were not estimated at any τ."""
        held = self._terms.held(self._provenance.fixed)
        return pd.Series(held, self._terms.labels, name="held").dropna()

    @property
    def notes(self) -> list[str]:
        """Whatever needs care, in sentences. The summary ends with them."""
        notes = []
        if self.failure:
            notes.append(f"The estimation FAILED: {self.failure}.")
        notes += unmatched_notes(self._unmatched, "values of tau")
        notes += self._terms.held_notes(self._provenance.fixed)
        notes.append(
            "The figures allow for the uncertainty of tau, but take the other parameters as known "
            "at each tau. model.sample() allows for both."
        )
        return notes + self._update_notes

    def regime_table(self, *, at: At = None) -> pd.DataFrame:
        """Return `Fit.regime_table`'s figures as weighted means. The intervals are NaN."""
        tables = self._tables_at(at)
        mean = self._weights.mean(in_units(tables, stacked_statistics(tables)))
        unknown = np.full_like(mean, np.nan)
        return statistics_table(tables, np.stack([mean, unknown, unknown]))

    def summary(self) -> Summary:
        """Return the regimes, the weight of each τ and any cautions, to print or export."""
        logliks = self._outcome.tau_profile["loglik"]
        statistics = self.regime_table()
        by_tau = logliks[self.weights.index].to_frame().join(self.weights)
        tau_finding = describe_tau(logliks, self._fitted.terms.tau, SUMMARY_LEVEL)
        return Summary(
            title="DDMS model, averaged over tau",
            facts=opening_facts(self),
            tables={"Regimes": regimes_as_columns(statistics["estimate"]), "Weights": by_tau},
            notes=self.notes + reading_notes(self._terms, with_parameters=False),
            findings=[tau_finding, *spell_findings(self, SUMMARY_LEVEL)],
            shown={"Regimes": ("Regimes", printed_regimes(statistics, self.regime_names))},
        )

    def save(self, path: FilePath) -> None:
        """Write the fits at every τ, with their data, to a netCDF file that `load` reads."""
        write_fit(path, "averaged", self._fitted, self._outcome, self._provenance)

    @classmethod
    def from_saved(
        cls, tree: xr.DataTree, metadata: dict[str, Any], link: Link | None
    ) -> "AveragedFit":
        """Rebuild what `save` wrote; `load` calls this."""
        model, outcome, provenance = read_fit(tree, metadata, link)
        return cls(model.data, model.spec, outcome, provenance)
