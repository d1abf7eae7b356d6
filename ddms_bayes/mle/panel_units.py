"""Each series' own level and scale, given its regimes.

A series' mean and standard deviation depend on how long it happened to spend in each regime. Taken
out as they are, they leave the regimes of different series in different places, which biases the
chances of staying, and λ. So they only begin the work. Ordinary Markov switching is fitted to the
panel, each series is moved and stretched to suit that best, and the two steps are repeated.

The second is by the EM algorithm. With z = a·y − b, and w(t, s) the smoothed probability of
regime s over its variance, it maximises n·log a − ½ Σ w(t, s)·(zₜ − μₛ)².
"""

from dataclasses import replace

import numpy as np

from ddms_bayes.data.panel import PanelData
from ddms_bayes.errors import DDMSError
from ddms_bayes.mle.search.refit import Refit, refit
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.spell_tables import spell_tables
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.search import Search
from ddms_bayes.specification.spec import Spec

# The steps stop once the series move by less than this many standard deviations, on average. That
# is a tenth of the error of a mean of 400 values.
_TOLERANCE = 0.005
_MOST_STEPS = 10


def with_units_given_regimes(model: Model) -> Model:
    """Return a standardised panel's model, with each series' level and scale estimated anew.

    They stay as they are if the panel has no ordinary Markov-switching fit.
    """
    data, spec = model.data, model.spec
    if not isinstance(data, PanelData) or data.taken_out == "nothing" or len(data.series) == 1:
        return model
    dist = "normal" if spec.dist == "normal" else "t"
    plain = Spec(1, "logit", spec.mean, spec.scale, dist, k_regimes=spec.k_regimes)
    own = tuple(name for name in data.own if name in ("mu", "sigma", "omega"))
    current = Model(plain, replace(data, covariates={}, own=own))
    if not current.terms.switches("mean", "scale"):
        return model

    rng = np.random.default_rng(0)
    shifts, scales = np.zeros(len(data.series)), np.ones(len(data.series))
    try:
        fit = refit(current, rng, fixed={}, search=Search(), n_starts=16)
        for _ in range(_MOST_STEPS):
            if fit is None:
                break
            shift, scale = _best_moves(fit, data)
            shifts, scales = shifts + scales * shift, scales * scale
            if np.hypot(shift, scale - 1).mean() < _TOLERANCE:
                break
            y = (data.values[:, 0] - shifts[data.series_of_row]) / scales[data.series_of_row]
            fit = refit(current.with_y(y), rng, fixed={}, search=Search(), near=[fit.params])
    except DDMSError:
        return model  # The panel is too short, and a fit will say so.
    return Model(spec, data.moved(shifts, scales), model.backend)


def _best_moves(fit: Refit, data: PanelData) -> tuple[np.ndarray, np.ndarray]:
    """Return what to take from each series of a fit, and what to divide it by.

    A series that was mostly in one regime has been stretched until its noise looks like switching.
    So each also starts as if it were wholly in each regime, and keeps the best of its ends.
    """
    terms, values = fit.model.terms, fit.model.data.values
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
            z = (values - shift[series, None]) / scale[series, None]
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
