"""One replication of one cell: simulate, fit both links, and score them."""

from time import process_time
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.observations import Data
from ddms_bayes.mle.search.maximise import maximise_both_links
from ddms_bayes.prediction.filtered import KINDS
from ddms_bayes.prediction.point_result import PointResult
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.studies.monte_carlo.design import Design
from ddms_bayes.terms.assembly import terms_of

Key = tuple[int, int, int]


def replicate(design: Design, key: Key) -> tuple[Key, dict[str, Any]]:
    """Run the replication ``(true τ, fitted τ, number)``, and return its key and its record."""
    true_tau, tau, number = key
    series, spec = design.series(true_tau, number), design.spec.replace(tau=tau)
    y, held_out = series["y"].iloc[: design.n], series["variance"].to_numpy()[design.n :]
    began = process_time()
    outcomes = maximise_both_links(
        spec, y.to_numpy(), design.search, design.strategy, design.starts_seed(*key)
    )
    record: dict[str, Any] = {"seconds": process_time() - began, "links": {}}
    for link, outcome in outcomes.items():
        fitted = result_at(y, spec.replace(link=link), outcome.vector)
        if design.study == "bull-bear":
            errors = _probability_errors(fitted, true_model(design, true_tau, y))
        else:
            errors = _forecast_errors(fitted, held_out)
        status = "failed" if outcome.failure else "regular" if outcome.regular else "irregular"
        described = {"status": status, "loglik": outcome.loglik}
        record["links"][link] = described | errors | fitted.params.to_dict()
    return key, record


def result_at(y: pd.Series, spec: Spec, vector: np.ndarray) -> PointResult:
    """Return what a parameter vector implies about a series."""
    return PointResult(Model(spec, Data(y)), vector)


def true_model(design: Design, true_tau: int, y: pd.Series) -> PointResult:
    """Return the result at the parameters that generated ``y``."""
    spec = design.spec.replace(tau=true_tau)
    return result_at(y, spec, terms_of(spec).to_vector(design.params))


def matching_regime(fitted: PointResult, truth: PointResult) -> int:
    """Return the fitted regime whose smoothed probability is nearer that of the true regime 0."""
    distance = fitted.probabilities("smoothed").sub(truth.probabilities("smoothed")[0], axis=0)
    return int(distance.abs().mean().argmin())


def _probability_errors(fitted: PointResult, truth: PointResult) -> dict[str, float]:
    regime, errors = matching_regime(fitted, truth), {}
    for kind in KINDS:
        true = truth.probabilities(kind)[0]
        gap = (fitted.probabilities(kind)[regime] - true).abs()
        # The floor matters only where a true probability underflows.
        errors[f"mape_{kind}"] = float((gap / true.clip(lower=1e-100)).mean())
        errors[f"mae_{kind}"] = float(gap.mean())
    return errors


def _forecast_errors(fitted: PointResult, variance: np.ndarray) -> dict[str, float]:
    forecast = fitted.forecast(variance.size, levels=())["variance"].to_numpy()
    running = np.cumsum(abs(forecast - variance) / variance)
    return {f"mape_{h}": float(total / h) for h, total in enumerate(running, 1)}
