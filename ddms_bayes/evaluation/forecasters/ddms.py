"""A DDMS model as a backtest's forecaster."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from ddms_bayes.data.categories import columns_named
from ddms_bayes.data.covariates import as_numbers, column_names, redundant_columns
from ddms_bayes.data.observations import Data
from ddms_bayes.errors import FitError, SpecError
from ddms_bayes.evaluation.forecasters.covariates import Covariate
from ddms_bayes.evaluation.forecasters.protocol import Estimate, Prediction
from ddms_bayes.mle.search.local_search import KEPT_MAXIMA
from ddms_bayes.mle.search.maximise import maximise
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.mle.search.refit import refit
from ddms_bayes.mle.search.tau_search import maximise_over_tau
from ddms_bayes.prediction.filtered import filter_of
from ddms_bayes.prediction.forecasting.forecast_state import ForecastState
from ddms_bayes.prediction.forecasting.table import WeightedModel, forecast_rows
from ddms_bayes.prediction.labels import ranks_for_names
from ddms_bayes.prediction.spell_tables import spell_tables
from ddms_bayes.regimes.weights import Weights
from ddms_bayes.specification.file_settings import priors_of_fit
from ddms_bayes.specification.model import Model, Params
from ddms_bayes.specification.model_file import SpecLike, as_model_file
from ddms_bayes.specification.model_priors import check_priors
from ddms_bayes.specification.search import STRATEGIES, Search, Strategy, as_search
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.aliases import TableLike
from ddms_bayes.support.options import check_choice, check_integer
from ddms_bayes.terms.assembly import terms_of

# Simulated paths for each forecast: fewer than `Fit.forecast` takes, as a backtest makes hundreds.
_PATHS = 20_000


@dataclass(frozen=True, repr=False)
class DDMSForecaster:
    """A `Spec` with its covariates and settings, for `backtest`. A bare `Spec` gets the defaults.

    Parameters
    ----------
    spec : Spec
        With ``tau="auto"``, each global search estimates τ, and the refits until the next keep it.
    strategy : {"thorough", "paper"}
        That of the global searches. The paper's does not use the maxima carried forward.
    search : Search or dict, optional
    exog, exog_tvtp, exog_scale : series or table, optional
        As in `DDMS`: row t is known before y_t. Past one step, a column keeps its value in the row
        after the origin, unless it follows the calendar, as a Monday dummy does. In a window where
        a column is constant, its coefficients are held at 0.
    known_ahead : sequence of str, optional
        The columns whose later rows are known at each origin, such as a dummy for scheduled news.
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
    exog: TableLike | None = field(default=None, compare=False)
    exog_tvtp: TableLike | None = field(default=None, compare=False)
    exog_scale: TableLike | None = field(default=None, compare=False)
    known_ahead: Sequence[str] = ()
    fixed: Params | None = field(default=None, hash=False)
    priors: Mapping[str, object] | Literal["default"] | None = field(default=None, hash=False)
    taus: Sequence[int] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.spec, Spec):
            raise SpecError(
                f"spec must be a Spec; got {self.spec!r}. For a model file, use from_file."
            )
        check_choice("strategy", self.strategy, STRATEGIES)
        taus = {check_integer("Each of taus", tau, 1) for tau in self.taus}
        terms = terms_of(self.spec, tuple(self._covariate_columns.items()))
        terms.require_meaning()

        titles = [self.known_ahead] if isinstance(self.known_ahead, str) else self.known_ahead
        every_column = [title for columns in self._covariate_columns.values() for title in columns]
        known_ahead = columns_named(titles, every_column, "known_ahead")

        # Keep each setting in one form, so that equal settings have the same repr.
        object.__setattr__(self, "taus", tuple(sorted(taus)))
        object.__setattr__(self, "known_ahead", tuple(sorted(set(known_ahead))))
        object.__setattr__(self, "search", as_search(self.search))
        object.__setattr__(self, "fixed", terms.by_label(self.fixed) or None)
        if self.priors is not None:
            from ddms_bayes.bayes.map_estimate import priors_for_mode

            priors = priors_for_mode(self.priors, terms)
            if isinstance(priors, Mapping):
                parsed = check_priors(priors, terms)
                as_dicts = {name: prior.to_dict() for name, prior in parsed.items()}
                object.__setattr__(self, "priors", as_dicts)

    @classmethod
    def from_file(
        cls, contents: SpecLike, strategy: Strategy = "thorough", **covariates: TableLike | None
    ) -> "DDMSForecaster":
        """Return the forecaster of a model file, by its contents, its path or its name.

        ``covariates`` are the file's tables, as from `ModelFile.tables`. `backtest` makes them
        itself if it is given the file.
        """
        contents = as_model_file(contents)
        for name, descriptions in contents.covariates.items():
            if covariates.get(name) is None:
                raise SpecError(
                    f"The model has {', '.join(descriptions)} in {name}. Give {name}= those "
                    "columns, or pass the model file itself to backtest."
                )
        return cls(
            spec=contents.spec,
            strategy=strategy,
            search=contents.search,
            fixed=contents.fixed,
            priors=priors_of_fit(contents, None),
            taus=contents.taus,
            **covariates,  # type: ignore[arg-type]  # They are the three tables.
        )

    def __repr__(self) -> str:
        # Checkpoints know a model by this text, so a setting that is not used must not appear.
        settings = [f"spec={self.spec!r}", f"strategy={self.strategy!r}", f"search={self.search!r}"]
        if self.fixed is not None:
            settings.append(f"fixed={self.fixed!r}")
        if self.priors is not None:
            settings.append(f"priors={self.priors!r}")
        for name, columns in self._covariate_columns.items():
            settings.append(f"{name}={columns!r}")
        if self.known_ahead:
            settings.append(f"known_ahead={self.known_ahead!r}")
        if self.taus:
            settings.append(f"taus={self.taus!r}")
        return f"DDMSForecaster({', '.join(settings)})"

    def dated_covariates(self) -> dict[str, Covariate]:
        """Return the covariates that a backtest must hand out by window."""
        covariates = {}
        for name, columns in self._covariate_columns.items():
            known_ahead = [title for title in columns if title in self.known_ahead]
            covariates[name] = Covariate(getattr(self, name), lagged=True, known_ahead=known_ahead)
        return covariates

    def estimate(
        self,
        y: np.ndarray,
        previous: Estimate | None,
        *,
        search: bool,
        seed: int,
        **rows: np.ndarray,
    ) -> Estimate:
        """Fit to ``y`` from the previous maxima, and globally if asked or if those all fail."""
        models = self._window_models(y, rows)
        carried = list(previous.maxima) if previous else []
        if self._estimates_tau:
            return self._estimate_with_tau(models[""], carried, search=search, seed=seed)

        params: dict[str, float] = {}
        logliks = []
        maxima = []
        for prefix, model in models.items():
            estimate = self._estimate_one(model, carried, search=search, seed=seed)
            params |= {prefix + label: value for label, value in estimate.params.items()}
            logliks.append(estimate.loglik)
            maxima += estimate.maxima
        return Estimate(params, float(np.mean(logliks)), maxima)

    def predict(
        self,
        y: np.ndarray,
        estimate: Estimate,
        horizon: int,
        levels: Sequence[float],
        **rows: np.ndarray,
    ) -> Prediction:
        """Forecast from the end of ``y``."""
        future_covariates = np.empty((horizon, 0))
        for name in self._covariate_columns:
            # If the rows end early, the last stands for the rest.
            later = rows[name][len(y) :]
            ahead = later[np.minimum(np.arange(horizon), len(later) - 1)]
            future_covariates = np.column_stack([future_covariates, ahead])

        mixture = []
        ranks = []
        for prefix, model in self._window_models(y, rows).items():
            if self._estimates_tau:
                model = model.with_choices(tau=int(estimate.params["tau"]))
            vector = np.array([estimate.params[prefix + label] for label in model.terms.labels])
            end = filter_of(model.terms, model.data.values)(vector).end
            state = ForecastState.of(model.terms, model.data.values, vector[None], end[None])
            ranks.append(self._regime_ranks(model, vector))
            mixture.append(WeightedModel(state, 1.0, future_covariates, ranks[-1].argsort()))

        forecast = forecast_rows(mixture, levels, paths=_PATHS)[-1]
        by_rank = [forecast[f"regime_{rank}"] for rank in range(self.spec.k_regimes)]
        names = self.spec.names
        # The names are listed in the order of the estimates' own numbers, as a fit lists them.
        regimes = {names[rank]: by_rank[rank] for rank in ranks[0]} if names else by_rank

        def at_levels(measure: str) -> list[float]:
            return [forecast[f"{measure}_{level:g}"] for level in levels]

        return Prediction(
            mean=forecast["mean"],
            variance=forecast["variance"],
            cumulative_variance=forecast["cumulative_variance"],
            value_at_risk=at_levels("VaR"),
            expected_shortfall=at_levels("ES"),
            cumulative_value_at_risk=at_levels("cumulative_VaR"),
            cumulative_expected_shortfall=at_levels("cumulative_ES"),
            log_density=partial(_mixture_log_density, mixture),
            regime_probabilities=regimes,
        )

    def _regime_ranks(self, model: Model, vector: np.ndarray) -> np.ndarray:
        """Rank the regimes by what tells them apart in every window, and at every τ."""
        if not self.spec.names:
            # Every search, even a quick refit, ends by putting the regimes in the standard order.
            return np.arange(self.spec.k_regimes)
        # That order may be by variance where the names are by mean, so a name can change number.
        tables = spell_tables(model.terms, vector, np.nanmean(model.data.values, axis=0))
        return ranks_for_names(self.spec, tables, Weights(1))[0]

    def _estimate_with_tau(
        self, model: Model, carried: list[list[float]], *, search: bool, seed: int
    ) -> Estimate:
        """Choose among the τ of the ``carried`` maxima, and search over all τ if asked."""
        if search or not carried:
            tau, outcome = maximise_over_tau(
                model,
                np.random.default_rng(seed),
                fixed=self._fixed_in(model),
                search=self.search,
                strategy=self.strategy,
            )
            carried = [*carried, [float(tau), *outcome.vector.tolist()]]

        estimates = []
        failures = []
        for tau in sorted({int(row[0]) for row in carried}):
            at_tau = model.with_choices(tau=tau)
            try:
                estimate = self._estimate_one(at_tau, carried, search=False, seed=seed)
            except FitError as error:
                failures.append(error)
            else:
                estimates.append(replace(estimate, params=estimate.params | {"tau": float(tau)}))

        if not estimates:
            raise failures[-1]
        return max(estimates, key=lambda estimate: estimate.loglik)

    def _estimate_one(
        self, model: Model, carried: list[list[float]], *, search: bool, seed: int
    ) -> Estimate:
        """Estimate a model whose τ is given, from its ``carried`` maxima; or raise FitError."""
        # Where models with several τ share one list of maxima, each row begins with its τ.
        tag = [float(model.terms.tau)] if self.taus or self.spec.estimates_tau else []
        near = np.array([row[len(tag) :] for row in carried if row[: len(tag)] == tag])
        labels = model.terms.labels
        fixed = self._fixed_in(model)
        rng = np.random.default_rng(seed)

        fit = None
        if len(near) and not search:
            fit = refit(model, rng, fixed=fixed, search=self.search, near=near, strict=True)
        if fit is not None:
            outcome = Outcome(fit.params.to_numpy(), fit.loglik, failure=None, regular=True)
            maxima = fit.maxima
        else:
            estimated = model.terms.index[np.isnan(model.held(fixed))]
            initial = near if self.strategy == "thorough" else ()
            outcome = maximise(
                model, rng, fixed=fixed, search=self.search, strategy=self.strategy, initial=initial
            )
            maxima = outcome.maxima[labels].to_numpy()
            if "lam" in estimated:
                # With λ free, carry the logit's maxima too, so that no refit ends below them.
                logit = outcome.starts.query("link == 'logit' and status == 'maximum'")
                maxima = np.vstack([maxima, logit.nlargest(KEPT_MAXIMA, "loglik")[labels]])

        if self.priors is not None:
            from ddms_bayes.bayes.default_priors import priors_of
            from ddms_bayes.bayes.map_estimate import posterior_mode

            priors = priors_of(model, self.priors, model.held(fixed))
            outcome = posterior_mode(model, priors, outcome, quick=True)

        if outcome.failure or not outcome.regular:
            raise FitError(outcome.failure or "the search ended at an irregular maximum")
        params = dict(zip(labels, outcome.vector.tolist(), strict=True))
        return Estimate(params, outcome.loglik, [tag + row for row in maxima.tolist()])

    @property
    def _estimates_tau(self) -> bool:
        return self.spec.estimates_tau and not self.taus

    @cached_property
    def _covariate_columns(self) -> dict[str, tuple[str, ...]]:
        """The columns of each covariate that was given."""
        tables = {"exog": self.exog, "exog_tvtp": self.exog_tvtp, "exog_scale": self.exog_scale}
        given = {name: table for name, table in tables.items() if table is not None}
        return {name: column_names(table, name) for name, table in given.items()}

    def _window_models(self, y: np.ndarray, rows: Mapping[str, np.ndarray]) -> dict[str, Model]:
        """Return each τ's model of a window, under the prefix of its parameters' labels."""
        data = self._window_data(y, rows)
        if self.taus:
            specs = {f"tau{tau}.": self.spec.replace(tau=tau) for tau in self.taus}
        else:
            specs = {"": self.spec}

        models = {prefix: Model(spec, data) for prefix, spec in specs.items()}
        for model in models.values():
            model.check()
        return models

    def _window_data(self, y: np.ndarray, rows: Mapping[str, np.ndarray]) -> Data:
        """Return a window's data, from the first period in which nothing is missing."""
        tables = {
            name: pd.DataFrame(np.c_[rows[name]], columns=list(columns))
            for name, columns in self._covariate_columns.items()
        }

        # Lagged covariates lack their first rows, and a window may begin with a missing value.
        side_by_side = np.column_stack([y, *(table[: len(y)] for table in tables.values())])
        is_complete = ~np.isnan(side_by_side).any(axis=1)
        first = int(is_complete.argmax())

        covariates = {}
        for name, table in tables.items():
            # This refuses any later gap, even in the rows after the window that a forecast uses.
            as_numbers(table[first:], name)
            covariates[name] = table[first : len(y)]
        return Data(pd.Series(y)[first:], covariates)

    def _fixed_in(self, model: Model) -> dict[str, float]:
        """Return the user's held values, and 0 for coefficients that a window cannot identify."""
        zeros: dict[str, float] = {}
        for name, table in model.data.covariates.items():
            redundant = redundant_columns(table)
            for parameter in model.terms.parameters.values():
                if parameter.coefficient_of == name:
                    titles = np.repeat(parameter.rows, parameter.regimes)
                    labels = compress(parameter.labels(), np.isin(titles, redundant))
                    zeros |= dict.fromkeys(labels, 0.0)
        return zeros | model.terms.by_label(self.fixed)


def _mixture_log_density(mixture: list[WeightedModel], value: float) -> float:
    """Return the log density of the last period ahead, under an equal mixture of models."""
    log_densities = []
    for part in mixture:
        distribution = part.forecast_state.distribution(part.covariates, _PATHS)
        log_densities.append(distribution.log_density(value))
    return float(np.logaddexp.reduce(log_densities) - np.log(len(mixture)))
