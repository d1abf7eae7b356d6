"""Measure how often a panel's intervals cover the truth, and how wide that of λ is.

Usage: python tests/benchmarks/panel_lambda.py RESULTS.csv [REPLICATIONS [SEED [CASE ...]]]

It adds to its file, so it can be resumed. See docs/evidence/lambda.md.
"""

import sys
import warnings
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import ddms_bayes as dd
from ddms_bayes.mle.inference.lambda_profile import profile_drop

SPEC = dd.Spec(tau=10, mean="switching", scale="constant")
N_PERIODS = 200
MEANS = np.array([-2.0, 2.0])
# The chances of staying at the first age and at the last.
STAY = np.array([[0.5, 0.98], [0.98, 0.3]])
SHARES = ["converged", "covers", "covers_unadjusted", "covers_stay", "covers_tau"]
MEDIANS = ["estimate", "lower", "upper", "worth"]


class Case(NamedTuple):
    """The series take turns among ``paths``, but for a share ``apart`` that have their own."""

    series: int
    paths: int
    apart: float = 0.0
    lam: float = 1.0
    estimates_tau: bool = False


CASES = {
    "1 series": Case(1, 1),
    "10 independent": Case(10, 10),
    "40 independent": Case(40, 40),
    "40 independent, λ = 0.2": Case(40, 40, lam=0.2),
    "40 independent, λ = 4": Case(40, 40, lam=4.0),
    "40 on 8 paths": Case(40, 8),
    "20, of which 16 on one path": Case(20, 1, apart=0.2),
    "10 on one path": Case(10, 1),
    "10 on one path, τ estimated": Case(10, 1, estimates_tau=True),
}


def draw_panel(case, rng):
    first, last = np.log(((1 - STAY) ** -case.lam - 1) / case.lam)
    slope = (last - first) / (SPEC.tau - 1)
    params = {"mu": MEANS, "sigma": 1, "gamma1": first - slope, "gamma2": slope, "lam": case.lam}

    def path():
        return dd.simulate(SPEC, params, N_PERIODS, rng)["regime"].to_numpy()

    shared = [path() for _ in range(case.paths)]
    n_apart = round(case.apart * case.series)
    paths = [path() if k < n_apart else shared[k % case.paths] for k in range(case.series)]
    return MEANS[np.transpose(paths)] + rng.standard_normal((N_PERIODS, case.series))


def replicate(name, number, seed):
    warnings.simplefilter("ignore", dd.DDMSWarning)
    case = CASES[name]
    table = draw_panel(case, np.random.default_rng([seed, crc32(name.encode()), number]))
    spec = SPEC.replace(tau="auto") if case.estimates_tau else SPEC
    fit = dd.Panel(table, spec=spec).fit(progress=False)
    row = dict.fromkeys(SHARES + MEDIANS, np.nan) | {"converged": fit.converged, "covers": False}

    if case.estimates_tau:
        lowest, highest = fit.tau_interval()
        row["covers_tau"] = lowest <= SPEC.tau <= highest
    elif fit.converged:
        bands = fit.stay_bands().loc[[1, SPEC.tau]]
        # A band that is missing makes no claim.
        row["covers_stay"] = 1 - ((bands["lower"] > STAY) | (bands["upper"] < STAY)).mean(axis=None)
    if fit.has_profile:
        row["lower"], row["upper"] = fit.lambda_interval()
        row["covers"] = row["lower"] <= case.lam <= row["upper"]
        fall = fit.profile().max() - fit._uncertainty.lambda_profile.loglik(case.lam)
        row["covers_unadjusted"] = not fall > profile_drop(0.95)
        row["estimate"] = fit.params["lam"]
    row["worth"] = fit.effective_series
    return {"case": name, "number": number} | {key: float(value) for key, value in row.items()}


def main(path, replications=100, seed=0, *names):
    path = Path(path)
    done = set(pd.read_csv(path, index_col=[0, 1]).index) if path.exists() else set()
    keys = [(name, k) for k in range(int(replications)) for name in names or CASES]
    tasks = [delayed(replicate)(*key, int(seed)) for key in keys if key not in done]
    for row in Parallel(-1, return_as="generator")(tasks):
        pd.DataFrame([row]).to_csv(path, mode="a", header=not path.exists(), index=False)

    by_case = pd.read_csv(path).groupby("case", sort=False)
    table = pd.concat([by_case.size(), by_case[SHARES].mean(), by_case[MEDIANS].median()], axis=1)
    print(table.round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
