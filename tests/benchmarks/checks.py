"""How often `check()` flags right and wrong models. See docs/evidence/checks.md.

Usage: python tests/benchmarks/checks.py RESULTS.jsonl [--series 100] [--posteriors] [--seed 0]

It resumes from the results that the file already has. The series are made without the package.
"""

import argparse
import json
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
from scipy.special import expit

import ddms_bayes as dd
from ddms_bayes.errors import quietly

N = 1000


def student(rng, n=N):
    return rng.standard_t(5, n) * np.sqrt(3 / 5)


def path(rng, n=N, stay=lambda age: 0.95):
    regimes = np.empty(n, int)
    regime, age = rng.integers(2), 1
    for t in range(-100, n):
        regime, age = (regime, age + 1) if rng.random() < stay(age) else (1 - regime, 1)
        regimes[max(t, 0)] = regime
    return regimes


def garch(rng):
    y = np.empty(N + 200)
    variance = 1.0
    for t, shock in enumerate(rng.standard_normal(len(y))):
        y[t] = np.sqrt(variance) * shock
        variance = 0.05 + 0.1 * y[t] ** 2 + 0.85 * variance
    return y[-N:]


def with_durations(rng):
    return 2 * path(rng, stay=lambda age: expit(4 - 0.7 * min(age, 5))) + rng.standard_normal(N)


def panel(rng, common):
    paths = [path(rng, 200)] * 5 if common else [path(rng, 200) for _ in range(5)]
    return pd.DataFrame(2 * np.transpose(paths) + rng.standard_normal((200, 5)))


ONE = {"tau": 1, "link": "logit", "k_regimes": 1, "scale": "constant"}
IN_MEAN = {"tau": 1, "link": "logit", "mean": "switching", "scale": "constant"}
IN_SCALE = {"tau": 1, "link": "logit", "scale": "switching"}
# Each kind of series, and the choices of the models that are fitted to it. The first is true.
CASES = {
    "Student-t": (
        student,
        {
            "true": ONE | {"dist": "t"},
            "normal": ONE,
            "normal, two regimes in scale": IN_SCALE,
            "normal, the default": {},
        },
    ),
    "regimes in mean, Student-t": (
        lambda rng: 2 * path(rng) + student(rng),
        {"true": IN_MEAN | {"dist": "t"}, "normal": IN_MEAN},
    ),
    "regimes in scale, Student-t": (
        lambda rng: (1 + path(rng)) * student(rng),
        {"true": IN_SCALE | {"dist": "t"}, "normal": IN_SCALE},
    ),
    "GARCH": (
        garch,
        {
            "true": ONE | {"garch": "garch"},
            "normal, no clustering": ONE,
            "Student-t, no clustering": ONE | {"dist": "t"},
            "two regimes in mean, no clustering": IN_MEAN,
        },
    ),
    "durations": (with_durations, {"true": IN_MEAN | {"tau": 5}, "no durations": IN_MEAN}),
    "panel, independent": (lambda rng: panel(rng, common=False), {"true": IN_MEAN}),
    "panel, one common path": (lambda rng: panel(rng, common=True), {"true": IN_MEAN}),
}


def outcome(case, name, number, posteriors=False, seed=0):
    """Fit or sample one model of one series, and say what the checks make of it."""
    make, models = CASES[case]
    y = make(np.random.default_rng([seed, list(CASES).index(case), number]))
    with quietly(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = (dd.Panel if y.ndim == 2 else dd.DDMS)(y, **models[name])
        if posteriors:
            result = model.sample(500, 300, 2, cores=1, progress=False)
        else:
            result = model.fit(progress=False)
        found = {"flagged": bool(result.check(seed=number)["flagged"].any())}
        found["warned of dependence"] = any("are simulated as" in str(w.message) for w in caught)
        if posteriors:
            for label, one_step in {"loo_pit": False, "loo_pit, one step": True}.items():
                pit = az.loo_pit(result.predictive(1000, one_step=one_step), pareto_pit=True)
                pvalue, *_ = pit["y"].azstats.uniformity_test(dim="time", method="pot_c")
                found[label] = bool(pvalue < 0.05)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--series", type=int, default=100)
    parser.add_argument("--posteriors", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    options.results.touch()
    rows = [json.loads(line) for line in options.results.read_text().splitlines()]
    done = {(row["case"], row["model"], row["number"]) for row in rows}
    for number in range(options.series):
        for case, (_, models) in CASES.items():
            for name in models:
                if (case, name, number) not in done:
                    found = outcome(case, name, number, options.posteriors, options.seed)
                    rows.append({"case": case, "model": name, "number": number} | found)
                    with options.results.open("a") as file:
                        print(json.dumps(rows[-1]), file=file)
    table = pd.DataFrame(rows).drop(columns="number")
    print(table.groupby(["case", "model"], sort=False).mean().round(2).to_string())


if __name__ == "__main__":
    main()
