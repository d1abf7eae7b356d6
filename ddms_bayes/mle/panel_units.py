"""Each series' own level and scale, given its regimes.

A series' mean and standard deviation depend on how long it happened to spend in each regime. Taken
out as they are, they leave the regimes of different series in different places, which biases the
chances of staying, and λ. So they only begin the work. Ordinary Markov switching is fitted to the
panel, each series is moved and stretched to suit that best, and the two steps are repeated.

The second is by the EM algorithm. With z = a·y − b, and w(t, s) the smoothed probability of
regime s over its variance, it maximises n·log a − ½ Σ w(t, s)·(zₜ − μₛ)².
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ddms_bayes.data.panel import PanelData
from ddms_bayes.errors import DDMSError
from ddms_bayes.mle.search.refit import Refit, refit
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.spell_tables import spell_tables
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.specification.spec import Spec
from ddms_bayes.terms.choices import DistName

# The steps stop once the series move by less than this many standard deviations, on average. That
# is a tenth of the error of a mean of 400 values.
_TOLERANCE = 0.005
_MOST_STEPS = 10


def with_units_given_regimes(model: Model) -> Model:
    """Return a standardised panel's model, with each series' level and scale estimated anew.

    They stay as they are if the panel has no ordinary Markov-switching fit.
    """
    fit = _plain_fit(model)
    if fit is None:
        return model
    data = cast(PanelData, model.data)
    shifts, scales = np.zeros(len(data.series)), np.ones(len(data.series))
    rng = np.random.default_rng(0)
    for _ in range(_MOST_STEPS):
        shift, scale = _best_moves(fit)
        shifts, scales = shifts + scales * shift, scales * scale
        if np.hypot(shift, scale - 1).mean() < _TOLERANCE:
            break
        moved = fit.model.with_y(data.y_less(shifts, scales))
        if (fit := refit(moved, rng, fixed={}, search=Search(), near=[fit.params])) is None:
            break
    return Model(model.spec, data.moved(shifts, scales), model.backend)


def _plain_fit(model: Model) -> Refit | None:
    """Fit ordinary Markov switching to a panel, if its series are standardised and have regimes."""
    data, spec = model.data, model.spec
    if not isinstance(data, PanelData) or data.taken_out == "nothing" or len(data.series) == 1:
        return None
    dist: DistName = "normal" if spec.dist == "normal" else "t"
    plain = Spec(1, "logit", spec.mean, spec.scale, dist, k_regimes=spec.k_regimes)
    own = tuple(name for name in data.own if name in ("mu", "sigma", "omega"))
    model = Model(plain, replace(data, covariates={}, own=own))
    if not model.terms.switches("mean", "scale"):
        return None
    try:
        return refit(model, np.random.default_rng(0), fixed={}, search=Search(), n_starts=16)
    except DDMSError:
        return None  # The panel is too short, and a fit will say so.


def _best_moves(fit: Refit) -> tuple[np.ndarray, np.ndarray]:
    """Return what to take from each series of a fit, and what to divide it by.

    A series that was mostly in one regime has been stretched until its noise looks like switching.
    So each also starts as if it were wholly in each regime, and keeps the best of its ends.
    """
    terms, data = fit.model.terms, cast(PanelData, fit.model.data)
    values = data.values
    vector = fit.params.to_numpy()
    series = data.series_of_row
    tables = spell_tables(terms.one, terms.by_series(vector), np.nanmean(values, axis=0))
    mean, sd = tables.level[series, :, 0], tables.sd[series, :, 0]
    nu = fit.params.get("nu")

    ends = []
    for probabilities in [
        filter_of(terms, values)(vector).regimes("smoothed"),
        *np.eye(terms.regimes),
    ]:
        z = values
        for _ in range(3):
            weights = probabilities / sd**2
            if nu is not None:
                weights = weights * (nu + 1) / (nu - 2 + ((z - mean) / sd) ** 2)
            shift, scale = _maximise(values, mean, weights, data)
            z = data.y_less(shift, scale)[:, None]
            filtered = filter_of(terms, z)(vector)
            probabilities = filtered.regimes("smoothed")
        log_jacobian = -np.log(scale[series]) * ~np.isnan(values[:, 0])
        ends.append([np.bincount(series, filtered.loglik_obs + log_jacobian), shift, scale])

    logliks, shifts, scales = np.swapaxes(ends, 0, 1)
    best = (logliks.argmax(axis=0), np.arange(len(data.series)))
    return shifts[best], scales[best]


def _maximise(
    y: np.ndarray, mean: np.ndarray, weights: np.ndarray, data: PanelData
) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' b/a and 1/a. ``y`` is (n, 1), and the others (n, regimes)."""
    series = data.series_of_row
    is_observed = ~np.isnan(y)
    weights = np.where(is_observed, weights, 0.0)
    y = np.nan_to_num(y)

    def total(table: np.ndarray) -> np.ndarray:
        return np.bincount(series, table.sum(axis=1))

    # b makes the weighted means agree. What is left is a quadratic equation in a.
    has_level = data.taken_out == "level and scale"
    y_centre = has_level * total(weights * y) / total(weights)
    mean_centre = has_level * total(weights * mean) / total(weights)
    y = y - y_centre[series, None]
    squares = total(weights * y**2)
    products = total(weights * y * mean)
    a = (products + np.sqrt(products**2 + 4 * squares * total(is_observed))) / (2 * squares)
    return y_centre - mean_centre / a, 1 / a
