"""What a Monte Carlo study simulates and fits, and one replication of it."""

from dataclasses import dataclass, replace
from os import PathLike
from time import process_time
from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from ddms_bayes.errors import DDMSWarning, SpecError, warn
from ddms_bayes.mle.averaged import AveragedFit
from ddms_bayes.mle.fit import Fit, Provenance
from ddms_bayes.mle.search.maximise import maximise_both_links
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.prediction.simulation import simulate
from ddms_bayes.regimes.filtered import KINDS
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
# The true τ, the fitted τ and the replication's number.
type ReplicationKey = tuple[int, int, int]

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
    """

    study: Study
    spec: Spec  # The true model, whose τ each cell replaces.
    params: dict[str, object]
    n: int  # The periods that are fitted.
    burn_in: int  # The periods discarded before them.
    horizon: int  # The periods held out after them.
    cells: tuple[tuple[int, int], ...]  # Each true τ, with a τ that is fitted.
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


class ReplicationRecord(TypedDict):
    """What the journal keeps of a replication."""

    seconds: float  # The processor time of the pair of fits.
    links: dict[str, dict[str, float | str]]  # For each link, its row of `MonteCarlo.fits`.


def replicate(design: Design, key: ReplicationKey) -> ReplicationRecord:
    """Simulate one series, and fit it with both links from the same random starts."""
    true_tau, tau, number = key
    series = design.series(true_tau, number)
    y = series["y"].iloc[: design.n]
    held_out_variance = series["variance"].to_numpy()[design.n :]
    spec = design.spec.replace(tau=tau)

    began = process_time()
    seed = np.random.SeedSequence(design.seed, spawn_key=(1, true_tau, tau, number))
    outcomes = maximise_both_links(spec, y.to_numpy(), design.search, design.strategy, seed)
    record = ReplicationRecord(seconds=process_time() - began, links={})

    for link, outcome in outcomes.items():
        fitted = result_at(y, spec.replace(link=link), outcome.vector)
        if design.study == "bull-bear":
            errors = probability_errors(fitted, true_model(design, true_tau, y))
        else:
            errors = forecast_errors(fitted, held_out_variance)
        status = "regular" if outcome.regular else "irregular"
        record["links"][link] = {
            "status": "failed" if outcome.failure else status,
            "loglik": outcome.loglik,
            **errors,
            **fitted.params.to_dict(),
        }
    return record


def result_at(y: pd.Series, spec: Spec, vector: np.ndarray) -> Fit:
    """Return the result at a vector. Unlike `DDMS.fix`, it accepts where a failed search ended."""
    outcome = Outcome(vector, loglik=np.nan, failure=None, regular=True)
    return Fit(y, spec, outcome, Provenance(method="fixed", periods=len(y)))


def true_model(design: Design, true_tau: int, y: pd.Series) -> Fit:
    """Return the result at the parameters that generated ``y``."""
    spec = design.spec.replace(tau=true_tau)
    return result_at(y, spec, terms_of(spec).to_vector(design.params))


def matching_regime(fitted: Fit | AveragedFit, truth: Fit) -> int:
    """Return the fitted regime whose smoothed probability is nearer that of the true regime 0."""
    true_probability = truth.probabilities("smoothed")[0]
    gaps = fitted.probabilities("smoothed").sub(true_probability, axis=0)
    return int(gaps.abs().mean().argmin())


def probability_errors(fitted: Fit | AveragedFit, truth: Fit) -> dict[str, float]:
    """Return the mean absolute errors, relative and plain, in each probability of regime 0."""
    regime = matching_regime(fitted, truth)
    errors = {}
    for kind in KINDS:
        true_probability = truth.probabilities(kind)[0]
        absolute = (fitted.probabilities(kind)[regime] - true_probability).abs()
        # The floor matters only where a true probability underflows.
        relative = absolute / true_probability.clip(lower=1e-100)
        errors[f"mape_{kind}"] = float(relative.mean())
        errors[f"mae_{kind}"] = float(absolute.mean())
    return errors


def forecast_errors(fitted: Fit | AveragedFit, true_variance: np.ndarray) -> dict[str, float]:
    """Return for each horizon h the mean absolute relative error of the first h variances."""
    forecast = fitted.forecast(true_variance.size, levels=())["variance"].to_numpy()
    running_totals = np.cumsum(abs(forecast - true_variance) / true_variance)
    return {f"mape_{h}": float(total / h) for h, total in enumerate(running_totals, start=1)}
