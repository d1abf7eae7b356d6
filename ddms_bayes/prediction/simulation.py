"""Drawing series from a model."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.data.covariates import match_covariates
from ddms_bayes.errors import SpecError
from ddms_bayes.prediction.filtered import SeriesTables, tables_of
from ddms_bayes.prediction.forecasting.one_period import PeriodAhead
from ddms_bayes.prediction.forecasting.paths import RandomInputs, simulate_paths
from ddms_bayes.specification.file_settings import merged_values
from ddms_bayes.specification.model import Params
from ddms_bayes.specification.model_file import SpecLike, as_model_file
from ddms_bayes.support.aliases import TableLike
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import check_size, check_states
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.terms.assembly import Terms, terms_of


class _SeriesInputs(NamedTuple):
    """The random numbers of several series, with a row a series.

    Attributes
    ----------
    first_state : (series,) ndarray
    uniforms, errors : (series, n) ndarray
        As in `RandomInputs`. The first period has no transition, so its uniform is not used.
    """

    first_state: np.ndarray
    uniforms: np.ndarray
    errors: np.ndarray


class _SimulatedSeries(NamedTuple):
    """Each period's state, the standard deviation there, and y, all of shape (series, n)."""

    state: np.ndarray
    sd: np.ndarray
    y: np.ndarray


