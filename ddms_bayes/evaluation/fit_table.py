"""Several fits side by side."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataWarning, SpecError, warn
from ddms_bayes.evaluation.rivals.base import RivalFit
from ddms_bayes.evaluation.rivals.har import HAR
from ddms_bayes.evaluation.rivals.msgarch import MSGARCH
from ddms_bayes.mle.fit import Fit
from ddms_bayes.support.summary import Summary, describe_sample, format_table, interleaved

_CRITERIA = ["AIC", "BIC"]


def compare_fits(fits: Mapping[Any, Fit | RivalFit] | Iterable[Fit | RivalFit]) -> Summary:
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
    named = _named(fits)
    models = pd.DataFrame.from_dict({name: _scores(fit) for name, fit in named.items()}, "index")
    facts = {"Data": describe_sample(next(iter(named.values())).y)}
    facts |= {f"Model {name}": _describe(fit) for name, fit in named.items()}
    notes = [f"{name} {caution}" for name, fit in named.items() if (caution := _caution(fit))]
    findings = _rank(models, named, notes)

    decimals = models.select_dtypes(float).map("{:.2f}".format).replace("nan", "-")
    tables, shown = {"Models": models}, {"Models": ("Models", models.assign(**decimals))}
    # A rival's omega or beta is not a DDMS model's, so they share no rows.
    for title, kind in (("Parameters", Fit), ("Rivals' parameters", RivalFit)):
        if own := {name: fit for name, fit in named.items() if isinstance(fit, kind)}:
            tables[title] = pd.concat({name: fit.params for name, fit in own.items()}, axis=1)
            heading = title + " (standard errors)" * (kind is Fit)
            shown[title] = heading, _estimates(tables[title], own)
    return Summary("Fits side by side", facts, tables, notes, findings, shown)


def _rank(models: pd.DataFrame, fits: Mapping[str, Any], notes: list[str]) -> list[str]:
    """Say which fit each criterion prefers, adding to the table and the notes as is needed."""
    scored = models.dropna()
    if len(scored) < 2:
        return []
    fewest, most = scored["observations"].agg(["min", "max"])
    first, *others = (_sample(fits[name])[-fewest:] for name in scored.index)
    if not all(np.allclose(first, other) for other in others):
        notes.append("These fits are not of the same series, so AIC and BIC cannot rank them.")
        warn(notes[-1], DataWarning)
        return []
    # A term of the log-likelihood is seldom much below 1 in size, even where they average 0.
    doubt = 2 * (most - fewest) * max(1, *abs(scored["log-likelihood"] / scored["observations"]))
    if doubt:
        notes.append(
            f"Some likelihoods leave out up to {most - fewest:,} more of the first observations, "
            f"as AR terms and MS-GARCH do. That alone moves AIC and BIC by roughly {doubt:.1f}. To "
            "compare closely, start the other models' series that much later."
        )
    findings = []
    for name in _CRITERIA:
        models[f"Δ{name}"] = models[name] - models[name].min()
        (best, _), (second, gap) = models[f"Δ{name}"].nsmallest(2).items()
        findings.append(
            f"{name} prefers {best}, by {gap:.1f} over {second}."
            if gap >= 2 * doubt
            else f"{name} cannot choose between {best} and {second}, as their samples differ."
        )
    return findings


def _named(fits: Any) -> dict[str, Any]:
    listed = list(fits.values() if isinstance(fits, Mapping) else fits) if np.iterable(fits) else []
    if not listed or not all(isinstance(fit, Fit | RivalFit) for fit in listed):
        raise SpecError(
            "compare_fits takes a dict or a list of fits, such as dd.DDMS(y).fit() and "
            "dd.GARCH().fit(y). For posteriors, use dd.compare."
        )
    names = list(map(str, fits)) if isinstance(fits, Mapping) else []
    if len(set(names)) < len(names):
        raise SpecError(f"The fits' names must differ as text; got {names}.")
    return dict(zip(names or [f"({k})" for k in range(1, len(listed) + 1)], listed, strict=True))


def _describe(fit: Fit | RivalFit) -> str:
    if isinstance(fit, RivalFit):
        return f"{type(fit.model).__name__}, {getattr(fit.model, 'dist', 'normal')} errors"
    covariates = (f"{name}: {', '.join(table)}" for name, table in fit.covariates.items())
    return "; ".join([str(fit.spec), *covariates])


def _sample(fit: Fit | RivalFit) -> np.ndarray:
    """The observations that the likelihood is of."""
    given = fit.spec.order if isinstance(fit, Fit) else int(isinstance(fit.model, MSGARCH))
    return fit.y.dropna().to_numpy()[given:]


def _is_har(fit: Fit | RivalFit) -> bool:
    return isinstance(fit, RivalFit) and isinstance(fit.model, HAR)


def _scores(fit: Fit | RivalFit) -> dict[str, float]:
    count, n = len(fit.params) - len(getattr(fit, "held", ())), len(_sample(fit))
    loglik = np.nan if _is_har(fit) else fit.loglik
    criteria = {"AIC": 2 * count - 2 * loglik, "BIC": np.log(n) * count - 2 * loglik}
    return {"observations": n, "parameters": count, "log-likelihood": loglik, **criteria}


def _caution(fit: Fit | RivalFit) -> str | None:
    if _is_har(fit):
        return "is fitted to realized variance by least squares, so it has no AIC or BIC."
    if isinstance(fit, Fit) and fit.method != "mle":
        return "is not at the maximum of its likelihood, so its AIC and BIC are too high."
    return None if fit.converged else "did NOT converge, so do not rely on its figures."


def _estimates(values: pd.DataFrame, fits: Mapping[str, Any]) -> pd.DataFrame:
    """Return estimates as text, each over its standard error or the reason that it has none."""
    text, below = format_table(values).where(values.notna(), ""), {}
    for name, fit in fits.items():
        if isinstance(fit, Fit):
            errors = format_table(fit.stderr.to_frame())["stderr"]
            below[name] = ("(" + fit.status.where(fit.status != "", errors) + ")").replace(
                "(-)", ""
            )
    return interleaved(text, pd.DataFrame(below).reindex_like(text).astype(object).fillna(""))
