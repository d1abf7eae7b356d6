"""What a Monte Carlo study simulates and fits."""

from dataclasses import asdict, dataclass, replace
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd

from ddms_bayes.errors import SpecError
from ddms_bayes.prediction.simulation import simulate
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.specification.search import STRATEGIES, Search, Strategy
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.limits import MAX_HORIZON, check_size
from ddms_bayes.support.options import check_choice, check_integer
from ddms_bayes.terms.assembly import terms_of

Study = Literal["bull-bear", "volatility"]
Model = ModelFile | str | PathLike[str] | None


def paper_model(study: Study) -> ModelFile:
    """Return the paper's design for a study."""
    if study == "bull-bear":
        spec, n = Spec(8, "logit", "switching", "switching"), 800
        cells: dict[str, Any] = {"taus": [4, 6, 8, 10, 12]}
    else:
        spec, n = Spec(25, "logit", "zero", "duration"), 1000
        cells = {"true_taus": [15, 25, 35], "tau_offsets": [-10, -5, 0, 5, 10], "horizon": 10}
    return ModelFile(
        spec, terms_of(spec).examples(), simulation={"n": n, "burn_in": 200}, study=cells
    )


@dataclass(frozen=True)
class Design:
    """All that a replication depends on, but its number.

    Attributes
    ----------
    spec, params
        The true model, whose τ each cell replaces.
    cells : tuple of (int, int)
        Each true τ, with a τ that is fitted.
    """

    study: Study
    spec: Spec
    params: dict[str, Any]
    n: int
    burn_in: int
    horizon: int
    cells: tuple[tuple[int, int], ...]
    search: Search
    strategy: Strategy
    seed: int

    @classmethod
    def of(
        cls, study: Study, model: Model, strategy: Strategy, seed: int, starts: int | None = None
    ) -> "Design":
        """Check a model file's design, or take the paper's."""
        check_choice("strategy", strategy, STRATEGIES)
        if not isinstance(model, ModelFile | str | PathLike | None):
            raise SpecError(f"model must be a model file's path, or a dd.ModelFile; got {model!r}.")
        if not isinstance(model, ModelFile):
            model = paper_model(study) if model is None else ModelFile.read(model)
        if model.spec.k_regimes != 2:
            raise SpecError("The paper's studies are of two regimes.")
        if not model.params:
            raise SpecError("A study needs values to simulate from: the model file's [params].")
        layout, plan = terms_of(model.spec), model.study
        cells = [
            (true, check_integer(f"The tau fitted where the true one is {true}", tau, 1))
            for true in plan.get("true_taus", [model.spec.tau])
            for tau in plan.get("taus") or [true + step for step in plan.get("tau_offsets", [0])]
        ]
        n = model.simulation.get("n", 1000)
        check_size(n, int(np.max(cells)))
        return cls(
            study,
            model.spec,
            layout.to_dict(layout.to_vector(model.params)),
            n,
            model.simulation.get("burn_in", 200),
            check_integer("horizon", plan.get("horizon", 10), 1, MAX_HORIZON),
            tuple(dict.fromkeys(cells)),
            model.search if starts is None else replace(model.search, starts=starts),
            strategy,
            check_integer("seed", seed, 0),
        )

    def settings(self) -> dict[str, Any]:
        """Return the design as plain values."""
        return vars(self) | {"spec": self.spec.to_dict(), "search": asdict(self.search)}

    def series(self, true_tau: int, replication: int) -> pd.DataFrame:
        """Draw a replication's n periods and those held out. Every fitted τ sees the same ones."""
        seed = np.random.SeedSequence(self.seed, spawn_key=(0, true_tau, replication))
        spec = self.spec.replace(tau=true_tau)
        return simulate(spec, self.params, self.n + self.horizon, seed, burn_in=self.burn_in)

    def starts_seed(self, true_tau: int, tau: int, replication: int) -> np.random.SeedSequence:
        """Return the seed of the random starts that both links use."""
        return np.random.SeedSequence(self.seed, spawn_key=(1, true_tau, tau, replication))
