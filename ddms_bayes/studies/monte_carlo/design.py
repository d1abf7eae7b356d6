"""What a Monte Carlo study simulates and fits."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Literal

import numpy as np
import pandas as pd

from ddms_bayes.errors import DDMSWarning, SpecError, warn
from ddms_bayes.prediction.simulation import simulate
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.specification.search import STRATEGIES, Search, Strategy
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.limits import check_horizon, check_size
from ddms_bayes.support.options import check_choice, check_integer
from ddms_bayes.terms.assembly import terms_of

Study = Literal["bull-bear", "volatility"]
# A study's model file, or its path. None stands for the paper's design.
type ModelSource = ModelFile | FilePath | None

# A guard against a slip of the keyboard: a hundred times the paper's number.
MAX_REPLICATIONS = 100_000


def paper_model(study: Study) -> ModelFile:
    """Return the paper's design for a study."""
    if study == "bull-bear":
        spec = Spec(tau=8, link="logit", mean="switching", scale="switching")
        return ModelFile(
            spec,
            params=terms_of(spec).examples(),
            simulation={"n": 800, "burn_in": 200},
            study={"taus": [4, 6, 8, 10, 12]},
        )

    spec = Spec(tau=25, link="logit", mean="zero", scale="duration")
    return ModelFile(
        spec,
        params=terms_of(spec).examples(),
        simulation={"n": 1000, "burn_in": 200},
        study={"true_taus": [15, 25, 35], "tau_offsets": [-10, -5, 0, 5, 10], "horizon": 10},
    )


@dataclass(frozen=True)
class Design:
    """All that a replication depends on, but its number.

    A journal records these fields by name, so renaming one stops earlier runs from resuming.

    Attributes
    ----------
    spec, params
        The true model, whose τ each cell replaces.
    n, burn_in, horizon : int
        The periods that are fitted, those discarded before them, and those held out after them.
    cells : tuple of (int, int)
        Each true τ, with a τ that is fitted.
    """

    study: Study
    spec: Spec
    params: dict[str, object]
    n: int
    burn_in: int
    horizon: int
    cells: tuple[tuple[int, int], ...]
    search: Search
    strategy: Strategy
    seed: int

    @classmethod
    def of(
        cls,
        study: Study,
        model: ModelSource,
        strategy: Strategy,
        seed: int,
        starts: int | None = None,
    ) -> "Design":
        """Check a model file's design, or take the paper's."""
        check_choice("strategy", strategy, STRATEGIES)
        contents = _read_model(study, model)
        terms = terms_of(contents.spec)
        plan = contents.study
        cells = []
        for true_tau in plan.get("true_taus", [contents.spec.tau]):
            shifted = [true_tau + offset for offset in plan.get("tau_offsets", [0])]
            for tau in plan.get("taus") or shifted:
                tau = check_integer(f"The tau fitted where the true one is {true_tau}", tau, 1)
                if (true_tau, tau) not in cells:
                    cells.append((true_tau, tau))

        # What a model file leaves out is as in the paper's study of volatility.
        n = contents.simulation.get("n", 1000)
        check_size(n, int(np.max(cells)))
        return cls(
            study=study,
            spec=contents.spec.without_names(),
            params=terms.to_dict(terms.to_vector(contents.params)),
            n=n,
            burn_in=contents.simulation.get("burn_in", 200),
            horizon=check_horizon(plan.get("horizon", 10)),
            cells=tuple(cells),
            search=contents.search if starts is None else replace(contents.search, starts=starts),
            strategy=strategy,
            seed=check_integer("seed", seed, 0),
        )

    def series(self, true_tau: int, replication: int) -> pd.DataFrame:
        """Draw a replication's n periods and those held out. Every fitted τ sees the same ones."""
        # Series come from the seed's stream 0, and the searches' starts from its stream 1.
        seed = np.random.SeedSequence(self.seed, spawn_key=(0, true_tau, replication))
        spec = self.spec.replace(tau=true_tau)
        return simulate(spec, self.params, self.n + self.horizon, seed, burn_in=self.burn_in)


def _read_model(study: Study, model: ModelSource) -> ModelFile:
    """Return the contents of a study's model file, if a study can simulate from them."""
    if model is None:
        contents = paper_model(study)
    elif isinstance(model, ModelFile):
        contents = model
    elif isinstance(model, str | PathLike):
        contents = ModelFile.read(model)
    else:
        raise SpecError(f"model must be a model's name or path, or a ModelFile; got {model!r}.")

    if contents.spec.k_regimes != 2:
        raise SpecError("The paper's studies are of two regimes.")
    if contents.spec.estimates_tau:
        raise SpecError("A study simulates from the model's tau, so that cannot be 'auto'.")
    unused = {
        "[covariates]": contents.covariates,
        "[fixed]": contents.fixed,
        "[priors]": contents.priors,
        'method = "map"': contents.method == "map",
        "taus": contents.taus,
    }
    left_out = [part for part, is_present in unused.items() if is_present]
    if left_out:
        warn(
            "A study fits every parameter by maximum likelihood, at the taus of [study]. It leaves "
            f"out the model file's {', '.join(left_out)}.",
            DDMSWarning,
        )
    if not contents.params:
        raise SpecError("A study needs values to simulate from: the model file's [params].")
    return contents
