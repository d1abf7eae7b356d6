"""How often the verdict and the summary say that duration matters, where it does and does not."""

from time import process_time

import pandas as pd

from ddms_bayes.errors import FitError
from ddms_bayes.model import DDMS
from ddms_bayes.specification.spec import Spec
from ddms_bayes.studies.duration.processes import (
    Process,
    Record,
    SeriesKey,
    paper_process,
    share_with_error,
)
from ddms_bayes.support.summary import Summary

# A calm and a turbulent regime, which last about 100 and 55 periods whatever their age.
_TWO_REGIMES = Spec(tau=1, link="logit", scale="switching")
_NO_DURATIONS = {"sigma": [0.7, 1.8], "gamma1": [4.6, 4.0], "gamma2": [0, 0]}

PROCESSES = {
    "normal": Process(_TWO_REGIMES, _NO_DURATIONS, 1000),
    "student-t": Process(_TWO_REGIMES.replace(dist="t"), _NO_DURATIONS | {"nu": 6}, 1000),
    "skewed": Process(
        _TWO_REGIMES.replace(dist="skew-t"), _NO_DURATIONS | {"nu": 6, "skew": -0.3}, 1000
    ),
    "garch-t": Process(
        Spec(tau=1, link="logit", scale="constant", dist="t", k_regimes=1, garch="garch"),
        {"sigma": 1.0, "garch_alpha": 0.08, "garch_beta": 0.9, "nu": 6},
        1000,
    ),
    "bull-bear": paper_process("bull-bear"),
    "volatility": paper_process("volatility"),
}


def replicate(key: SeriesKey, *, posterior: bool, auto_tau: bool, dist: str, seed: int) -> Record:
    """Draw a series, and record what its summary and its verdict claim.

    A process with durations is fitted by its own model, and one without by the default model.
    """
    name, number = key
    process = PROCESSES[name]
    spec = process.spec if process.spec.longest_duration > 1 else Spec()
    spec = spec.replace(dist=dist, tau="auto" if auto_tau else spec.tau)
    model = DDMS(process.draw(key, seed)["y"], spec=spec)

    began = process_time()
    try:
        if posterior:
            # Few draws do: the verdict does not use them, and the summary only starts from them.
            post = model.sample(draws=150, tune=150, chains=2, seed=number, cores=1, progress=False)
            summary = post.summary()
            verdict = post.duration_verdict(number, cores=1, progress=False)
        else:
            fit = model.fit(number, progress=False)
            summary = fit.summary()
            verdict = fit.duration_verdict(number, progress=False)
    except FitError:
        return {"failed": True, "summary": False, "verdict": False}
    return {
        "failed": False,
        "summary": any(text.startswith("Duration matters") for text in summary.findings),
        "verdict": verdict.matters,
        "pvalue": verdict.pvalue,
        "log_bayes_factor": verdict.log_bayes_factor,
        "claims_stay": "stay" in verdict.parts,
        "claims_scale": "scale" in verdict.parts,
        "seconds": process_time() - began,
    }


def summarise_claims(records: pd.DataFrame) -> Summary:
    """Return for each process the percentage of series in which duration is claimed."""
    rows = {}
    for name, replications in records.groupby("process", sort=False):
        rows[name] = {
            "has durations": "yes" if PROCESSES[name].spec.longest_duration > 1 else "no",
            "series": len(replications),
            "verdict": share_with_error(replications["verdict"]),
            "summary": share_with_error(replications["summary"]),
            "no verdict": int(replications["failed"].sum()),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    tables = {"Percent of series, with Monte Carlo standard errors": table}
    return Summary("How often duration is said to matter", facts={}, tables=tables)
