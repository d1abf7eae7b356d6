"""Comparing posteriors by their predictions of observations that they did not see.

The score is the expected log pointwise predictive density, "elpd". ArviZ estimates it:

- for `compare`, by Pareto-smoothed importance sampling, PSIS-LOO (Vehtari, Gelman and Gabry, 2017);
- for `compare_future`, by importance sampling with refits (Bürkner, Gabry and Vehtari, 2020).

The likelihood is the product of the one-step terms, p(y_t | earlier y, θ). Given those in place of
p(y_t | all other y, θ), PSIS-LOO scores each under the posterior whose likelihood lacks that term.
"""

import warnings
from collections.abc import Hashable, Mapping
from copy import copy

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from ddms_bayes.bayes.arviz_groups import by_period, draws_dataset, never_constant, observed_periods
from ddms_bayes.bayes.leave_one_out import HAS_NO_LOO_TERMS
from ddms_bayes.bayes.own_model.by_draw import By, has_loo_terms, left_out_terms
from ddms_bayes.bayes.own_model.result import Regimes
from ddms_bayes.bayes.panel_posterior import PanelPosterior
from ddms_bayes.bayes.pointwise import TermKind, pointwise
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.bayes.sample import draw_posterior
from ddms_bayes.errors import DataError, SamplingWarning, SpecError, notice, warn
from ddms_bayes.specification.model import Model
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.options import check_choice, check_integer

# The first refit must have at least this many observations to learn from.
_MIN_TRAINING = 30


def compare[Name: Hashable](
    posteriors: Mapping[Name, Posterior | Regimes],
    *,
    by: By = "period",
    terms: TermKind | None = None,
) -> pd.DataFrame:
    """Compare models of the same data by leave-one-out cross-validation.

    Each observation is scored under a posterior that has not learnt from it. `compare_future` lets
    the posterior learn from earlier observations alone.

    Parameters
    ----------
    posteriors : mapping of name to Posterior or Regimes
        Ours may differ in link, τ, mean, scale, errors and priors, and your own in anything.
    by : {"period", "series"}
        What is left out: one period, or one whole series of a panel.
    terms : {"leave-one-out", "one-step"}, optional
        Whether a period is predicted from all the other values, or from the earlier ones. The
        first is the default, unless a model has a GARCH factor, leverage, or past values of y among
        its covariates. Then all are scored by the second, and a notice says so.

    Returns
    -------
    DataFrame
        The table of `arviz.compare`, best first and not rounded: ``elpd`` with its ``se``, the
        ``elpd_diff`` from the best with its ``dse``, and the stacking ``weight``. Beside it stand
        each model's ``log_evidence`` and its ``probability``, if all were equally likely before.
        ``attrs["score"]`` names the terms. Scores by different terms cannot be compared.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> quick = {"draws": 60, "tune": 60, "chains": 2, "cores": 1}  # too few in earnest
    >>> posteriors = {tau: dd.DDMS(y, tau, "logit").sample(**quick) for tau in (1, 3)}
    >>> sorted(dd.compare(posteriors).index)  # the table has the best first
    [1, 3]
    """
    check_choice("by", by, ("period", "series"))
    check_comparable(posteriors, allows_own=True)
    kind = _kind_of_terms(posteriors, by, terms)
    # AR terms condition on the first periods, so only those that every model predicts count.
    orders = {each.spec.order for each in posteriors.values() if isinstance(each, Posterior)}
    order = max(orders, default=0)
    values = {
        name: _left_out_terms(name, result, by, kind, order) for name, result in posteriors.items()
    }
    n_terms = min(each.shape[-1] for each in values.values())
    scores = {
        name: _psis_loo(name, posteriors[name], each[..., -n_terms:])
        for name, each in values.items()
    }
    description = "LOO with one-step terms" if kind == "one-step" else "leave-one-out"
    if by == "series":
        description = "leave-one-series-out"
    same_periods = len(orders) < 2 and all(each.shape[-1] == n_terms for each in values.values())
    panels = [each for each in posteriors.values() if isinstance(each, PanelPosterior)]
    if any(each._moves_together for each in panels):
        warn(
            "The panel's series move together, but the scores take them as independent. So the "
            "standard errors are too small, and the weights and probabilities too sure.",
            SamplingWarning,
        )
    table = _rank_scores(scores, description)
    table.attrs["terms"] = kind
    return _with_evidence(table, posteriors, same_periods)


