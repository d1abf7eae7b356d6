"""GARCH(1,1) and GJR-GARCH(1,1), through `arch`.

They are the models of Bollerslev (1986), and of Glosten, Jagannathan and Runkle (1993). `arch`'s
optimiser needs data of a size near one, so it is given returns with a mean square of one. Only ω
and the log-likelihood depend on that scale.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from arch import arch_model, univariate
from scipy.signal import lfilter

from ddms_bayes.evaluation.forecasters.protocol import Estimate
from ddms_bayes.evaluation.rivals.base import Rival, Rows
from ddms_bayes.evaluation.rivals.process import RivalProcess, SwitchingGJRProcess
from ddms_bayes.evaluation.rivals.shocks import SHAPES, Dist, Shocks
from ddms_bayes.support.options import check_choice

# Tried when arch's own start fails, or in a global search. As GJR models both have a variance of 1.
_PERSISTENT_START = {"omega": 0.02, "alpha": 0.04, "gamma": 0.02, "beta": 0.93}
_SHORT_MEMORY_START = {"omega": 0.5, "alpha": 0.2, "gamma": 0.1, "beta": 0.25}


@dataclass(frozen=True, repr=False)
class _ArchRival(Rival):
    dist: Dist = "normal"
    _min_observations = 20
    _variance_names: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        check_choice("dist", self.dist, SHAPES)

    def __repr__(self) -> str:
        # Checkpoints know a model by this text, and hold the default as "GARCH()".
        arguments = "" if self.dist == "normal" else f"dist={self.dist!r}"
        return f"{type(self).__name__}({arguments})"

    @property
    def _param_names(self) -> tuple[str, ...]:
        """The parameters, in arch's order."""
        return (*self._variance_names, *SHAPES[self.dist])

    def _maximise(
        self, y: np.ndarray, previous: Estimate | None, *, search: bool, seed: int, data: Rows
    ) -> tuple[Estimate, str | None]:
        y = y[~np.isnan(y)]
        mean_square = float(np.mean(y**2))
        asymmetric_order = 1 if "gamma" in self._variance_names else 0
        model = arch_model(y / np.sqrt(mean_square), mean="zero", o=asymmetric_order, rescale=False)
        model.distribution = Shocks(self.dist).arch_distribution()
        default_fit = model.fit(disp="off", show_warning=False)

        short_memory = _SHORT_MEMORY_START | SHAPES[self.dist]
        starts = []
        if previous is not None:
            # The last window's estimates may lie on a higher maximum than arch's start leads to.
            params = previous.params | {"omega": previous.params["omega"] * (1 / mean_square)}
            if model.fix(self._to_vector(params)).loglikelihood > default_fit.loglikelihood:
                starts.append(params)
        if search or default_fit.convergence_flag != 0:
            starts += [_PERSISTENT_START | SHAPES[self.dist], short_memory]

        fits = [default_fit]
        for start in starts:
            # ω cannot sensibly exceed the data's mean square.
            vector = self._to_vector(start | {"omega": min(start["omega"], 1.0)})
            # Move just inside arch's constraints, which its own estimates can miss by rounding.
            vector = 0.9999 * vector + 0.0001 * self._to_vector(short_memory)
            fits.append(model.fit(disp="off", show_warning=False, starting_values=vector))
        best = max(fits, key=lambda fit: (fit.convergence_flag == 0, fit.loglikelihood))

        params = dict(zip(self._param_names, best.params.tolist(), strict=True))
        params["omega"] *= mean_square
        estimate = Estimate(params, float(best.loglikelihood - len(y) / 2 * np.log(mean_square)))
        if best.convergence_flag == 0:
            return estimate, None
        return estimate, f"arch's optimiser failed: {best.optimization_result.message}."

    def _to_vector(self, params: Mapping[str, float]) -> np.ndarray:
        return np.array([params[name] for name in self._param_names])

    def _process(self, y: np.ndarray, params: Mapping[str, float], data: Rows) -> RivalProcess:
        y = y[~np.isnan(y)]
        # Each is an array over the regimes, of which there is one.
        omega = np.array([params.get("omega", 0.0)])
        alpha = np.array([params.get("alpha", 0.0)])
        gamma = np.array([params.get("gamma", 0.0)])
        beta = np.array([params.get("beta", 0.0)])

        # This is arch's recursion from arch's start. Its own filter needs a window that varies.
        first_variance = omega + (alpha + gamma / 2 + beta) * univariate.GARCH().backcast(y)
        news = omega + (alpha + gamma * (y < 0)) * y**2
        variances = lfilter([1], [1, -beta.item()], np.append(first_variance, news))

        return SwitchingGJRProcess(
            omega=omega,
            alpha=alpha,
            gamma=gamma,
            beta=beta,
            transition=np.ones((1, 1)),
            variances=variances[-1:],
            probabilities=np.ones(1),
            shocks=Shocks.from_params(self.dist, params),
        )


class GARCH(_ArchRival):
    """GARCH(1,1) with zero mean: h' = ω + α·y² + β·h.

    Parameters
    ----------
    dist : {"normal", "t", "skew-t"}
        Of the errors. Student's t adds the parameter ``nu``, and Hansen's skewed t also ``skew``.

    Examples
    --------
    >>> fit = dd.GARCH(dist="t").fit(dd.datasets.sp500())
    >>> variances = fit.forecast(5, levels=[])["variance"]
    """

    _variance_names = ("omega", "alpha", "beta")


class GJR(_ArchRival):
    """GJR-GARCH(1,1) with zero mean: h' = ω + (α + γ·[y < 0])·y² + β·h.

    Parameters
    ----------
    dist : {"normal", "t", "skew-t"}
        Of the errors. Student's t adds the parameter ``nu``, and Hansen's skewed t also ``skew``.

    Examples
    --------
    >>> fit = dd.GJR(dist="t").fit(dd.datasets.sp500())
    >>> value_at_risk = fit.forecast(1, levels=[0.01])["VaR_0.01"]
    """

    _variance_names = ("omega", "alpha", "gamma", "beta")
