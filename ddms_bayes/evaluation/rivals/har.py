"""Corsi's (2009) heterogeneous autoregression of realized variance, in logarithms.

    log RV[t+1] = constant + day·log RV₁[t] + week·log RV₅[t] + month·log RV₂₂[t] + sigma·ε

RVₙ[t] is the mean over the n days up to t, and ε is standard normal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ddms_bayes.data.har import HAR_MONTH_DAYS, HAR_SPANS, as_variances, log_means
from ddms_bayes.errors import DataError
from ddms_bayes.evaluation.forecasters.covariates import Covariate
from ddms_bayes.evaluation.forecasters.protocol import Estimate
from ddms_bayes.evaluation.rivals.base import Rival, Rows
from ddms_bayes.evaluation.rivals.process import PATHS, RivalProcess, ScaleMixture, Simulation
from ddms_bayes.evaluation.rivals.shocks import SHAPES, Dist, Shocks
from ddms_bayes.support.aliases import SeriesLike
from ddms_bayes.support.options import check_choice


@dataclass(frozen=True, eq=False)
class HAR(Rival):
    """HAR in logarithms: log RV on `har_terms`, by least squares.

    The variance of a return is ``scale`` times the exponential of the fitted value, where ``scale``
    gives the window's fitted variances the mean of its squared returns. That corrects both for the
    logarithm and for the hours that RV does not cover. Past one step, forecasts are simulated.

    Parameters
    ----------
    rv : Series or array_like
        Each day's realized variance, in any units and not lagged. It is matched to the returns
        by date. Days on which it is missing or zero are passed over, but after 22 in a row there
        is no forecast.
    dist : {"t", "normal", "skew-t"}
        Of returns over their forecast standard deviations. It does not affect the variances.

    Examples
    --------
    >>> from arch.data import sp500
    >>> rv = dd.range_variance(sp500.load())
    >>> fit = dd.HAR(rv).fit(dd.datasets.sp500())
    >>> variance = fit.forecast(1)["variance"]
    """

    rv: SeriesLike = field(repr=False)
    dist: Dist = "t"
    _min_observations = 20

    def __post_init__(self) -> None:
        check_choice("dist", self.dist, SHAPES)
        # Refuse unusable variances now, and not in the middle of a backtest.
        as_variances(self.rv)

    def dated_covariates(self) -> dict[str, Covariate]:
        """Ask for each window's realized variances."""
        return {"rv": Covariate(self.rv)}

    def _maximise(
        self, y: np.ndarray, previous: Estimate | None, *, search: bool, seed: int, data: Rows
    ) -> tuple[Estimate, str | None]:
        rv, is_measured = _positive_rv(data, minimum=HAR_MONTH_DAYS + self._min_observations)

        # The first month gives only regressors, and the last row of those is for tomorrow.
        log_rv = np.log(rv[HAR_MONTH_DAYS:])
        regressors = np.column_stack([np.ones(len(log_rv)), log_means(rv)[:-1]])
        coefficients = np.linalg.lstsq(regressors, log_rv)[0]
        fitted = regressors @ coefficients
        sigma = np.std(log_rv - fitted, ddof=len(coefficients))

        # Scale the fitted RV to the variance of the returns.
        returns = y[is_measured][HAR_MONTH_DAYS:]
        is_observed = ~np.isnan(returns)
        returns = returns[is_observed]
        if not returns.any():
            raise DataError("y is zero or missing on every day for which rv gives a forecast.")
        median_rv = np.exp(fitted[is_observed])
        scale = np.mean(returns**2) / median_rv.mean()
        variances = scale * median_rv

        shocks = Shocks.fitted(self.dist, returns / np.sqrt(variances))
        loglik = float(shocks.log_density(returns, variances).sum())

        params = dict(zip(("constant", *HAR_SPANS), coefficients.tolist(), strict=True))
        params["sigma"] = float(sigma)
        params["scale"] = float(scale)
        params.update(zip(SHAPES[self.dist], map(float, shocks.shape), strict=True))
        return Estimate(params, loglik), None

    def _process(self, y: np.ndarray, params: Mapping[str, float], data: Rows) -> RivalProcess:
        rv, is_measured = _positive_rv(data, minimum=HAR_MONTH_DAYS)
        if not is_measured[-HAR_MONTH_DAYS:].any():
            raise DataError(
                f"rv is missing or zero on the last {HAR_MONTH_DAYS} days of the window."
            )
        return _HARProcess(rv[-HAR_MONTH_DAYS:], params, Shocks.from_params(self.dist, params))


@dataclass(frozen=True, eq=False)
class _HARProcess(RivalProcess):
    """HAR from the last month's RV on. Surprises in log RV are independent of the shocks."""

    last_month: np.ndarray
    params: Mapping[str, float]
    shocks: Shocks
    exact_variances = False

    def expected_variances(self, horizon: int) -> np.ndarray:
        later_variances = []
        if horizon > 1:
            simulation = self.simulate(np.random.default_rng(0))
            for mixture, _ in islice(simulation, 1, horizon):
                later_variances.append(mixture.variances.mean())
        return np.append(self.next_mixture().variances, later_variances)

    def next_mixture(self) -> ScaleMixture:
        median_rv = self._next_median_rv(list(self.last_month[:, None]))
        return ScaleMixture(np.ones(1), self.params["scale"] * median_rv)

    def simulate(self, rng: np.random.Generator) -> Simulation:
        month = list(self.last_month[:, None])
        while True:
            median_rv = np.broadcast_to(self._next_median_rv(month), PATHS)
            variances = self.params["scale"] * median_rv
            returns = np.sqrt(variances) * self.shocks.draw(rng, PATHS)
            yield ScaleMixture(np.ones(PATHS), variances), returns

            surprises = rng.normal(0, self.params["sigma"], PATHS)
            month = [*month[1:], median_rv * np.exp(surprises)]

    def _next_median_rv(self, month: list[np.ndarray]) -> np.ndarray:
        """Return the median of the next RV, on each path.

        ``month`` has an array a day: one value for a day that was observed, and otherwise one for
        each path.
        """
        terms = []
        for name, n_days in HAR_SPANS.items():
            mean_rv = sum(month[-n_days:]) / n_days
            terms.append(self.params[name] * np.log(mean_rv))
        return np.exp(self.params["constant"] + sum(terms))


def _positive_rv(data: Rows, minimum: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a window's positive RVs, and a mask of the days that they belong to."""
    rv = data["rv"].ravel()
    is_measured = rv > 0
    count = is_measured.sum()
    if count < minimum:
        raise DataError(f"HAR needs {minimum} days with a positive rv; the window has {count}.")
    return rv[is_measured], is_measured
