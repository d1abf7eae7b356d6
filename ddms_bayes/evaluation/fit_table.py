"""Several fits side by side."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataWarning, SpecError, warn
from ddms_bayes.evaluation.rivals.base import RivalFit
from ddms_bayes.evaluation.rivals.har import HAR
from ddms_bayes.evaluation.rivals.msgarch import MSGARCH
from ddms_bayes.mle.fit import Fit
from ddms_bayes.mle.panel_fit import PanelFit
from ddms_bayes.support.formatting import describe_sample, format_table, interleaved
from ddms_bayes.support.summary import Summary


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
    first_fit = next(iter(named.values()))
    facts = {"Data": describe_sample(first_fit.y)}
    if isinstance(first_fit, PanelFit):
        facts["Data"] = first_fit._panel.describe()
    notes = []
    rows = {}
    samples = {}
    for name, fit in named.items():
        loglik = fit.loglik
        n_params = len(fit.params)
        if isinstance(fit, Fit):
            covariates = [f"{role}: {', '.join(table)}" for role, table in fit.covariates.items()]
            own = [f"own {parameter}" for parameter in fit._terms.own]
            facts[f"Model {name}"] = "; ".join([str(fit.spec), *covariates, *own])
            n_params -= len(fit.held)
            n_conditioned_on = fit.spec.order
        else:
            dist = getattr(fit.model, "dist", "normal")
            facts[f"Model {name}"] = f"{type(fit.model).__name__}, {dist} errors"
            n_conditioned_on = 1 if isinstance(fit.model, MSGARCH) else 0

        if isinstance(fit, RivalFit) and isinstance(fit.model, HAR):
            loglik = np.nan
            notes.append(
                f"{name} is fitted to realized variance by least squares, so it has no AIC or BIC."
            )
        elif isinstance(fit, Fit) and fit.method != "mle":
            notes.append(
                f"{name} is not at the maximum of its likelihood, so its AIC and BIC are too high."
            )
        elif not fit.converged:
            notes.append(f"{name} did NOT converge, so do not rely on its figures.")

        samples[name] = fit.y.dropna().to_numpy()[n_conditioned_on:]
        n = fit.n if isinstance(fit, PanelFit) else len(samples[name])
        rows[name] = {
            "observations": n,
            "parameters": n_params,
            "log-likelihood": loglik,
            "AIC": 2 * n_params - 2 * loglik,
            "BIC": np.log(n) * n_params - 2 * loglik,
        }
    models = pd.DataFrame.from_dict(rows, orient="index")

    findings = []
    ranked = models.dropna()
    if len(ranked) >= 2 and not _are_of_one_series([samples[name] for name in ranked.index]):
        message = "These fits are not of the same series, so AIC and BIC cannot rank them."
        notes.append(message)
        warn(message, DataWarning)
    elif len(ranked) >= 2:
        n_unshared = np.ptp(ranked["observations"])
        mean_terms = ranked["log-likelihood"] / ranked["observations"]
        # A term of the log-likelihood is seldom much below 1 in size, even where they average 0.
        sample_effect = 2 * n_unshared * max(1, mean_terms.abs().max())
        if n_unshared:
            notes.append(
                f"Some likelihoods leave out up to {n_unshared:,} more of the first observations, "
                "as AR terms and MS-GARCH do. That alone moves AIC and BIC by roughly "
                f"{sample_effect:.1f}. To compare closely, start the other models' series that "
                "much later."
            )
        if any(isinstance(fit, PanelFit) and len(fit) > 1 for fit in named.values()):
            notes.append(
                "AIC and BIC take a panel's series as independent. If they move together, the gaps "
                "are too wide, and favour the larger models."
            )
        for criterion in ("AIC", "BIC"):
            excess = models[criterion] - models[criterion].min()
            models[f"Δ{criterion}"] = excess
            findings.append(_preference(criterion, excess, sample_effect))

    tables, shown = _tables(models, named)
    return Summary("Fits side by side", facts, tables, notes, findings, shown=shown)


def _tables(
    models: pd.DataFrame, named: dict[str, Fit | RivalFit]
) -> tuple[dict[str, pd.DataFrame], dict[str, tuple[str, pd.DataFrame]]]:
    """Return the summary's tables, and the heading and text that are shown for each."""
    two_decimals = format_table(models.select_dtypes(float), decimals=2)
    tables = {"Models": models}
    shown = {"Models": ("Models", models.assign(**two_decimals))}

    # A rival's omega or beta is not a DDMS model's, so they share no rows.
    ddms_fits = {name: fit for name, fit in named.items() if isinstance(fit, Fit)}
    if ddms_fits:
        params = pd.concat({name: fit.params for name, fit in ddms_fits.items()}, axis=1)
        stderr = {name: _stderr_text(fit) for name, fit in ddms_fits.items()}
        tables["Parameters"] = params
        shown["Parameters"] = ("Parameters (standard errors)", _parameter_text(params, stderr))

    rival_fits = {name: fit for name, fit in named.items() if isinstance(fit, RivalFit)}
    if rival_fits:
        params = pd.concat({name: fit.params for name, fit in rival_fits.items()}, axis=1)
        tables["Rivals' parameters"] = params
        shown["Rivals' parameters"] = ("Rivals' parameters", _parameter_text(params, stderr={}))
    return tables, shown


def _by_name(fits: object) -> dict[str, Fit | RivalFit]:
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


def _are_of_one_series(samples: list[np.ndarray]) -> bool:
    """Return whether the samples agree, apart from how early they begin."""
    shortest = min(len(sample) for sample in samples)
    reference = samples[0][-shortest:]
    return all(np.allclose(reference, sample[-shortest:]) for sample in samples[1:])


def _preference(criterion: str, excess: pd.Series, sample_effect: float) -> str:
    """Say which fit a criterion prefers, given each one's ``excess`` over the lowest."""
    lowest_two = excess.nsmallest(2)
    best, second = lowest_two.index
    gap = lowest_two[second]
    # The effect of unequal samples is known only roughly, so the lead must be twice as much.
    if gap >= 2 * sample_effect:
        return f"{criterion} prefers {best}, by {gap:.1f} over {second}."
    return f"{criterion} cannot choose between {best} and {second}, as their samples differ."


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
