"""How well τ is estimated, and what estimating it costs beside being told it."""

from time import process_time

import numpy as np
import pandas as pd

from ddms_bayes.mle.averaged import AveragedFit
from ddms_bayes.mle.fit import Fit
from ddms_bayes.model import DDMS
from ddms_bayes.studies.duration.processes import (
    Process,
    Record,
    SeriesKey,
    generator_of,
    paper_process,
    share_with_error,
)
from ddms_bayes.studies.monte_carlo.design import forecast_errors, probability_errors
from ddms_bayes.support.summary import Summary

_BULL_BEAR = paper_process("bull-bear")


def _like_bull_bear(tau: int, gamma1: list[float], gamma2: list[float]) -> Process:
    params = {**_BULL_BEAR.params, "gamma1": gamma1, "gamma2": gamma2}
    return Process(_BULL_BEAR.spec.replace(tau=tau), params, _BULL_BEAR.n)


PROCESSES = {
    "bull-bear": _BULL_BEAR,
    # The stay probabilities pass 0.9 at d = 8, so the last steps up to τ change little.
    "levelled": _like_bull_bear(tau=12, gamma1=[-1.8, -0.8], gamma2=[0.55, 0.45]),
    # They rise only from 0.83 to 0.92.
    "faint": _like_bull_bear(tau=10, gamma1=[1.5, 1.5], gamma2=[0.1, 0.1]),
    "volatility-15": paper_process("volatility", tau=15),
    "volatility-25": paper_process("volatility", tau=25),
    "volatility-35": paper_process("volatility", tau=35),
}

# The paper's horizon for forecasts of the variance.
_HORIZON = 10
# What begins the name of each model's error in a record.
_ERROR = "MAPE: "
_TOLD = "logit, told tau"


def replicate(key: SeriesKey, *, seed: int) -> Record:
    """Draw a series, estimate τ, and score the results beside those at set values of τ.

    As in the paper, the bull and bear designs are scored on the filtered probabilities, and the
    volatility designs on the forecasts of the variance.
    """
    name, number = key
    process = PROCESSES[name]
    series = process.draw(generator_of(key, seed), extra_periods=_HORIZON)
    y = series["y"].iloc[: process.n]

    def fit_with(**choices: object) -> Fit:
        return DDMS(y, spec=process.spec.replace(**choices)).fit(number, progress=False)

    began = process_time()
    fit = fit_with(tau="auto")
    seconds = process_time() - began

    results: dict[str, Fit | AveragedFit] = {
        _TOLD: fit_with(),
        "logit, averaged over tau": fit.averaged(),
        "logit, at the estimate": fit,
    }
    if name == "bull-bear":
        # The paper's remedy for an unknown τ is its link. These of its τ are furthest off.
        for tau in (4, 12):
            results[f"Aranda-Ordaz, tau = {tau}"] = fit_with(tau=tau, link="aranda-ordaz")

    lowest, highest = fit.tau_interval(0.95)
    record: Record = {
        "estimate": fit.spec.longest_duration,
        "covered": bool(lowest <= process.spec.longest_duration <= highest),
        "bounded": bool(np.isfinite(highest)),
        "failed": not fit.converged,
        "seconds": seconds,
    }
    truth = DDMS(y, spec=process.spec).fix(process.params)
    true_variance = series["variance"].to_numpy()[process.n :]
    for label, result in results.items():
        if name.startswith("volatility"):
            error = forecast_errors(result, true_variance)[f"mape_{_HORIZON}"]
        else:
            error = probability_errors(result, truth)["mape_filtered"]
        record[_ERROR + label] = error
    return record


def summarise_estimates(records: pd.DataFrame) -> Summary:
    """Return for each process the coverage of τ's interval, and each model's error."""
    estimates = {}
    errors = {}
    for name, replications in records.groupby("process", sort=False):
        estimates[name] = {
            "series": len(replications),
            "true tau": PROCESSES[name].spec.tau,
            "median estimate": f"{replications['estimate'].median():g}",
            "% covered": share_with_error(replications["covered"]),
            "% with an upper limit": share_with_error(replications["bounded"]),
            "failed": int(replications["failed"].sum()),
        }

        mape = replications.filter(like=_ERROR).dropna(axis=1, how="all")
        mape = mape.rename(columns=lambda label: label.removeprefix(_ERROR))
        for label in mape:
            errors[f"{name}: {label}"] = {
                "MAPE": _mean_with_error(mape[label]),
                "less that of the logit told tau": _mean_with_error(mape[label] - mape[_TOLD]),
            }

    tables = {
        "Estimates, and 95% intervals": pd.DataFrame.from_dict(estimates, "index"),
        "Errors": pd.DataFrame.from_dict(errors, "index"),
    }
    note = (
        "Monte Carlo standard errors are in brackets. The MAPE is that of the filtered "
        f"probability, or for a volatility design of the next {_HORIZON} variances."
    )
    return Summary("Estimating tau", facts={}, tables=tables, notes=[note])


def _mean_with_error(values: pd.Series) -> str:
    return f"{values.mean():.3f} ({values.sem():.3f})"