def _kind_of_terms[Name: Hashable](
    posteriors: Mapping[Name, Posterior | Regimes], by: By, asked: TermKind | None
) -> TermKind:
    """Return the terms that were asked for, or else the best that every model has."""
    if asked is not None:
        check_choice("terms", asked, ("leave-one-out", "one-step"))
        return asked
    lacking = [
        repr(name)
        for name, each in posteriors.items()
        if not (has_loo_terms(each._variable) if isinstance(each, Regimes) else each._terms.linear)
    ]
    if not lacking:
        return "leave-one-out"
    if by == "period":
        notice(
            f"In {', '.join(lacking)}, each value enters the distributions of later ones, so there "
            "are no leave-one-out terms. All the models are scored by their one-step terms."
        )
    return "one-step"


def _left_out_terms(
    name: Hashable, result: Posterior | Regimes, by: By, kind: TermKind, first_period: int
) -> np.ndarray:
    """Return a model's terms, (chain, draw, terms). A panel's begin at ``first_period``."""
    if isinstance(result, Regimes):
        _check_enough_draws(name, result._variable.n_draws)
        terms = left_out_terms(result._variable, by, kind).to_numpy()
        terms = terms.reshape(*terms.shape[:2], -1)
        # A series with no observations has nothing to predict.
        return terms[..., ~result._variable.missing.all(axis=1)] if by == "series" else terms

    if by == "period" and kind == "leave-one-out" and not result._terms.linear:
        raise SpecError(f"The model {name!r} {HAS_NO_LOO_TERMS}")
    if by == "series" and len(result._terms.spans) == 1:
        raise SpecError(f'{name!r} is of one series, so none can be left out. Use by="period".')
    _check_enough_draws(name, len(result._vectors))
    if result.run.over == "transitions":
        warn(
            f"{name!r} holds parameters at estimates from all the data, which flatters it. "
            "Sample it with over='all'.",
            SamplingWarning,
        )
    if isinstance(result, PanelPosterior):
        return result._left_out_terms(by, kind, first_period)
    return result._pointwise(kind)


def _psis_loo(name: Hashable, result: Posterior | Regimes, terms: np.ndarray) -> az.ELPDData:
    """Score a model by these of its terms, and warn if the score is doubtful."""
    if isinstance(result, Regimes):
        draws = result.idata["posterior"].to_dataset()
        draws = draws[[rv.name for rv in result._variable.model.free_RVs if rv.name in draws]]
        advice = "Raise draws, or give the model heavier tails."
    else:
        draws = result.varying_draws
        advice = "Raise draws, try dist='t', or use dd.compare_future, which refits where it must."
    if isinstance(result, PanelPosterior):
        advice = "Raise draws, or try dist='t'. A whole series may weigh too much to be left out."
    groups = {"posterior": draws, "log_likelihood": draws_dataset({"y": never_constant(terms)})}
    with warnings.catch_warnings():
        # It is raised below, with the model's name.
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        score = az.loo(xr.DataTree.from_dict(groups), pointwise=True)

    n_doubtful = int((score.pareto_k > score.good_k).sum())
    if n_doubtful:
        warn(
            f"In model {name!r}, {n_doubtful} observation(s) have a "
            f"Pareto k above {score.good_k:.2f}, so its elpd may be too high. {advice}",
            SamplingWarning,
        )
    return score


