"""One replication of one cell: simulate, fit both links, and score them."""

from time import process_time
from typing import TypedDict

import numpy as np
import pandas as pd

from ddms_bayes.mle.averaged import AveragedFit
from ddms_bayes.mle.fit import Fit, Provenance
from ddms_bayes.mle.search.maximise import maximise_both_links
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.regimes.filtered import KINDS
from ddms_bayes.specification.spec import Spec
from ddms_bayes.studies.monte_carlo.design import Design
from ddms_bayes.terms.assembly import terms_of

# The true τ, the fitted τ and the replication's number.
type ReplicationKey = tuple[int, int, int]


class ReplicationRecord(TypedDict):
    """What the journal keeps of a replication.

    Attributes
    ----------
    seconds : float
        The processor time of the pair of fits.
    links : dict
        For each link, its row of `MonteCarlo.fits`.
    """

    seconds: float
    links: dict[str, dict[str, float | str]]


def replicate(design: Design, key: ReplicationKey) -> ReplicationRecord:
    """Simulate one series, and fit it with both links from the same random starts."""
    true_tau, tau, number = key
    series = design.series(true_tau, number)
    y = series["y"].iloc[: design.n]
    held_out_variance = series["variance"].to_numpy()[design.n :]
    spec = design.spec.replace(tau=tau)

    began = process_time()
    seed = np.random.SeedSequence(design.seed, spawn_key=(1, true_tau, tau, number))
    outcomes = maximise_both_links(spec, y.to_numpy(), design.search, design.strategy, seed)
    record = ReplicationRecord(seconds=process_time() - began, links={})

    for link, outcome in outcomes.items():
        fitted = result_at(y, spec.replace(link=link), outcome.vector)
        if design.study == "bull-bear":
            errors = probability_errors(fitted, true_model(design, true_tau, y))
        else:
            errors = forecast_errors(fitted, held_out_variance)
        status = "regular" if outcome.regular else "irregular"
        record["links"][link] = {
            "status": "failed" if outcome.failure else status,
            "loglik": outcome.loglik,
            **errors,
            **fitted.params.to_dict(),
        }
    return record


def result_at(y: pd.Series, spec: Spec, vector: np.ndarray) -> Fit:
    """Return the result at a vector. Unlike `DDMS.fix`, it accepts where a failed search ended."""
    outcome = Outcome(vector, loglik=np.nan, failure=None, regular=True)
    return Fit(y, spec, outcome, Provenance(method="fixed", periods=len(y)))


def true_model(design: Design, true_tau: int, y: pd.Series) -> Fit:
    """Return the result at the parameters that generated ``y``."""
    spec = design.spec.replace(tau=true_tau)
    return result_at(y, spec, terms_of(spec).to_vector(design.params))


def matching_regime(fitted: Fit | AveragedFit, truth: Fit) -> int:
    """Return the fitted regime whose smoothed probability is nearer that of the true regime 0."""
    true_probability = truth.probabilities("smoothed")[0]
    gaps = fitted.probabilities("smoothed").sub(true_probability, axis=0)
    return int(gaps.abs().mean().argmin())


def probability_errors(fitted: Fit | AveragedFit, truth: Fit) -> dict[str, float]:
    """Return the mean absolute errors, relative and plain, in each probability of regime 0."""
    regime = matching_regime(fitted, truth)
    errors = {}
    for kind in KINDS:
        true_probability = truth.probabilities(kind)[0]
        absolute = (fitted.probabilities(kind)[regime] - true_probability).abs()
        # The floor matters only where a true probability underflows.
        relative = absolute / true_probability.clip(lower=1e-100)
        errors[f"mape_{kind}"] = float(relative.mean())
        errors[f"mae_{kind}"] = float(absolute.mean())
    return errors


def forecast_errors(fitted: Fit | AveragedFit, true_variance: np.ndarray) -> dict[str, float]:
    """Return for each horizon h the mean absolute relative error of the first h variances."""
    forecast = fitted.forecast(true_variance.size, levels=())["variance"].to_numpy()
    running_totals = np.cumsum(abs(forecast - true_variance) / true_variance)
    return {f"mape_{h}": float(total / h) for h, total in enumerate(running_totals, start=1)}
