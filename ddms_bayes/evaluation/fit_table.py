"""Several fits side by side."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataWarning, SpecError, warn
from ddms_bayes.evaluation.rivals.base import RivalFit
from ddms_bayes.evaluation.rivals.har import HAR
from ddms_bayes.evaluation.rivals.msgarch import MSGARCH
from ddms_bayes.mle.fit import Fit
from ddms_bayes.support.formatting import describe_sample, format_table, interleaved
from ddms_bayes.support.summary import Summary

type ComparableFit = Fit | RivalFit

_CRITERIA = ("AIC", "BIC")
# The effect of unequal samples is known only roughly, so a criterion must lead by twice as much.
_SAFETY_FACTOR = 2


def compare_fits[Name: Hashable](
    fits: Mapping[Name, Fit | RivalFit] | Iterable[Fit | RivalFit],
) -> Summary:
    """Set fits of one series side by side, with their AIC and BIC; lower is better.

    Parameters
    ----------
    fits : mapping of name to fit, or list of fits
        From `DDMS.fit`, or from a rival such as ``dd.GARCH().fit(y)``.

    Returns
    -------
    Summary
        Its ``tables`` are "Models", with a row a fit, and "Parameters" and "Rivals' parameters",
        with a column a fit. It prints standard errors in brackets, and has `as_latex`.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-250:]
    >>> fits = {"logit": dd.DDMS(y, tau=3, link="logit").fit(), "garch": dd.GARCH().fit(y)}
    >>> dd.compare_fits(fits).tables["Models"]["parameters"].tolist()
    [8, 3]
    """
    named = _by_name(fits)
    rows = {name: _model_row(fit) for name, fit in named.items()}
    models = pd.DataFrame.from_dict(rows, orient="index")

    first_fit = next(iter(named.values()))
    facts = {"Data": describe_sample(first_fit.y)}
    notes = []
    for name, fit in named.items():
        facts[f"Model {name}"] = _describe_model(fit)
        caution = _caution(fit)
        if caution:
            notes.append(f"{name} {caution}")

    findings = []
    with_criteria = models.dropna()
    if len(with_criteria) >= 2:
        if _are_of_one_series([named[name] for name in with_criteria.index]):
            sample_effect = _effect_of_unequal_samples(with_criteria)
            if sample_effect:
                notes.append(_note_on_unequal_samples(with_criteria, sample_effect))
            for criterion in _CRITERIA:
                excess = models[criterion] - models[criterion].min()
                models[f"Δ{criterion}"] = excess
                findings.append(_preference(criterion, excess, sample_effect))
        else:
            message = "These fits are not of the same series, so AIC and BIC cannot rank them."
            notes.append(message)
            warn(message, DataWarning)

    tables = {"Models": models}
    shown = {"Models": ("Models", _with_two_decimals(models))}

    # A rival's omega or beta is not a DDMS model's, so they share no rows.
    ddms_fits = {name: fit for name, fit in named.items() if isinstance(fit, Fit)}
    if ddms_fits:
        params = _parameter_table(ddms_fits)
        stderr = {name: _stderr_text(fit) for name, fit in ddms_fits.items()}
        tables["Parameters"] = params
        shown["Parameters"] = ("Parameters (standard errors)", _parameter_text(params, stderr))

    rival_fits = {name: fit for name, fit in named.items() if isinstance(fit, RivalFit)}
    if rival_fits:
        params = _parameter_table(rival_fits)
        tables["Rivals' parameters"] = params
        shown["Rivals' parameters"] = ("Rivals' parameters", _parameter_text(params, stderr={}))

    return Summary(
        title="Fits side by side",
        facts=facts,
        tables=tables,
        notes=notes,
        findings=findings,
        shown=shown,
    )


def _by_name(fits: object) -> dict[str, ComparableFit]:
    """Check the fits, and number them if they have no names."""
    if isinstance(fits, Mapping):
        listed = list(fits.values())
        names = [str(name) for name in fits]
    else:
        listed = list(fits) if np.iterable(fits) else []
        names = [f"({number})" for number in range(1, len(listed) + 1)]

    if not listed or not all(isinstance(fit, Fit | RivalFit) for fit in listed):
        raise SpecError(
            "compare_fits takes a dict or a list of fits, such as dd.DDMS(y).fit() and "
            "dd.GARCH().fit(y). For posteriors, use dd.compare."
        )
    if len(set(names)) < len(names):
        raise SpecError(f"The fits' names must differ as text; got {names}.")
    return dict(zip(names, listed, strict=True))


def _describe_model(fit: ComparableFit) -> str:
    if isinstance(fit, RivalFit):
        dist = getattr(fit.model, "dist", "normal")
        return f"{type(fit.model).__name__}, {dist} errors"
    covariates = [f"{name}: {', '.join(table)}" for name, table in fit.covariates.items()]
    return "; ".join([str(fit.spec), *covariates])


def _is_har(fit: ComparableFit) -> bool:
    return isinstance(fit, RivalFit) and isinstance(fit.model, HAR)


def _caution(fit: ComparableFit) -> str | None:
    """Return why a fit's criteria may mislead, as the rest of a sentence after its name."""
    if _is_har(fit):
        return "is fitted to realized variance by least squares, so it has no AIC or BIC."
    if isinstance(fit, Fit) and fit.method != "mle":
        return "is not at the maximum of its likelihood, so its AIC and BIC are too high."
    if not fit.converged:
        return "did NOT converge, so do not rely on its figures."
    return None


