"""Several fits or posteriors side by side."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataWarning, SpecError, warn
from ddms_bayes.evaluation.rivals.base import RivalFit
from ddms_bayes.evaluation.rivals.har import HAR
from ddms_bayes.evaluation.rivals.msgarch import MSGARCH
from ddms_bayes.mle.fit import Fit
from ddms_bayes.mle.panel_fit import PanelFit
from ddms_bayes.prediction.panel import PanelResult
from ddms_bayes.prediction.result import Result
from ddms_bayes.support.formatting import describe_sample, format_column, format_table, interleaved
from ddms_bayes.support.summary import Summary

if TYPE_CHECKING:
    from ddms_bayes.bayes.own_model.result import Regimes
    from ddms_bayes.bayes.posterior import Posterior

type Estimated = Fit | RivalFit | Posterior | Regimes


def compare_fits[Name: Hashable](fits: Mapping[Name, Estimated] | Iterable[Estimated]) -> Summary:
    """Set models of one series side by side: fits by AIC and BIC, and posteriors by `compare`.

    Parameters
    ----------
    fits : mapping of name to fit or posterior, or list of them
        From `DDMS.fit` or `DDMS.sample`, from a rival such as ``dd.GARCH().fit(y)``, or the
        `Regimes` of your own model.

    Returns
    -------
    Summary
        Its ``tables`` are "Models", with a row a model, and "Parameters" and "Rivals' parameters",
        with a column a model. It prints standard errors in brackets, or a posterior's standard
        deviations under its means, and has `as_latex`. A lower AIC or BIC is better, and a higher
        ``elpd``.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-250:]
    >>> fits = {"logit": dd.DDMS(y, tau=3, link="logit").fit(), "garch": dd.GARCH().fit(y)}
    >>> dd.compare_fits(fits).tables["Models"]["parameters"].tolist()
    [8, 3]
    """
    named = _by_name(fits)
    first = next(iter(named.values()))
    facts = {"Data": _describe_data(first)}
    facts |= {f"Model {name}": _describe_model(each) for name, each in named.items()}

    point_fits = {name: each for name, each in named.items() if isinstance(each, Fit | RivalFit)}
    posteriors = {
        name: each for name, each in named.items() if not isinstance(each, Fit | RivalFit)
    }
    models, findings, notes = _criteria(point_fits)
    if posteriors:
        from ddms_bayes.bayes.score_table import score_table

        scores, more_findings, more_notes = score_table(posteriors)
        models = pd.concat([models, scores] if point_fits else [scores]).loc[list(named)]
        findings += more_findings
        notes += more_notes
        if point_fits:
            notes.append("Fits are ranked only against fits, and posteriors against posteriors.")

    tables, shown = _tables(models, named)
    return Summary("Fits side by side", facts, tables, notes, findings, shown=shown)


def _describe_data(result: Estimated) -> str:
    if isinstance(result, PanelResult):
        return result._panel.describe()
    if isinstance(result, Result | RivalFit):
        return describe_sample(result.y)
    return result._describe_data()


def _describe_model(result: Estimated) -> str:
    if isinstance(result, Result):
        covariates = [f"{role}: {', '.join(table)}" for role, table in result.covariates.items()]
        own = [f"own {parameter}" for parameter in result._terms.own]
        return "; ".join([str(result.spec), *covariates, *own])
    if isinstance(result, RivalFit):
        return f"{type(result.model).__name__}, {getattr(result.model, 'dist', 'normal')} errors"
    return f"a PyMC model with {result._variable.n_regimes} regimes"


def _criteria(named: Mapping[str, Fit | RivalFit]) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Return the fits' AIC and BIC, with a row for each; what those prefer; and any notes."""
    notes = []
    rows = {}
    samples = {}
    for name, fit in named.items():
        loglik = fit.loglik
        n_params = len(fit.params)
        if isinstance(fit, Fit):
            n_params -= len(fit.held)
            n_conditioned_on = fit.spec.order
        else:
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
    return models, findings, notes


def _tables(
    models: pd.DataFrame, named: dict[str, Estimated]
) -> tuple[dict[str, pd.DataFrame], dict[str, tuple[str, pd.DataFrame]]]:
    """Return the summary's tables, and the heading and text that are shown for each."""
    two_decimals = format_table(models.select_dtypes(float), decimals=2)
    tables = {"Models": models}
    shown = {"Models": ("Models", models.assign(**two_decimals))}

    # A rival's omega or beta is not a DDMS model's, so they share no rows.
    ours = [name for name, each in named.items() if isinstance(each, Result)]
    others = [name for name in named if name not in ours]
    for title, names in {"Parameters": ours, "Rivals' parameters": others}.items():
        if not names:
            continue
        estimates, below, meanings = zip(*(_estimates(named[name]) for name in names), strict=True)
        tables[title] = pd.concat(estimates, axis=1, keys=names)
        text = _parameter_text(tables[title], dict(zip(names, below, strict=True)))
        meaning = " or ".join(sorted(set(meanings) - {""}, reverse=True))
        shown[title] = (f"{title} ({meaning})" if meaning else title, text)
    return tables, shown


def _estimates(result: Estimated) -> tuple[pd.Series, pd.Series, str]:
    """Return a model's estimates, the text that goes under each, and what that text is."""
    if isinstance(result, Fit):
        return result.params, _stderr_text(result), "standard errors"
    if isinstance(result, RivalFit):
        return result.params, pd.Series(dtype=object), ""
    draws = result.params if isinstance(result, Result) else result._params
    sd = format_column(draws.std()).where(draws.nunique() > 1, "held")
    return draws.mean(), "(" + sd + ")", "posterior standard deviations"


def _by_name(fits: object) -> dict[str, Estimated]:
    """Check the fits, and number them if they have no names."""
    if isinstance(fits, Mapping):
        listed = list(fits.values())
        names = [str(name) for name in fits]
    else:
        listed = list(fits) if np.iterable(fits) else []
        names = [f"({number})" for number in range(1, len(listed) + 1)]

    others = [each for each in listed if not isinstance(each, Fit | RivalFit)]
    if not listed or (others and not _are_posteriors(others)):
        raise SpecError(
            "compare_fits takes a dict or a list of fits or posteriors, such as dd.DDMS(y).fit(), "
            "dd.GARCH().fit(y), dd.DDMS(y).sample() and dd.Regimes(idata, model)."
        )
    if len(set(names)) < len(names):
        raise SpecError(f"The fits' names must differ as text; got {names}.")
    return dict(zip(names, listed, strict=True))


def _are_posteriors(results: list[object]) -> bool:
    # These bring ArviZ, which a table of fits alone need not wait for.
    from ddms_bayes.bayes.own_model.result import Regimes
    from ddms_bayes.bayes.posterior import Posterior

    return all(isinstance(each, Posterior | Regimes) for each in results)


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