@interruptible()
def simulate(
    spec: SpecLike,
    params: Params | None = None,
    n: int | None = None,
    seed: Seed = 0,
    *,
    burn_in: int | None = None,
    exog: TableLike | None = None,
    exog_tvtp: TableLike | None = None,
    exog_scale: TableLike | None = None,
) -> pd.DataFrame:
    """Draw a series, starting from the chain's stationary distribution.

    Parameters
    ----------
    spec : Spec, ModelFile, path or name
        A model file brings its ``[params]``, its held values and its ``[simulation]``.
    params : dict or Series, optional
        Values by name, or a fit's ``params``. They replace the file's.
    n : int, optional
        The number of periods returned; by default the file's.
    seed : int, numpy.random.Generator or None
    burn_in : int, optional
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
    model_file = as_model_file(spec)
    if n is None:
        n = model_file.simulation.get("n")
    if n is None:
        raise SpecError("Give n, the number of periods to draw.")
    if burn_in is None:
        burn_in = model_file.simulation.get("burn_in", 0)
    check_size(check_integer("n", n, 1) + check_integer("burn_in", burn_in, 0))

    given = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
    tables = {}
    for name, values in given.items():
        if values is not None:
            tables[name] = match_covariates(values, np.zeros(n), name)
        elif name in model_file.covariates:
            described = ", ".join(model_file.covariates[name])
            raise SpecError(f"The model has {described} in {name}, so give {name}= its values.")
    columns = tuple((name, tuple(table.columns)) for name, table in tables.items())
    terms = terms_of(model_file.spec, columns)
    terms.require_meaning()

    covariates = np.hstack([np.zeros((n, 0)), *tables.values()])
    during_burn_in = np.tile(covariates.mean(axis=0), (burn_in, 1))
    covariates = np.vstack([during_burn_in, covariates])

    from_file = dict(merged_values(terms, model_file.params, model_file.fixed))
    vector = terms.to_vector(merged_values(terms, from_file, {} if params is None else params))
    series = draw_series(terms, vector[None], covariates, [random_generator(seed)])
    kept = {name: values[0, burn_in:] for name, values in series.items()}
    return pd.DataFrame(kept, index=pd.RangeIndex(n, name="t"))


def draw_series(
    terms: Terms, vectors: np.ndarray, covariates: np.ndarray, rngs: list[np.random.Generator]
) -> dict[str, np.ndarray]:
    """Draw a series for each parameter vector, with that vector's generator.

    It returns the columns of `simulate`, each of shape (vectors, n) for n rows of covariates.
    """
    # Zeros stand in for y, which is yet to be drawn.
    values = np.column_stack([np.zeros(len(covariates)), covariates])
    first_period = PeriodAhead(
        terms,
        vectors,
        first_row=terms.rows(values[:1])[0],
        past=np.zeros((len(vectors), terms.lags, terms.n_columns)),
        memory=np.zeros(len(vectors)),
    )
    inputs = _draw_inputs(first_period, covariates, rngs)
    if terms.feeds_back:
        series = _period_by_period(first_period, covariates, inputs)
    else:
        series = _series_by_series(terms, vectors, values, inputs)

    current = terms.states.lagged[0]
    return {
        "y": series.y,
        "regime": current.regime[series.state],
        "duration": current.duration[series.state],
        "variance": series.sd**2,
    }


def _draw_inputs(
    first_period: PeriodAhead, covariates: np.ndarray, rngs: list[np.random.Generator]
) -> _SeriesInputs:
    terms = first_period.terms
    n = len(covariates)
    with np.errstate(divide="ignore"):
        log_initial = np.log(first_period.initial_probabilities(covariates[0]))

    first_states = []
    uniforms = []
    errors = []
    for case, rng in enumerate(rngs):
        # Separate streams, so that a longer series extends a shorter one.
        chain_rng, error_rng = rng.spawn(2)
        # The Gumbel-max trick draws a state from the logarithms of the probabilities.
        gumbel = chain_rng.gumbel(size=log_initial.shape[1])
        first_states.append(np.argmax(log_initial[case] + gumbel))
        uniforms.append(np.r_[0.0, chain_rng.random(n - 1)])
        errors.append(terms.errors.draw(terms.named(first_period.vectors[case]), error_rng, n))
    return _SeriesInputs(np.array(first_states), np.array(uniforms), np.array(errors))


def _period_by_period(
    first_period: PeriodAhead, covariates: np.ndarray, inputs: _SeriesInputs
) -> _SimulatedSeries:
    """Simulate a model in which each value of y changes the tables of later periods."""
    paths = simulate_paths(
        first_period,
        case=np.arange(len(first_period.vectors)),
        state=inputs.first_state,
        covariates=covariates,
        random_inputs=map(RandomInputs, inputs.uniforms.T, inputs.errors.T),
        starts_series=True,
    )
    periods = list(paths)
    return _SimulatedSeries(
        state=np.transpose([period.state for period in periods]),
        sd=np.transpose([period.sd for period in periods]),
        y=np.transpose([period.y for period in periods]),
    )


def _series_by_series(
    terms: Terms, vectors: np.ndarray, values: np.ndarray, inputs: _SeriesInputs
) -> _SimulatedSeries:
    """Simulate a model in which y changes none of the tables, so that all are known in advance.

    It gives what `_period_by_period` would, about a hundred times faster.
    """
    n = len(values)
    n_states = len(terms.states.spell)
    has_covariates = values.shape[1] > 1
    if not has_covariates:
        # One period's tables serve for all.
        values = values[:1]
    check_states(n_states, len(values))
    tables_at = tables_of(terms, values)

    periods = np.arange(n)
    paths = []
    means = []
    sds = []
    for case, vector in enumerate(vectors):
        tables = tables_at(vector)
        path = _state_path(terms, tables, int(inputs.first_state[case]), inputs.uniforms[case])
        paths.append(path)
        means.append(np.broadcast_to(tables.mean, (n, n_states))[periods, path])
        sds.append(np.broadcast_to(tables.sd, (n, n_states))[periods, path])

    sd = np.array(sds)
    return _SimulatedSeries(state=np.array(paths), sd=sd, y=np.array(means) + sd * inputs.errors)


def _state_path(
    terms: Terms, tables: SeriesTables, first_state: int, uniforms: np.ndarray
) -> list[int]:
    """Run the chain by the rule of `simulate_paths`, in Python's numbers: for one path, quicker."""
    n_regimes = terms.regimes
    regime_of_state = terms.states.lagged[0].regime.tolist()
    target_of_edge = terms.states.chain.target.tolist()
    edge = np.exp(tables.log_edge)
    edges_vary = len(edge) > 1

    path = [first_state]
    for t, uniform in enumerate(uniforms[1:].tolist(), start=1):
        row = t if edges_vary else 0
        first_edge = path[-1] * n_regimes
        regime = regime_of_state[path[-1]]
        for _ in range(n_regimes - 1):
            uniform -= edge.item(row, first_edge + regime)
            if uniform < 0:
                break
            regime = (regime + 1) % n_regimes
        path.append(target_of_edge[first_edge + regime])
    return path
