"""The moments of y and of its sum in the periods ahead: exactly, or from simulated paths."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddms_bayes.prediction.forecasting.one_period import PeriodAhead
from ddms_bayes.prediction.forecasting.paths import SimulatedPeriod
from ddms_bayes.prediction.forecasting.tail_risk import Components
from ddms_bayes.regimes.filtered import sum_by_regime

# Positions in the vector u of `exact_forecasts`: the constant, the sum, and then the errors.
_ONE = 0
_SUM = 1
_FIRST_ERROR = 2


class PeriodForecast(NamedTuple):
    """The forecast of one period ahead, under each of several parameter vectors.

    Attributes
    ----------
    mean, variance : (vectors,) ndarray
        Of that period's y.
    cumulative_mean, cumulative_variance : (vectors,) ndarray
        Of the sum of y up to that period.
    regimes : (vectors, regimes) ndarray
        The probability of each regime.
    components : Components or None
        The exact distribution of y, if it has a closed form. Each vector's weights sum to 1.
    simulated_y, simulated_sums : (paths,) ndarray
        y and its sum on each simulated path. They are empty if no paths were drawn.
    """

    mean: np.ndarray
    variance: np.ndarray
    cumulative_mean: np.ndarray
    cumulative_variance: np.ndarray
    regimes: np.ndarray
    components: Components | None = None
    simulated_y: np.ndarray = np.empty(0)
    simulated_sums: np.ndarray = np.empty(0)


def exact_forecasts(
    ahead: PeriodAhead, last: np.ndarray, covariates: np.ndarray
) -> Iterator[PeriodForecast]:
    """Yield the exact moments for each row of future covariates.

    Past the first period this holds only if earlier values of y enter nothing but the mean.

    Parameters
    ----------
    ahead : PeriodAhead
        The first period after the series, with a case for each parameter vector.
    last : (vectors, states) ndarray
        The probability of each state in the series' last period.
    covariates : (horizon, columns) ndarray

    Notes
    -----
    In state j, at h periods ahead, the model is

        y_h = level(j) + e_h,    e_h = φ_1(j) e_{h-1} + ... + φ_p(j) e_{h-p} + sd(j) z_h.

    Regimes persist, and so do the errors e, so the variance of a sum is not a sum of variances.
    With D_h for the sum y_1 + ... + y_h less its mean, the recursion carries

        u_h = (1, D_h, e_h, ..., e_{h-p+1}),    M_h(j) = E[u_h u_h' 1{state_h = j}].

    The array ``moments`` is M, of shape (vectors, 2 + p, 2 + p, states). A period has four steps.

    1. The chain moves: W(j) = Σ_i P(i → j) M_{h-1}(i). The probability π(j) of the state is the
       entry of W(j) for the constant times itself.
    2. The mean. With a(j) = (0, 0, φ_1(j), ..., φ_p(j)), the error has the mean a(j)'u_{h-1}, so
       E[y_h] = Σ_j π(j) level(j) + a(j)' W(j) (1, 0, ..., 0)'.
    3. The variance. With b(j) = a(j) + (level(j) − E[y_h], 0, ..., 0), the deviation of y_h from
       its mean is b(j)'u_{h-1} + sd(j) z_h, so Var[y_h] = Σ_j b(j)' W(j) b(j) + π(j) sd(j)².
    4. u moves: u_h = A(j) u_{h-1} + g sd(j) z_h, so M_h(j) = A(j) W(j) A(j)' + π(j) sd(j)² g g'.
       The variance of the sum is then Σ_j of the entry of M_h(j) for D times itself.
    """
    terms = ahead.terms
    params = terms.named(ahead.vectors)
    # basis[k] picks entry k of u. Its last axis broadcasts over the states.
    basis = np.eye(_FIRST_ERROR + terms.order)[:, :, None]
    moments = basis[_ONE][:, None] * basis[_ONE] * last[:, None, None]
    # g: the shock enters the sum and, if there are AR terms, the new error.
    shock_loading = basis[_SUM : _FIRST_ERROR + 1].sum(axis=0)
    cumulative_mean = np.zeros(len(last))

    for h, row in enumerate(covariates):
        is_first = h == 0
        if is_first or row.size:
            edge, level, sd = ahead.tables(row, with_ar=False)

        # 1. The chain moves.
        moments = terms.states.chain.advance(moments, edge[:, None, None])
        probability = moments[:, _ONE, _ONE]
        if is_first:
            # A state knows the recent regimes, so given the state the series' last errors are
            # known numbers, and W(j) = π(j) u(j) u(j)'. Adding zeros gives u its whole shape.
            u = basis[_ONE] + 0 * moments[:, _ONE]
            ar_loading = np.zeros(u.shape)
            if terms.order:
                ar_loading[:, _FIRST_ERROR:], u[:, _FIRST_ERROR:] = ahead.ar_tables(row)
            moments = probability[:, None, None] * u[:, :, None] * u[:, None]

        # 2. The mean.
        from_ar_terms = (ar_loading * moments[:, _ONE]).sum(axis=1)
        mean = (probability * level + from_ar_terms).sum(axis=1)
        cumulative_mean = cumulative_mean + mean

        # 3. The variance.
        deviation_loading = ar_loading + basis[_ONE] * (level - mean[:, None])[:, None]
        shock_variance = probability * sd**2
        from_past = np.einsum("cij,cikj,ckj->c", deviation_loading, moments, deviation_loading)
        variance = from_past + shock_variance.sum(axis=1)

        # 4. u moves. The constant stays, and the sum gains the deviation of y from its mean.
        companion_rows = [basis[_ONE], basis[_SUM] + deviation_loading]
        if terms.order:
            # The new error comes first, and the older ones move down a place.
            companion_rows += [ar_loading, *basis[_FIRST_ERROR:-1]]
        companion = np.stack(np.broadcast_arrays(*companion_rows), axis=1)
        left_product = np.einsum("caij,cibj->cabj", companion, moments)
        moments = np.einsum("cabj,cdbj->cadj", left_product, companion)
        moments += shock_loading[:, None] * shock_loading * shock_variance[:, None, None]

        # After the first period, AR terms make y depend on shocks that have not yet happened.
        components = None
        if is_first or not terms.order:
            components = Components(
                weight=probability,
                mean=ahead.tables(row, with_ar=True).mean if terms.order else level,
                sd=sd,
                errors=terms.errors,
                params=params,
            )
        yield PeriodForecast(
            mean=mean,
            variance=variance,
            cumulative_mean=cumulative_mean,
            cumulative_variance=moments[:, _SUM, _SUM].sum(axis=1),
            regimes=sum_by_regime(probability, terms.states.current.regime),
            components=components,
        )


def forecast_from_paths(
    ahead: PeriodAhead, period: SimulatedPeriod, earlier_sums: np.ndarray, correction: np.ndarray
) -> PeriodForecast:
    """Estimate a period's moments from paths, of which each vector has equally many in a row.

    It uses each path's conditional mean and variance in place of its y, by the law of total
    variance: Var[y] = Var[mean] + E[sd²].

    Parameters
    ----------
    ahead : PeriodAhead
        With a case for each parameter vector.
    period : SimulatedPeriod
    earlier_sums : (paths,) ndarray
        The sum of y over the periods before.
    correction : (paths,) ndarray
        The sum of sd² − (y − mean)² over the periods before. Its mean is zero, so as a control
        variate it takes the noise of the squared errors out of the variance of the sum.
    """
    terms = ahead.terms
    by_vector = (len(ahead.vectors), -1)
    means = period.mean.reshape(by_vector)
    variances = (period.sd**2).reshape(by_vector)
    sums = (earlier_sums + period.mean).reshape(by_vector)
    corrected_variances = variances + correction.reshape(by_vector)

    regime = terms.states.current.regime[period.state].reshape(by_vector)
    shares = [(regime == s).mean(axis=1) for s in range(terms.regimes)]
    return PeriodForecast(
        mean=means.mean(axis=1),
        variance=means.var(axis=1) + variances.mean(axis=1),
        cumulative_mean=sums.mean(axis=1),
        cumulative_variance=sums.var(axis=1) + corrected_variances.mean(axis=1),
        regimes=np.column_stack(shares),
    )
