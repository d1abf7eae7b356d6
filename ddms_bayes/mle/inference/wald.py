"""Intervals and z-tests for a fit's parameters, where the usual theory holds."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ddms_bayes.mle.inference.covariance import Curvature
from ddms_bayes.mle.inference.uncertainty import CovarianceKind
from ddms_bayes.prediction.regime_statistics import stacked_statistics, statistics_table
from ddms_bayes.prediction.spells import spell_tables
from ddms_bayes.specification.model import Model
from ddms_bayes.terms.assembly import Terms, terms_of

UNIDENTIFIED = "not identified"


def statuses(fit: Any, terms: Terms) -> pd.Series:
    """Say why each parameter has no interval; empty where it has one."""
    status = pd.Series("", terms.labels)
    if fit.method == "mle" and fit.converged and fit.regular:
        status[fit.stderr.isna()] = "at a limit"
        status[fit._uncertainty.flat] = UNIDENTIFIED
    if fit.has_profile and np.isinf(fit.lambda_interval().upper):
        # The predictor's coefficients grow with λ, so they have no more of a limit than it has.
        status[terms.of_part("transitions") & [np.isinf(x.range[1]) for x in terms.entries]] = (
            UNIDENTIFIED
        )
    if fit.method != "fixed":
        status[fit.held.index] = "held"
    return status


def _errors(fit: Any, kind: CovarianceKind) -> pd.Series:
    errors = pd.Series(np.diag(fit.covariance(kind)) ** 0.5, fit.params.index)
    return errors.where(fit.status == "")


def z_tests(fit: Any, terms: Terms) -> pd.DataFrame:
    """Test each parameter against 0, unless 0 is at or beyond the end of its range."""
    slopes = terms_of(fit.spec.replace(tau=1), terms.columns).unidentified == 0
    # The root of a standard deviation may be negative, but a regime cannot do without one.
    possible = [
        each.range[0] < 0 < each.range[1] and (each.role != "sd" or slope)
        for each, slope in zip(terms.entries, slopes, strict=True)
    ]
    z = (fit.params / _errors(fit, "classical")).where(np.array(possible))
    return pd.DataFrame({"z": z, "p-value": 2 * ndtr(-abs(z))})


def parameter_intervals(fit: Any, terms: Terms, level: float, kind: CovarianceKind) -> pd.DataFrame:
    """Return Wald intervals cut to the parameters' ranges, and λ's profile interval."""
    reach = ndtri(0.5 + level / 2) * _errors(fit, kind)
    lower, upper = np.transpose([each.range for each in terms.entries])
    ends = {
        "lower": (fit.params - reach).clip(lower),
        "upper": (fit.params + reach).clip(None, upper),
    }
    table = pd.DataFrame(ends)
    if fit.has_profile:
        table.loc["lam"] = fit.lambda_interval(level)
    return table


def regime_intervals(
    model: Model, vector: np.ndarray, curvature: Curvature | None, level: float, sandwich: bool
) -> pd.DataFrame:
    """Return the regimes' traits, with intervals by the delta method on their unbounded scales."""
    terms, means = model.terms, np.nanmean(model.data.values, axis=0)

    def traits(vectors: np.ndarray) -> np.ndarray:
        return stacked_statistics(spell_tables(terms, vectors, means)).reshape(len(vectors), -1)

    tables = spell_tables(terms, vector, means)
    (centre,) = stacked_statistics(tables)
    with np.errstate(invalid="ignore", over="ignore"):
        variances = np.diag(curvature.covariance(sandwich, traits)) if curvature else np.nan
        reach = ndtri(0.5 + level / 2) * np.resize(np.sqrt(variances), centre.shape)
        return statistics_table(tables, np.stack([centre, centre - reach, centre + reach]))
