"""A model's real-time record, beside the same model without durations and published figures."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from ddms_bayes.data.marks import Marks
from ddms_bayes.specification.file_settings import with_choices
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.studies.recessions.replay import composites, first_known, replay
from ddms_bayes.studies.recessions.scores import first_releases, summarise_record
from ddms_bayes.support.summary import Summary


class RecessionStudy(NamedTuple):
    """Each period's vintage and probabilities, and their summary."""

    record: pd.DataFrame
    summary: Summary


def recession_study(
    vintages: Mapping[str, pd.DataFrame],
    reference: Marks,
    model: ModelFile,
    *,
    releases: pd.DataFrame | None = None,
    start: str | None = None,
    end: str | None = None,
    verdict: bool = True,
    seed: int = 0,
    progress: bool = True,
) -> RecessionStudy:
    """Replay the vintages with the model, and with the same at τ = 1, and score both."""
    known = first_known(vintages, start, end)
    series = composites(known)
    vintage = pd.Series({item.period: item.vintage for item in known}, name="vintage")

    models = {f"tau = {model.spec.tau}": model, "tau = 1": with_choices(model, {"tau": 1})}
    replays = {
        name: replay(series, contents, seed=seed, progress=progress)
        for name, contents in models.items()
    }
    probabilities = pd.DataFrame({name: run.probabilities for name, run in replays.items()})
    known_in = pd.DataFrame(dict.fromkeys(replays, vintage))
    if releases is not None:
        published = first_releases(releases)
        probabilities["published"] = published["probability"]
        known_in["published"] = published["release"]

    notes = [
        f"With {name} the estimate of {period} failed, and the one before it was kept."
        for name, run in replays.items()
        for period in run.failures
    ]
    findings = []
    if verdict and len(models) > 1:
        last_fit = next(iter(replays.values())).last_fit
        findings = [f"On the data of the last estimate: {last_fit.duration_verdict(seed)}"]

    summary = summarise_record(probabilities, known_in, reference, notes=notes, findings=findings)
    record = pd.concat([vintage, probabilities], axis=1).rename_axis("period")
    return RecessionStudy(record, summary)
