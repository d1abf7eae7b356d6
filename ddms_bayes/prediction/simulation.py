"""Drawing series from a model."""

from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.covariates import match_covariates
from ddms_bayes.errors import SpecError
from ddms_bayes.prediction.filtered import tables_of
from ddms_bayes.prediction.forecasting.one_period import Ahead
from ddms_bayes.prediction.forecasting.paths import walk
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import check_size, check_states
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.terms.assembly import Terms, terms_of
from ddms_bayes.terms.choices import COVARIATES


@interruptible()
def simulate(
    spec: Spec,
    params: Any,
    n: int,
    seed: Seed = 0,
    *,
    burn_in: int = 0,
    exog: Any = None,
    exog_tvtp: Any = None,
    exog_scale: Any = None,
) -> pd.DataFrame:
    """Draw a series, starting from the chain's stationary distribution.

    Parameters
    ----------
    spec : Spec
    params : dict or Series
        Values by name, or a fit's ``params``.
    n : int
        The number of periods returned.
    seed : int, numpy.random.Generator or None
    burn_in : int
        Periods drawn first and discarded. AR terms and a GARCH factor need some to settle.
    exog, exog_tvtp, exog_scale : array_like, optional
        Covariates with ``n`` rows. They stay at their means during the burn-in.

    Returns
    -------
    DataFrame
        ``y``, its ``regime`` and ``duration`` (1 to τ), and its ``variance`` given those and the
        past.

    Examples
    --------
    >>> spec = dd.Spec(tau=1, link="logit", scale="switching")
    >>> params = {"sigma": [0.5, 2], "gamma1": [4, 3], "gamma2": [0, 0]}
    >>> dd.simulate(spec, params, n=500).columns.tolist()
    ['y', 'regime', 'duration', 'variance']
    """
    if not isinstance(spec, Spec):
        raise SpecError(f"spec must be a Spec, such as dd.Spec(tau=5); got {type(spec).__name__}.")
    check_size(check_integer("n", n, 1) + check_integer("burn_in", burn_in, 0))
    given = zip(COVARIATES, (exog, exog_tvtp, exog_scale), strict=True)
    tables = {name: match_covariates(x, np.zeros(n), name) for name, x in given if x is not None}
    terms = terms_of(spec, tuple((name, tuple(table)) for name, table in tables.items()))
    terms.require_meaning()
    rows = np.hstack([np.zeros((n, 0)), *tables.values()])
    rows = np.vstack([np.tile(rows.mean(axis=0), (burn_in, 1)), rows])
    drawn = draw_series(terms, terms.to_vector(params)[None], rows, [random_generator(seed)])
    index = pd.RangeIndex(n, name="t")
    return pd.DataFrame({name: values[0, burn_in:] for name, values in drawn.items()}, index=index)


def draw_series(
    terms: Terms, vectors: np.ndarray, covariates: np.ndarray, rngs: list[np.random.Generator]
) -> dict[str, np.ndarray]:
    """Return the columns of `simulate`, with a row for each vector and its own generator."""
    n, cases = len(covariates), np.arange(len(vectors))
    values = np.column_stack([np.zeros(n), covariates])
    past = np.zeros((len(cases), terms.lags, terms.n_columns))
    ahead = Ahead(terms, vectors, terms.rows(values[:1])[0], past, np.zeros(len(cases)))
    with np.errstate(divide="ignore"):
        log_initial = np.log(ahead.tables("initial", covariates[0])[0])
    first, uniforms, errors = [], [], []
    for case, rng in enumerate(rngs):
        # Separate streams, so that a longer series extends a shorter one.
        chain, noise = rng.spawn(2)
        first.append(np.argmax(log_initial[case] + chain.gumbel(size=log_initial.shape[1])))
        uniforms.append(np.r_[0.0, chain.random(n - 1)])
        errors.append(terms.errors.draw(terms.named(vectors[case]), noise, n))
    if terms.feeds_back:
        chance = zip(np.transpose(uniforms), np.transpose(errors), strict=True)
        periods = list(walk(ahead, cases, np.array(first), covariates, chance, opening=True))
        state, _, sd, y = (np.transpose(column) for column in zip(*periods, strict=True))
    else:
        check_states(len(terms.states.spell), n if covariates.size else 1)
        tables = tables_of(terms, values if covariates.size else values[:1])
        each = [_at_once(terms, tables(vectors[k]), first[k], uniforms[k]) for k in cases]
        state, mean, sd = (np.array(column) for column in zip(*each, strict=True))
        y = mean + sd * errors
    now = terms.states.lagged[0]
    return {"y": y, "regime": now.regime[state], "duration": now.duration[state], "variance": sd**2}


def _at_once(
    terms: Terms, tables: list[np.ndarray], state: Any, uniforms: np.ndarray
) -> tuple[Any, ...]:
    """Do as `walk` for one path, a hundred times faster, where y changes none of the tables."""
    _, _, log_edge, mean, sd, factor, *_ = tables
    regimes, n, path = terms.regimes, len(uniforms), [int(state)]
    regime, target = terms.states.lagged[0].regime.tolist(), terms.states.chain.target.tolist()
    edge = np.exp(log_edge)
    for t, u in enumerate(uniforms[1:].tolist(), 1):
        following, row, base = regime[path[-1]], min(t, len(edge) - 1), path[-1] * regimes
        for _ in range(regimes - 1):
            if (u := u - edge.item(row, base + following)) < 0:
                break
            following = (following + 1) % regimes
        path.append(target[base + following])
    along = (np.broadcast_to(x, (n, len(regime)))[np.arange(n), path] for x in (mean, sd * factor))
    return path, *along
