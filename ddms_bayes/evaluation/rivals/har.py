"""Corsi's (2009) heterogeneous autoregression of realized variance, in logarithms."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from ddms_bayes.data.har import MONTH, SPANS, as_variances, log_means
from ddms_bayes.errors import DataError
from ddms_bayes.evaluation.forecasters.covariates import Covariate
from ddms_bayes.evaluation.forecasters.protocol import Estimate
from ddms_bayes.evaluation.rivals.base import Rival
from ddms_bayes.evaluation.rivals.outlook import PATHS, Outlook, Step
from ddms_bayes.evaluation.rivals.shocks import SHAPES, Dist, Shocks
from ddms_bayes.support.options import check_choice

_COEFFICIENTS = ("constant", *SPANS)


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
        by date. Days on which it is missing or zero are passed over.
    dist : {"t", "normal", "skew-t"}
        Of returns over their forecast standard deviations. It does not affect the variances.

    Examples
    --------
    >>> from arch.data import sp500
    >>> rv = dd.range_variance(sp500.load())
    >>> fit = dd.HAR(rv).fit(dd.datasets.sp500())
    >>> variance = fit.forecast(1)["variance"]
    """

    rv: Any = field(repr=False)
    dist: Dist = "t"
    _fewest = 20

    def __post_init__(self) -> None:
        check_choice("dist", self.dist, SHAPES)
        as_variances(self.rv)

    def dated_covariates(self) -> dict[str, Covariate]:
        """Ask for each window's realized variances."""
        return {"rv": Covariate(self.rv)}

    def _maximise(
        self, y: np.ndarray, previous: Estimate | None, search: bool, seed: int, **data: np.ndarray
    ) -> tuple[Estimate, str | None]:
        rv, measured = _measured(data, MONTH + self._fewest)
        regressors = np.column_stack([np.ones(len(rv) - MONTH), log_means(rv)[:-1]])
        logs = np.log(rv[MONTH:])
        coefficients = np.linalg.lstsq(regressors, logs)[0]
        fitted, returns = regressors @ coefficients, y[measured][MONTH:]
        observed = ~np.isnan(returns)
        returns, levels = returns[observed], np.exp(fitted[observed])
        if not returns.any():
            raise DataError("y is zero or missing on every day for which rv gives a forecast.")
        scale = np.mean(returns**2) / levels.mean()
        shocks = Shocks.fitted(self.dist, returns / np.sqrt(scale * levels))
        names = (*_COEFFICIENTS, "sigma", "scale", *SHAPES[self.dist])
        values = (
            *coefficients,
            np.std(logs - fitted, ddof=len(coefficients)),
            scale,
            *shocks.shape,
        )
        loglik = float(shocks.log_density(returns, scale * levels).sum())
        return Estimate(dict(zip(names, map(float, values), strict=True)), loglik), None

    def _outlook(self, y: np.ndarray, params: Mapping[str, float], **data: np.ndarray) -> Outlook:
        rv, measured = _measured(data, MONTH)
        if not measured[-MONTH:].any():
            raise DataError(f"rv is missing or zero on the last {MONTH} days of the window.")
        return _HAROutlook(rv[-MONTH:], params, Shocks.of(self.dist, params))


@dataclass(frozen=True, eq=False)
class _HAROutlook(Outlook):
    """The last month's RV. Surprises in log RV are normal, and independent of the errors."""

    recent: np.ndarray
    params: Mapping[str, float]
    shocks: Shocks
    exact_variances = False

    def expected_variances(self, horizon: int) -> np.ndarray:
        later = islice(self.walk(np.random.default_rng(0)), 1, horizon) if horizon > 1 else ()
        return np.append(self.first_step()[1], [step.variances.mean() for step in later])

    def first_step(self) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(1), self.params["scale"] * self._median(list(self.recent[:, None]))

    def walk(self, rng: np.random.Generator) -> Iterator[Step]:
        recent = list(self.recent[:, None])
        while True:
            median = np.broadcast_to(self._median(recent), PATHS)
            variances = self.params["scale"] * median
            yield Step(np.ones(PATHS), variances, np.sqrt(variances) * self.shocks.draw(rng, PATHS))
            recent = [*recent[1:], median * np.exp(rng.normal(0, self.params["sigma"], PATHS))]

    def _median(self, recent: list[np.ndarray]) -> np.ndarray:
        """The median of the next RV, on each path."""
        terms = (self.params[name] * np.log(sum(recent[-n:]) / n) for name, n in SPANS.items())
        return np.exp(self.params["constant"] + sum(terms))


def _measured(data: Mapping[str, np.ndarray], fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a window's positive RVs, and which of its days they belong to."""
    rv = data["rv"].ravel()
    if (count := np.sum(rv > 0)) < fewest:
        raise DataError(f"HAR needs {fewest} days with a positive rv; the window has {count}.")
    return rv[rv > 0], rv > 0
