"""A posterior in words."""

from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.support.summary import Summary, describe_sample


def summarise(post: Any, level: float) -> Summary:
    """Gather a posterior's figures, and notes on whatever needs care."""
    run, estimates = post.run, post.estimates(level)
    facts = {
        "Model": str(post.spec),
        "Data": describe_sample(post.y),
        "Sampler": f"NUTS ({run.sampler}), {run.chains} chain(s) of {run.draws:,} draws after "
        f"{run.tune:,} of tuning",
        "Divergences": str(post.divergences),
    }
    if run.evidence:
        facts["Log evidence"] = (
            f"{run.evidence['log']:.2f} (standard error {run.evidence['se']:.2f})"
        )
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
        tables["Modes (medians)"] = (
            modes.drop(columns=["chains"] + ["share"] * modes["probability"].notna().all().item())
            .T.rename(columns="mode {}".format)
            .rename_axis(columns=None)
        )
    return Summary("DDMS model, posterior", facts, tables, post.notes)


def _describe(prior: dict[str, Any]) -> str:
    def number(value: Any) -> str:
        text = ", ".join(f"{each:.3g}" for each in np.ravel(value))
        return f"[{text}]" if np.ndim(value) else text

    arguments = (f"{key}={number(value)}" for key, value in prior.items() if key != "dist")
    return f"{prior['dist']}({', '.join(arguments)})"