def _likelihood_sample(fit: ComparableFit) -> np.ndarray:
    """Return the observations that the likelihood is of, without those that it conditions on."""
    if isinstance(fit, Fit):
        n_conditioned_on = fit.spec.order
    elif isinstance(fit.model, MSGARCH):
        n_conditioned_on = 1
    else:
        n_conditioned_on = 0
    return fit.y.dropna().to_numpy()[n_conditioned_on:]


def _model_row(fit: ComparableFit) -> dict[str, float]:
    n_observations = len(_likelihood_sample(fit))
    n_params = len(fit.params)
    if isinstance(fit, Fit):
        n_params -= len(fit.held)
    loglik = np.nan if _is_har(fit) else fit.loglik
    return {
        "observations": n_observations,
        "parameters": n_params,
        "log-likelihood": loglik,
        "AIC": 2 * n_params - 2 * loglik,
        "BIC": np.log(n_observations) * n_params - 2 * loglik,
    }


def _are_of_one_series(fits: list[ComparableFit]) -> bool:
    """Return whether the fits' samples agree, apart from how early they begin."""
    samples = [_likelihood_sample(fit) for fit in fits]
    shortest = min(len(sample) for sample in samples)
    reference = samples[0][-shortest:]
    return all(np.allclose(reference, sample[-shortest:]) for sample in samples[1:])


def _difference_in_length(models: pd.DataFrame) -> int:
    return int(models["observations"].max() - models["observations"].min())


def _effect_of_unequal_samples(models: pd.DataFrame) -> float:
    """Return roughly how far the differences in sample length alone move AIC and BIC."""
    mean_terms = models["log-likelihood"] / models["observations"]
    # A term of the log-likelihood is seldom much below 1 in size, even where they average 0.
    term_size = max(1, mean_terms.abs().max())
    return 2 * _difference_in_length(models) * term_size


def _note_on_unequal_samples(models: pd.DataFrame, sample_effect: float) -> str:
    return (
        f"Some likelihoods leave out up to {_difference_in_length(models):,} more of the first "
        "observations, as AR terms and MS-GARCH do. That alone moves AIC and BIC by roughly "
        f"{sample_effect:.1f}. To compare closely, start the other models' series that much later."
    )


def _preference(criterion: str, excess: pd.Series, sample_effect: float) -> str:
    """Say which fit a criterion prefers, given each one's ``excess`` over the lowest."""
    lowest_two = excess.nsmallest(2)
    best, second = lowest_two.index
    gap = lowest_two[second]
    if gap >= _SAFETY_FACTOR * sample_effect:
        return f"{criterion} prefers {best}, by {gap:.1f} over {second}."
    return f"{criterion} cannot choose between {best} and {second}, as their samples differ."


def _with_two_decimals(models: pd.DataFrame) -> pd.DataFrame:
    text = models.select_dtypes(float).map("{:.2f}".format).replace("nan", "-")
    return models.assign(**text)


def _parameter_table(fits: Mapping[str, ComparableFit]) -> pd.DataFrame:
    return pd.concat({name: fit.params for name, fit in fits.items()}, axis=1)


def _stderr_text(fit: Fit) -> pd.Series:
    """Return each standard error in brackets, or the reason that there is none."""
    stderr = format_table(fit.stderr.to_frame())["stderr"]
    status_or_stderr = fit.status.where(fit.status != "", stderr)
    bracketed = "(" + status_or_stderr + ")"
    return bracketed.replace("(-)", "")


def _parameter_text(params: pd.DataFrame, stderr: dict[str, pd.Series]) -> pd.DataFrame:
    """Return the estimates as text, each over its line of ``stderr`` if its fit has one."""
    estimates = format_table(params).where(params.notna(), "")
    below = pd.DataFrame(stderr).reindex_like(estimates).astype(object).fillna("")
    return interleaved(estimates, below)
