"""Drawing series from a model."""

import numpy as np
import pandas as pd

from ddms_bayes.data.covariates import match_covariates
from ddms_bayes.errors import SpecError
from ddms_bayes.prediction.filtered import Filtered, SeriesTables, tables_of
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
        It is 0 by default, so two calls share their shocks unless their seeds differ.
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

    if isinstance(params, pd.Series) and "tau" in terms.labels and "tau" in params.attrs:
        # A fit's params remember the τ that it estimated.
        params = {"tau": params.attrs["tau"], **params.to_dict()}
    from_file = dict(merged_values(terms, model_file.params, model_file.fixed))
    vector = terms.to_vector(merged_values(terms, from_file, {} if params is None else params))
    series = draw_series(terms, vector[None], covariates, [random_generator(seed)])
    kept = {name: values[0, burn_in:] for name, values in series.items()}
    return pd.DataFrame(kept, index=pd.RangeIndex(n, name="t"))


# Explosive AR terms overflow, which shows in the series.
@np.errstate(over="ignore", invalid="ignore")
def draw_series(
    terms: Terms, vectors: np.ndarray, covariates: np.ndarray, rngs: list[np.random.Generator]
) -> dict[str, np.ndarray]:
    """Draw a series for each parameter vector, with that vector's generator.

    It returns the columns of `simulate`, each of shape (vectors, n) for n rows of covariates. The
    series of a panel are drawn independently, and laid end to end.
    """
    if terms.one is not terms:
        by_series = terms.by_series(vectors).swapaxes(0, 1)
        # Each call spawns streams of its own from the generators.
        series = [
            draw_series(terms.one, own, covariates[span], rngs)
            for own, span in zip(by_series, terms.spans, strict=True)
        ]
        return {name: np.hstack([each[name] for each in series]) for name in series[0]}

    n = len(covariates)
    n_states = len(terms.states.spell)
    # Zeros stand in for y, which is yet to be drawn.
    values = np.column_stack([np.zeros(n), covariates])
    first_period = PeriodAhead(
        terms,
        vectors,
        first_row=terms.rows(values[:1])[0],
        past=np.zeros((len(vectors), terms.lags, terms.n_columns)),
        memory=np.zeros(len(vectors)),
    )
    with np.errstate(divide="ignore"):
        log_initial = np.log(first_period.initial_probabilities(covariates[0]))

    first_state = np.empty(len(vectors), int)
    # The first period has no transition, so its uniform is not used.
    uniforms = np.zeros((len(vectors), n))
    errors = np.empty((len(vectors), n))
    for case, rng in enumerate(rngs):
        # Separate streams, so that a longer series extends a shorter one.
        chain_rng, error_rng = rng.spawn(2)
        # The Gumbel-max trick draws a state from the logarithms of the probabilities.
        first_state[case] = np.argmax(log_initial[case] + chain_rng.gumbel(size=n_states))
        uniforms[case, 1:] = chain_rng.random(n - 1)
        errors[case] = terms.errors.draw(terms.named(vectors[case]), error_rng, n)

    state = np.empty((len(vectors), n), int)
    sd = np.empty((len(vectors), n))
    y = np.empty((len(vectors), n))
    if terms.feeds_back:
        periods = simulate_paths(
            first_period,
            case=np.arange(len(vectors)),
            state=first_state,
            covariates=covariates,
            random_inputs=map(RandomInputs, uniforms.T, errors.T),
            starts_series=True,
        )
        for t, period in enumerate(periods):
            state[:, t] = period.state
            sd[:, t] = period.sd
            y[:, t] = period.y
    else:
        # y changes no table, so all are known in advance. That gives the same a hundred times
        # faster. Without covariates, one period's tables serve for all.
        values = values if covariates.size else values[:1]
        check_states(n_states, len(values))
        tables_at = tables_of(terms, terms.rows(values))
        for case, vector in enumerate(vectors):
            tables = tables_at(vector)
            state[case] = _state_path(terms, tables, int(first_state[case]), uniforms[case])
            along_path = (np.arange(n), state[case])
            mean = np.broadcast_to(tables.mean, (n, n_states))[along_path]
            sd[case] = np.broadcast_to(tables.sd, (n, n_states))[along_path]
            y[case] = mean + sd[case] * errors[case]

    current = terms.states.current
    return {
        "y": y,
        "regime": current.regime[state],
        "duration": current.duration[state],
        "variance": sd**2,
    }


def draw_given_past(
    terms: Terms, filtered: Filtered, vector: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw each period's y given the data before it, from the filter's results at ``vector``."""
    series = []
    for each, own in zip(filtered.by_series, terms.by_series(vector), strict=True):
        state = each.draw_predicted(rng)
        errors = terms.one.errors.draw(terms.one.named(own), rng, len(state))
        by_state = each.mean + each.sd * errors[:, None]
        series.append(by_state[np.arange(len(state)), state])
    return np.concatenate(series)


def _state_path(
    terms: Terms, tables: SeriesTables, first_state: int, uniforms: np.ndarray
) -> list[int]:
    """Run the chain by the rule of `simulate_paths`, in Python's numbers: for one path, quicker."""
    n_regimes = terms.regimes
    regime_of_state = terms.states.current.regime.tolist()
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