@interruptible()
def compare_future[Name: Hashable](
    posteriors: Mapping[Name, Posterior],
    holdout: int = 250,
    horizon: int = 1,
    *,
    cores: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Compare models of the same series by leave-future-out cross-validation.

    Each model is sampled again without the last observations, with its own settings and priors.
    Default priors are scaled to the earlier data alone. The draws are reweighted as observations
    arrive, and sampled afresh when the Pareto k of the weights passes 0.7.

    Parameters
    ----------
    posteriors : mapping of name to Posterior
    holdout : int
        How many of the last observations are predicted.
    horizon : int
        How many observations each prediction covers jointly. Above 1 the predictions overlap, and
        the standard errors are too small.
    cores : int, optional
    progress : bool

    Returns
    -------
    DataFrame
        The table of `compare`, with the number of ``refits`` after the first.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> quick = {"draws": 60, "tune": 60, "chains": 2, "cores": 1}  # too few in earnest
    >>> posteriors = {tau: dd.DDMS(y, tau, "logit").sample(**quick) for tau in (1, 3)}
    >>> table = dd.compare_future(posteriors, holdout=3, cores=1)
    """
    check_comparable(posteriors)
    check_integer("holdout", holdout, 2)
    for name, posterior in posteriors.items():
        check_scorable(name, posterior._estimated, len(posterior._vectors), holdout)
    check_integer("horizon", horizon, 1, holdout - 1)

    scores = {
        name: _Refits(name, posterior, cores, progress).score(holdout, horizon)
        for name, posterior in posteriors.items()
    }
    table = _rank_scores(scores, f"leave-future-out, over the last {holdout:,} observations")
    table = table.assign(refits=[scores[name].n_refits for name in table.index])
    same_periods = len({posterior.spec.order for posterior in posteriors.values()}) == 1
    return _with_evidence(table, posteriors, same_periods)


class _Refits(az.SamplingWrapper):
    """Samples a posterior's model again, with its settings, on the first part of its series.

    ArviZ calls all but `score` and `_one_step_terms`. Its positions count observed periods only.
    """

    def __init__(
        self, name: Hashable, posterior: Posterior, cores: int | None, progress: bool
    ) -> None:
        super().__init__(posterior.spec)
        self._name = name
        self._posterior = posterior
        self._cores = cores
        self._progress = progress
        self._model = posterior._estimated
        self._observed_rows = np.flatnonzero(observed_periods(self._model))
        self._problems_by_refit: list[tuple[str, ...]] = []

    def score(self, holdout: int, horizon: int) -> az.ELPDData:
        """Score each of the last ``holdout`` observations, and warn of the refits' problems."""
        one_step = self._one_step_terms(self._posterior)
        tree = xr.DataTree.from_dict({"log_likelihood": one_step.to_dataset()})
        n_training = one_step.sizes["time"] - holdout
        with warnings.catch_warnings():
            # A refit is exact, so many of them cost time and nothing else.
            warnings.filterwarnings("ignore", "LFO-CV triggered")
            score = az.lfo_cv(tree, self, n_training, horizon, pointwise=True)

        troubled = [problems for problems in self._problems_by_refit if problems]
        if troubled:
            warn(
                f"{len(troubled)} of the {len(self._problems_by_refit)} refit(s) of {self._name!r} "
                f"had problems. In the first: {' '.join(troubled[0])}",
                SamplingWarning,
            )
        return score

    def _one_step_terms(self, posterior: Posterior) -> xr.DataArray:
        """Return log p(y_t | earlier y, θ) for the whole series, under a posterior of any part."""
        terms = pointwise(self._model, posterior._vectors).one_step
        by_chain = terms.reshape(posterior.run.chains, posterior.run.draws, -1)
        return by_period(self._model, by_chain)["y"]

    def sel_observations(self, idx: np.ndarray) -> tuple[Model, np.ndarray]:
        """Return the model of the periods before the positions ``idx``, and those positions."""
        last_training_row = self._observed_rows[idx[0] - 1]
        return self._model.head(last_training_row + 1), idx

    def sample(self, modified_observed_data: Model) -> Posterior:
        run = self._posterior.run
        y = modified_observed_data.data.y
        if self._progress:
            notice(f"Sampling {self._name} on the first {y.count():,} observations.")
        self._latest = draw_posterior(
            modified_observed_data,
            draws=run.draws,
            tune=run.tune,
            chains=run.chains,
            seed=np.random.SeedSequence([run.seed, len(y)]),
            # The default priors are left out, so that they are scaled to the shorter series alone.
            priors={quantity: run.priors[quantity] for quantity in run.replaced},
            fixed=run.fixed,
            over=run.over,
            # A saved posterior may have come from a machine that has nutpie, unlike this one.
            sampler="pymc" if run.sampler == "pymc" else "auto",
            target_accept=run.target_accept,
            cores=self._cores,
            progress=self._progress,
        )
        self._problems_by_refit.append(self._latest.problems)
        return self._latest

    def get_inference_data(self, fitted_model: Posterior) -> xr.DataTree:
        # This is not `idata`, whose leave-one-out terms would be computed for nothing.
        return xr.DataTree.from_dict({"posterior": fitted_model.varying_draws})

    def log_likelihood__i(self, excluded_obs: np.ndarray, idata__i: xr.DataTree) -> xr.DataArray:
        return self._one_step_terms(self._latest).isel(time=excluded_obs)


def check_scorable(name: Hashable, model: Model, total_draws: int, holdout: int | None) -> None:
    """Refuse what cannot be scored: on a ``holdout`` or, without one, by leave-one-out."""
    _check_enough_draws(name, total_draws)
    n = model.data.y.count()
    if holdout is not None and n - check_integer("holdout", holdout, 2) < _MIN_TRAINING:
        raise SpecError(
            f"holdout = {holdout:,} leaves fewer than {_MIN_TRAINING} of the {n:,} "
            "observations to learn from. Use a smaller holdout."
        )


def _check_enough_draws(name: Hashable, total_draws: int) -> None:
    # Importance sampling fits a distribution to the largest fifth of the weights, and needs five.
    if total_draws < 25:
        raise SpecError(
            f"Comparing needs at least 25 draws over all chains, and {name!r} has "
            f"{total_draws}. Raise draws, to a thousand or more for a result that can be trusted."
        )


def check_comparable(posteriors: object, allows_own: bool = False) -> None:
    """Refuse anything but two or more posteriors, by name, that were sampled on the same values.

    With ``allows_own``, a `Regimes` is one too, and so is a panel's.
    """
    if not isinstance(posteriors, Mapping) or len(posteriors) < 2:
        raise SpecError("Give two or more posteriors by name, as in {'ao': post, 'logit': other}.")
    for name, posterior in posteriors.items():
        if isinstance(posterior, Regimes) and not allows_own:
            raise SpecError(f"{name!r} is of a model of your own, which only dd.compare takes.")
        if isinstance(posterior, PanelPosterior) and not allows_own:
            raise SpecError(
                f"{name!r} is of a panel, which only dd.compare takes, by period or by series."
            )
        if not isinstance(posterior, Posterior | Regimes):
            raise SpecError(
                f"{name!r} is a {type(posterior).__name__}, not a posterior from model.sample() "
                "or a dd.Regimes(idata, model). Fits are compared by dd.compare_fits."
            )

    first, *others = posteriors
    y = _values(posteriors[first])
    for name in others:
        other = _values(posteriors[name])
        if len(other) != len(y):
            difference = f"{len(y):,} periods against {len(other):,}"
        elif other.shape != y.shape:
            difference = f"{y.shape[1]:,} values a period against {other.shape[1]:,}"
        else:
            # They may differ by rounding, as after a trip through a text file.
            is_same = np.isclose(y, other, rtol=1e-9, atol=0, equal_nan=True)
            if is_same.all():
                continue
            row, column = np.argwhere(~is_same)[0]
            values = f"{y.iloc[row, column]:.10g} against {other.iloc[row, column]:.10g}"
            difference = f"{values} at {y.index[row]}"
        raise DataError(
            f"{first!r} and {name!r} were fitted to different data ({difference}), so their "
            "scores cannot be compared. Sample both on the same series, in the same units."
        )


def _values(result: Posterior | Regimes) -> pd.DataFrame:
    """Return all that a model's likelihood is of, with a row a period from the first seen."""
    if isinstance(result, PanelPosterior):
        data = result._panel
        estimated = [
            each.y.iloc[:n] for each, n in zip(data.series.values(), data.lengths, strict=True)
        ]
        return result._side_by_side(estimated)
    if isinstance(result, Posterior):
        return result._estimated.data.y.to_frame()
    variable = result._variable
    *_, time = variable.coords.values()
    seen = variable.seen.swapaxes(0, 1).reshape(len(time), -1)
    periods = np.flatnonzero(~variable.missing.all(axis=0))
    return pd.DataFrame(seen, time).iloc[periods[0] : periods[-1] + 1]


def _rank_scores[Name: Hashable](
    scores: Mapping[Name, az.ELPDData], description: str
) -> pd.DataFrame:
    """Return ArviZ's comparison of pointwise scores, under the names that they were given."""
    names = list(scores)
    # ArviZ exponentiates the scores for its weights, so they go in less each period's best.
    best_by_period = np.max([score.elpd_i for score in scores.values()], axis=0)

    # It also looks its rows up by name, which fails for names such as tuples. So they are numbered.
    numbered = {}
    for number, name in enumerate(names):
        shifted = copy(scores[name])
        shifted.elpd_i = shifted.elpd_i - best_by_period
        numbered[str(number)] = shifted
    table = pd.DataFrame(az.compare(numbered, round_to="none"))

    ranked_names: list[Hashable] = [names[int(number)] for number in table.index]
    table = table.set_axis(index_of_names(ranked_names))
    table.attrs["score"] = description
    return table


def index_of_names(names: list[Hashable]) -> pd.Index:
    """Return models' names as they are: pandas would split tuples, and turn None into NaN."""
    return pd.Index(names, object if None in names else None, tupleize_cols=False)


def _with_evidence[Name: Hashable](
    table: pd.DataFrame, posteriors: Mapping[Name, Posterior | Regimes], same_periods: bool
) -> pd.DataFrame:
    """Add each model's evidence and, where those are comparable, its probability."""
    ranked = [posteriors[name] for name in table.index]
    log_evidence = np.array([posterior.log_evidence for posterior in ranked])

    # Parameters that are held at a fit's estimates have already seen the data. The evidence of a
    # user's model is of all its observed variables and potentials, and not only of what was scored.
    are_comparable = same_periods and all(
        each.run.over == "all"
        if isinstance(each, Posterior)
        else len(each._variable.model.observed_RVs + each._variable.model.potentials) == 1
        for each in ranked
    )
    return table.assign(
        log_evidence=log_evidence,
        log_evidence_se=[posterior.log_evidence_se for posterior in ranked],
        probability=softmax(log_evidence) if are_comparable else np.nan,
    )
