"""A DDMS model as a backtest's forecaster."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ddms_bayes.data.covariates import column_names, match_covariates, require_independent
from ddms_bayes.data.observations import Data
from ddms_bayes.errors import FitError, SpecError
from ddms_bayes.evaluation.forecasters.covariates import Covariate
from ddms_bayes.evaluation.forecasters.protocol import Estimate, Prediction
from ddms_bayes.mle.search.local_search import KEPT_MAXIMA
from ddms_bayes.mle.search.maximise import maximise, maximise_locally, surface_of
from ddms_bayes.mle.search.outcome import Outcome, failure_of, user_vectors
from ddms_bayes.mle.search.surface import Surface
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.forecasting.forecast_state import ForecastState
from ddms_bayes.prediction.forecasting.table import Part, forecast_rows
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.specification.model_priors import check_priors
from ddms_bayes.specification.search import STRATEGIES, Search, Strategy, as_search
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.options import check_choice, check_integer
from ddms_bayes.terms.assembly import terms_of
from ddms_bayes.terms.choices import COVARIATES

# Fewer than a single forecast takes, since a backtest makes hundreds.
_PATHS = 20_000


@dataclass(frozen=True, repr=False)
class DDMSForecaster:
    """A `Spec` with its covariates and settings, for `backtest`. A bare `Spec` gets the defaults.

    Parameters
    ----------
    spec : Spec
    strategy : {"thorough", "paper"}
        That of the global searches. The paper's does not use the maxima carried forward.
    search : Search or dict, optional
    exog, exog_tvtp, exog_scale : Series or DataFrame, optional
        As in `DDMS`: row t is known before y_t. A forecast is given the row after its origin and
        no later one, so past one step that row stands for them all.
    fixed, priors : dict, optional
        As in `DDMS.fit`.
    taus : sequence of int, optional
        Fit each of these in place of the spec's τ, and forecast from their equal mixture.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-250:]
    >>> model = dd.DDMSForecaster(dd.Spec(link="logit"), taus=[1, 3])
    >>> bt = dd.backtest(y, {"mixture": model}, start=-5, refit_every=5, workers=1)
    >>> bt.log_scores.shape
    (5, 1)
    """

    spec: Spec
    strategy: Strategy = "thorough"
    search: Search = field(default_factory=Search)
    _: KW_ONLY
    exog: Any = field(default=None, compare=False)
    exog_tvtp: Any = field(default=None, compare=False)
    exog_scale: Any = field(default=None, compare=False)
    fixed: Params | None = field(default=None, hash=False)
    priors: Mapping[str, Any] | Literal["default"] | None = field(default=None, hash=False)
    taus: Sequence[int] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.spec, Spec):
            raise SpecError(f"spec must be a Spec; got {self.spec!r}.")
        check_choice("strategy", self.strategy, STRATEGIES)
        taus = {check_integer("Each of taus", tau, 1) for tau in self.taus}
        given = {name: x for name in COVARIATES if (x := getattr(self, name)) is not None}
        columns = {name: column_names(values, name) for name, values in given.items()}
        terms = terms_of(self.spec, tuple(columns.items()))
        terms.require_meaning()
        checked = {"search": as_search(self.search), "taus": tuple(sorted(taus))}
        checked |= {"fixed": terms.by_label(self.fixed) or None, "_columns": columns}
        if isinstance(self.priors, Mapping):
            priors = check_priors(self.priors, terms)
            checked["priors"] = {name: prior.to_dict() for name, prior in priors.items()}
        vars(self).update(checked)

    @classmethod
    def from_file(
        cls, contents: ModelFile, strategy: Strategy = "thorough", **covariates: Any
    ) -> "DDMSForecaster":
        """Return a model file's forecaster, given the tables of its covariates."""
        priors = contents.priors if contents.method == "map" else None
        options: dict[str, Any] = {"fixed": contents.fixed, "priors": priors, "taus": contents.taus}
        return cls(contents.spec, strategy, contents.search, **options, **covariates)

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in ("spec", "strategy", "search")}
        shown |= {name: x for name in ("fixed", "priors") if (x := getattr(self, name)) is not None}
        shown |= vars(self)["_columns"] | ({"taus": self.taus} if self.taus else {})
        return f"DDMSForecaster({', '.join(f'{name}={x!r}' for name, x in shown.items())})"

    def dated_covariates(self) -> dict[str, Covariate]:
        """Return the covariates that a backtest must hand out by window."""
        return {
            name: Covariate(getattr(self, name), lagged=True) for name in vars(self)["_columns"]
        }

    def _models(self, y: np.ndarray, rows: Mapping[str, np.ndarray]) -> dict[str, Model]:
        """Return each τ's model of a window, under the prefix of its parameters' labels."""
        tables = {
            name: pd.DataFrame(np.c_[rows[name]], columns=list(labels))
            for name, labels in vars(self)["_columns"].items()
        }
        # Lagged covariates lack their first rows, and a window may begin with a missing value.
        known = np.column_stack([y, *(table[: len(y)] for table in tables.values())])
        first = int((~np.isnan(known).any(axis=1)).argmax())
        for name, table in tables.items():
            match_covariates(table[first:], table.index[first:], name)
        data = Data(pd.Series(y)[first:], {name: x[first : len(y)] for name, x in tables.items()})
        specs = {f"tau{tau}.": self.spec.replace(tau=tau) for tau in self.taus} or {"": self.spec}
        models = {prefix: Model(spec, data) for prefix, spec in specs.items()}
        for model in models.values():
            model.check()
        return models

    def estimate(
        self, y: np.ndarray, previous: Estimate | None, *, search: bool, seed: int, **rows: Any
    ) -> Estimate:
        """Fit to ``y`` from the previous maxima, and globally if asked or if those all fail."""
        params: dict[str, float] = {}
        logliks, maxima = [], []
        for prefix, model in self._models(y, rows).items():
            # With several τ, each carried maximum begins with its own.
            mark = [float(model.spec.tau)] if prefix else []
            earlier = previous.maxima if previous else []
            carried = np.array([row[len(mark) :] for row in earlier if row[: len(mark)] == mark])
            outcome, ends = self._maximise(model, carried, search, seed)
            labels = (prefix + label for label in model.terms.labels)
            params |= dict(zip(labels, outcome.vector.tolist(), strict=True))
            logliks.append(outcome.loglik)
            maxima += [mark + row for row in ends.tolist()]
        return Estimate(params, float(np.mean(logliks)), maxima)

    def _maximise(
        self, model: Model, carried: np.ndarray, search: bool, seed: int
    ) -> tuple[Outcome, np.ndarray]:
        """Return one model's estimate, and the maxima to carry on."""
        for name, table in model.data.covariates.items():
            require_independent(name, table)
        held = model.held(self.fixed)
        surface = surface_of(model.terms, model.data.values, self.search, held)
        found = _refit(surface, carried) if len(carried) and not search else None
        outcome, ends = found or _search(surface, self.strategy, carried, seed)
        if self.priors is not None:
            from ddms_bayes.bayes.map_estimate import mode_finder

            outcome = mode_finder(model, self.priors, held, quick=True)(outcome)
        if outcome.failure or not outcome.regular:
            raise FitError(outcome.failure or "the search ended at an irregular maximum")
        return outcome, ends

    def predict(
        self, y: np.ndarray, estimate: Estimate, horizon: int, levels: Sequence[float], **rows: Any
    ) -> Prediction:
        """Forecast from the end of ``y``."""
        parts = []
        for prefix, model in self._models(y, rows).items():
            terms, values = model.terms, model.data.values
            vector = np.array([estimate.params[prefix + label] for label in terms.labels])
            forecast_state = ForecastState.of(
                terms, values, vector[None], filter_of(terms, values)(vector).end[None]
            )
            following = [np.ravel(rows[name][len(y)]) for name in model.data.covariates]
            parts.append(
                Part(forecast_state, 1.0, np.tile(np.hstack([[], *following]), (horizon, 1)))
            )
        row = forecast_rows(parts, levels, paths=_PATHS)[-1]

        def risks(name: str) -> list[float]:
            return [row[f"{name}_{level:g}"] for level in levels]

        def log_density(value: float) -> float:
            each = [
                x.forecast_state.distribution(x.covariates, _PATHS).log_density(value)
                for x in parts
            ]
            return float(logsumexp(each) - np.log(len(each)))

        return Prediction(
            row["mean"],
            row["variance"],
            row["cumulative_variance"],
            risks("VaR"),
            risks("ES"),
            cumulative_value_at_risk=risks("cumulative_VaR"),
            cumulative_expected_shortfall=risks("cumulative_ES"),
            log_density=log_density,
        )


def _refit(surface: Surface, carried: np.ndarray) -> tuple[Outcome, np.ndarray] | None:
    best, ends = maximise_locally(surface, carried)
    if failure_of(surface, best):
        return None
    vectors = user_vectors(surface, [best, *ends])
    return Outcome(vectors[0], best.loglik + surface.log_jacobian, None, True), vectors[1:]


def _search(
    surface: Surface, strategy: Strategy, carried: np.ndarray, seed: int
) -> tuple[Outcome, np.ndarray]:
    initial = carried if strategy == "thorough" else ()
    outcome = maximise(surface, strategy, np.random.default_rng(seed), initial, finish=False)
    tables = [outcome.maxima]
    if surface.lam is None:
        logit = outcome.starts.query("link == 'logit' and status == 'maximum'")
        tables.append(logit.nlargest(KEPT_MAXIMA, "loglik"))
    return outcome, np.vstack([table[surface.shown.labels] for table in tables])
