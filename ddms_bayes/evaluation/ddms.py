"""A DDMS model as a backtest's forecaster."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ddms_bayes.errors import FitError, SpecError
from ddms_bayes.evaluation.forecaster import Estimate, Prediction
from ddms_bayes.inference.mle import failure_of, maximise, maximise_locally
from ddms_bayes.inference.problem import Problem
from ddms_bayes.pymc_model.labels import relabel
from ddms_bayes.pymc_model.tables import state_tables
from ddms_bayes.results.filtered import Filtered
from ddms_bayes.results.forecast import Outlook, forecast_rows
from ddms_bayes.specification.search import STRATEGIES, Search, Strategy, as_search
from ddms_bayes.specification.spec import Spec, layout_of
from ddms_bayes.support.options import check_choice


@dataclass(frozen=True)
class DDMSForecaster:
    """A `Spec` with search settings, for `backtest`. A bare `Spec` there gets the defaults.

    Parameters
    ----------
    spec : Spec
    strategy : {"thorough", "paper"}
        That of the global searches. The paper's does not use the maxima carried forward.
    search : Search or dict, optional
    """

    spec: Spec
    strategy: Strategy = "thorough"
    search: Search = field(default_factory=Search)

    def __post_init__(self) -> None:
        if not isinstance(self.spec, Spec):
            raise SpecError(f"spec must be a Spec; got {self.spec!r}.")
        check_choice("strategy", self.strategy, STRATEGIES)
        object.__setattr__(self, "search", as_search(self.search))

    def estimate(
        self, y: np.ndarray, previous: Estimate | None, *, search: bool, seed: int
    ) -> Estimate:
        """Fit to ``y`` from the previous maxima, and globally if asked or if those all fail."""
        problem, labels = Problem(self.spec, y, self.search, "numba"), layout_of(self.spec).labels
        carried = [np.array(vector) for vector in previous.maxima] if previous else []
        if carried and not search:
            best, maxima = maximise_locally(problem, carried)
            if failure_of(best) is None:
                vector = relabel(self.spec, problem.to_user(best.vector))
                params = dict(zip(labels, vector.tolist(), strict=True))
                return Estimate(params, best.loglik + problem.log_jacobian, maxima.tolist())

        carried = carried if self.strategy == "thorough" else []
        outcome = maximise(
            problem, self.strategy, np.random.default_rng(seed), carried, finish=False
        )
        if outcome.failure or not outcome.regular:
            raise FitError(outcome.failure or "the search ended at an irregular maximum")
        params = dict(zip(labels, outcome.vector.tolist(), strict=True))
        return Estimate(params, outcome.loglik, outcome.maxima[labels].to_numpy().tolist())

    def predict(
        self, y: np.ndarray, estimate: Estimate, horizon: int, levels: Sequence[float]
    ) -> Prediction:
        """Forecast from the end of ``y``."""
        tables = state_tables(self.spec, layout_of(self.spec).to_vector(estimate.params))
        outlook = Outlook(tables, Filtered(tables, y).last[None])
        row = forecast_rows([outlook], [1.0], horizon, levels)[-1]
        risks = ([row[f"{name}_{level:g}"] for level in levels] for name in ("VaR", "ES"))
        return Prediction(row["mean"], row["variance"], row["cumulative_variance"], *risks)
