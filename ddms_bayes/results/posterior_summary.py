"""A posterior in words."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ddms_bayes.specification.spec import layout_of
from ddms_bayes.support.summary import Summary, describe_sample

if TYPE_CHECKING:
    from ddms_bayes.results.posterior import Posterior


def summarise(post: "Posterior", level: float) -> Summary:
    """Gather a posterior's figures, and notes on whatever needs care."""
    run, estimates = post.run, post.estimates(level)
    facts = {
        "Model": str(post.spec),
        "Data": describe_sample(post.y),
        "Sampler": f"NUTS ({run.sampler}), {run.chains} chain(s) of {run.draws:,} draws after "
        f"{run.tune:,} of tuning",
        "Divergences": str(post.divergences),
    }
    if "lam" in estimates.index:
        shift = post.lambda_shift()
        facts["λ, prior to posterior"] = (
            f"median {shift['prior_median']:.2f} to {shift['posterior_median']:.2f}; distance "
            f"{shift['distance']:.2f} (0: unmoved, 1: no overlap)"
        )
    sizes = estimates[["ess_bulk", "ess_tail"]].fillna(0).round().astype(int)
    tables = {
        "Parameters": estimates.assign(**sizes),
        "Priors": pd.DataFrame({"prior": {k: _describe(v) for k, v in post.priors.items()}}),
    }
    if len(modes := post.modes()) > 1:
        tables["Modes (medians)"] = modes.T.rename(columns="mode {}".format).rename_axis(
            columns=None
        )
    return Summary("DDMS model, posterior", facts, tables, _notes(post))


def _describe(prior: dict[str, Any]) -> str:
    def number(value: Any) -> str:
        text = ", ".join(f"{each:.3g}" for each in np.atleast_1d(value))
        return f"[{text}]" if np.ndim(value) else text

    arguments = (f"{key}={number(value)}" for key, value in prior.items() if key != "dist")
    return f"{prior['dist']}({', '.join(arguments)})"


def _notes(post: "Posterior") -> list[str]:
    notes, held = list(post.problems), layout_of(post.spec).held
    if post.run.over == "transitions":
        values = post.held[[label.split("[")[0] not in held for label in post.held.index]]
        listed = ", ".join(f"{label} = {value:.4g}" for label, value in values.items())
        notes.append(f"Held at the fit's estimates, so their uncertainty is left out: {listed}.")
    if held:
        listed = ", ".join(f"{name} = {value:g}" for name, value in held.items())
        notes.append(f"Not identified with tau = {post.spec.tau}, and so held fixed: {listed}.")
    if added := len(post.y) - post.n_estimated:
        notes.append(f"The last {added:,} period(s) were added after sampling.")
    return notes
