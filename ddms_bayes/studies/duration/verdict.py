"""How often the verdict and the summary say that duration matters, where it does and does not."""

from collections.abc import Callable
from time import process_time
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddms_bayes.errors import FitError
from ddms_bayes.model import DDMS
from ddms_bayes.panel import Panel
from ddms_bayes.specification.spec import Spec
from ddms_bayes.studies.duration import imitations, panels
from ddms_bayes.studies.duration.processes import (
    Process,
    Record,
    SeriesKey,
    generator_of,
    paper_process,
    share_with_error,
)
from ddms_bayes.support.summary import Summary


class Design(NamedTuple):
    """How a series or a panel is drawn, and the model that is fitted to it."""

    draw: Callable[[np.random.Generator], pd.Series | pd.DataFrame]
    fitted: Spec = Spec()
    has_durations: bool = False
    # Whether the model has a dummy for each month.
    with_months: bool = False


def _from_model(process: Process) -> Design:
    """A process with durations is fitted by its own model, and one without by the default model."""
    has_durations = process.spec.longest_duration > 1
    fitted = process.spec if has_durations else Spec()
    return Design(lambda rng: process.draw(rng)["y"], fitted, has_durations)


def _seasonal_bull_bear(rng: np.random.Generator) -> pd.Series:
    """Add a yearly wave, twice as high as the gap between the regimes' means."""
    y = _BULL_BEAR.draw(rng)["y"]
    months = pd.period_range("1950-01", periods=len(y), freq="M")
    return y.set_axis(months) + 4 * np.sin(2 * np.pi * months.month.to_numpy() / 12)


# A calm and a turbulent regime, which last about 100 and 55 periods whatever their age.
_TWO_REGIMES = Spec(tau=1, link="logit", scale="switching")
_NO_DURATIONS = {"sigma": [0.7, 1.8], "gamma1": [4.6, 4.0], "gamma2": [0, 0]}
_MODELS = {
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
}
_BULL_BEAR = paper_process("bull-bear")
_SWITCHING_MEAN = Spec(tau=8, link="logit", mean="switching", scale="constant")
_AGEING_MEAN = _SWITCHING_MEAN.replace(mean="duration")

PROCESSES = {
    **{name: _from_model(process) for name, process in _MODELS.items()},
    "garch-gaps": Design(imitations.garch_with_gaps),
    "ar1": Design(imitations.ar1, _AGEING_MEAN),
    "ar2-cycle": Design(imitations.ar2_cycle, _SWITCHING_MEAN),
    "overlapping": Design(imitations.overlapping, _AGEING_MEAN),
    "monthly-season": Design(imitations.monthly_season, _SWITCHING_MEAN),
    "undated-season": Design(imitations.undated_season, _SWITCHING_MEAN),
    "weekly-variance": Design(imitations.weekly_variance),
    "mean-break": Design(imitations.mean_break, _AGEING_MEAN),
    "variance-break": Design(imitations.variance_break),
    "trend": Design(imitations.trend, _AGEING_MEAN),
    "long-memory": Design(imitations.long_memory, _AGEING_MEAN),
    "long-memory-variance": Design(imitations.long_memory_variance),
    "threshold": Design(imitations.threshold, _AGEING_MEAN),
    "bull-bear": _from_model(_BULL_BEAR),
    "bull-bear-season": Design(
        _seasonal_bull_bear,
        _BULL_BEAR.spec.replace(switching_exog=False),
        has_durations=True,
        with_months=True,
    ),
    "volatility": _from_model(paper_process("volatility")),
    **{name: Design(draw, _SWITCHING_MEAN) for name, draw in panels.WITHOUT_DURATIONS.items()},
    "panel-garch": Design(panels.of_independent(_from_model(_MODELS["garch-t"]).draw)),
    **{name: Design(draw, _SWITCHING_MEAN, True) for name, draw in panels.WITH_DURATIONS.items()},
}


def replicate(key: SeriesKey, *, posterior: bool, auto_tau: bool, dist: str, seed: int) -> Record:
    """Draw a series, and record what its summary and its verdict claim."""
    name, number = key
    design = PROCESSES[name]
    y = design.draw(generator_of(key, seed))
    spec = design.fitted.replace(dist=dist, tau="auto" if auto_tau else design.fitted.tau)
    months = pd.Series(y.index.month, y.index, "category") if design.with_months else None
    model = Panel(y, spec=spec) if isinstance(y, pd.DataFrame) else DDMS(y, spec=spec, exog=months)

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
        # Asking for it where a rival has won would run a bootstrap that changes nothing.
        "pvalue": verdict.pvalue if verdict.matters else None,
        "claims_season": "season" in verdict.sentence,
        "claims_trend": "trend" in verdict.sentence,
        "claims_persistence": "differ in persistence" in verdict.sentence,
        "claims_together": "series move together" in verdict.sentence,
        "untried": "could not be tried" in verdict.sentence,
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
            "has durations": "yes" if PROCESSES[name].has_durations else "no",
            "series": len(replications),
            "verdict": share_with_error(replications["verdict"]),
            "summary": share_with_error(replications["summary"]),
            "no verdict": int(replications["failed"].sum()),
        }
        for pattern in ("season", "trend", "persistence", "together"):
            # A journal from an earlier release has no such columns.
            if (claims := replications.get(f"claims_{pattern}")) is not None:
                rows[name][f"{pattern} named"] = share_with_error(claims)
    table = pd.DataFrame.from_dict(rows, orient="index")
    tables = {"Percent of series, with Monte Carlo standard errors": table}
    return Summary("How often duration is said to matter", facts={}, tables=tables)
