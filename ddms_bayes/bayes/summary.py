"""The sentences and tables of a posterior's summary."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ddms_bayes.bayes.run import Run
from ddms_bayes.support.formatting import format_number
from ddms_bayes.support.options import central_tails

# The data have said little of λ or τ if no probability of it moved by this much.
_MIN_DISTANCE = 0.2


def sampling_details(run: Run, divergences: int, shift: pd.Series | None) -> dict[str, str]:
    """Return the facts that follow the tables: the sampler, the evidence, and λ's ``shift``."""
    details = {
        "Sampler": (
            f"NUTS ({run.sampler}), {run.chains} chain(s) of {run.draws:,} draws after "
            f"{run.tune:,} of tuning"
        ),
        "Divergences": str(divergences),
    }
    if run.evidence:
        evidence = run.evidence
        details["Log evidence"] = f"{evidence['log']:.2f} (standard error {evidence['se']:.3f})"
    if shift is not None:
        details["λ, prior to posterior"] = (
            f"median {shift['prior_median']:.2f} to {shift['posterior_median']:.2f}; distance "
            f"{shift['distance']:.2f} (0: unmoved, 1: no overlap)"
        )
    return details


def estimates_table(draws: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return the mean, the sd, the median and a central interval of each column of draws."""
    lower, upper = central_tails(level)
    columns = {"mean": draws.mean(), "sd": draws.std()}
    for probability in (lower, 0.5, upper):
        columns[f"{100 * probability:.10g}%"] = draws.quantile(probability)
    return pd.DataFrame(columns)


def posterior_tables(
    estimates: pd.DataFrame, priors: Mapping[str, Mapping[str, ArrayLike]], modes: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Return the tables of the parameters, of the priors, and of the modes if there are several."""
    ess = estimates[["ess_bulk", "ess_tail"]].fillna(0).round().astype(int)
    described = {name: _describe_prior(prior) for name, prior in priors.items()}
    tables = {"Parameters": estimates.assign(**ess), "Priors": pd.DataFrame({"prior": described})}
    if len(modes) > 1:
        modes = modes.drop(columns="chains")
        if modes["probability"].notna().all():
            # The share is then the probability.
            modes = modes.drop(columns="share")
        by_mode = modes.T.rename(columns="mode {}".format)
        tables["Modes (medians)"] = by_mode.rename_axis(columns=None)
    return tables


def _describe_prior(prior: Mapping[str, ArrayLike]) -> str:
    """Return a prior as a call, such as ``Normal(mu=[0, 1], sigma=2)``."""
    arguments = []
    # The mean of a standardised panel is 0 only to within rounding.
    negligible = 1e-9 * np.asarray(prior.get("sigma", 0.0), float).min()
    for name, value in prior.items():
        if name == "dist":
            continue
        numbers = ", ".join(
            "0" if name == "mu" and abs(number) < negligible else f"{number:.3g}"
            for number in np.ravel(value)
        )
        if np.ndim(value):
            numbers = f"[{numbers}]"
        arguments.append(f"{name}={numbers}")
    return f"{prior['dist']!s}({', '.join(arguments)})"


def tau_finding(probabilities: pd.DataFrame, level: float) -> str:
    """Give τ's most probable value and its interval, and say if the data have hardly moved it."""
    cumulative = probabilities.cumsum()
    lowest, highest = [(cumulative["posterior"] >= tail).idxmax() for tail in central_tails(level)]
    text = (
        f"The most probable tau is {probabilities['posterior'].idxmax()}, with a {100 * level:g}% "
        f"interval from {lowest} to {highest}. The results are averaged over it."
    )

    top = probabilities.index[-1]
    distance = abs(cumulative["posterior"] - cumulative["prior"]).max()
    if distance < _MIN_DISTANCE:
        return text + " That is mostly its prior: the data say next to nothing about tau."
    if highest == top:
        return text + f" Its prior ends at {top}, so a wider tau_range may give more."
    return text


def lambda_finding(draws: pd.Series, shift: pd.Series, level: float, nests_logit: bool) -> str:
    """Give λ's interval, and say if it rules out the logit or if it is mostly the prior's."""
    lower, upper = draws.quantile(central_tails(level))
    interval = f"{100 * level:g}% interval is {format_number(lower)} to {format_number(upper)}."

    if nests_logit:
        verdict = "cannot be told" if lower <= 1 <= upper else "differs"
        text = f"The link {verdict} from the logit, λ = 1: λ's {interval}"
    else:
        text = f"λ's {interval}"

    if shift["distance"] < _MIN_DISTANCE:
        text += " That is mostly its prior, so read the stay probabilities, not their coefficients."
    return text
