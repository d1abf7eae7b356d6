"""A model file's settings, joined to those of one call. What the call gives prevails."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Literal

import pandas as pd

from ddms_bayes.errors import notice
from ddms_bayes.specification.model import Params
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.specification.search import Search, as_search
from ddms_bayes.specification.toml import NAMING_RULES
from ddms_bayes.terms.assembly import Terms

type PriorsLike = Mapping[str, object] | Literal["default"] | None


def with_choices(model_file: ModelFile, choices: Mapping[str, object]) -> ModelFile:
    """Return a model file with some choices replaced. A τ replaces its mixture of ``taus`` too."""
    taus = [] if "tau" in choices else model_file.taus
    spec = model_file.spec.replace(**choices)

    old_names = model_file.spec.names
    if old_names and not spec.names and choices.keys().isdisjoint(NAMING_RULES):
        notice(f"The names {', '.join(old_names)} do not suit these choices, and are left out.")
    return replace(model_file, spec=spec, taus=taus)


def merged_values[Given: Params | None](
    terms: Terms, from_file: Mapping[str, object], given: Given
) -> Params | Given:
    """Return the file's values of parameters, with any that a user gave in their place."""
    if from_file and given is None:
        return from_file
    if not from_file or not isinstance(given, Mapping | pd.Series):
        return given

    # By label, so that "mu[0]" replaces a part of "mu".
    kept = {}
    for label, value in terms.by_label(from_file).items():
        name, _, _ = label.partition("[")
        if label not in given and name not in given:
            kept[label] = value
    return {**kept, **given}


def merged_priors[Given: Mapping[str, object] | str | None](
    model_file: ModelFile, given: Given
) -> Mapping[str, object] | Given:
    """Return the file's priors, with any that a user gave in their place."""
    if isinstance(given, Mapping):
        return {**model_file.priors, **given}
    if model_file.priors and given in (None, "default"):
        return model_file.priors
    return given


def priors_of_fit(model_file: ModelFile, given: PriorsLike) -> PriorsLike:
    """Return the priors under which to find the posterior mode, or None for maximum likelihood."""
    if given is not None:
        return merged_priors(model_file, given)
    if model_file.method == "map":
        return model_file.priors
    if model_file.priors:
        notice(
            "This fit is by maximum likelihood, so the model's [priors] play no part. "
            'For the posterior mode, put method = "map" in its file.'
        )
    return None


def merged_search(model_file: ModelFile, given: Search | Mapping[str, object] | None) -> Search:
    """Return the file's search settings, with any that a user gave in their place."""
    if isinstance(given, Mapping):
        return as_search(asdict(model_file.search) | dict(given))
    return model_file.search if given is None else as_search(given)


def tell_of_unused_taus(model_file: ModelFile) -> None:
    """Say that one fit or posterior is not the mixture that the file describes."""
    if model_file.taus:
        taus = ", ".join(map(str, model_file.taus))
        notice(f"Using tau = {model_file.spec.tau}. Only a backtest mixes the taus {taus}.")
