"""Measure how far the posterior of λ contracts as the data grow. See docs/evidence/lambda.md.

Usage: python tests/benchmarks/learning_lambda.py
"""

import itertools
import warnings

import numpy as np
import pandas as pd

import ddms_bayes as dd

DURATIONS = {"gamma1": [-3, -3], "gamma2": [3, 3], "lam": 4}
COVARIATE = {"gamma1": [4, 4], "gamma2": [0, 0], "delta": [5, -5], "lam": 4}
# Each has its τ and its true parameters.
DESIGNS = {
    "durations": (5, DURATIONS | {"sigma": [0.6, 1.8]}),
    "a covariate": (1, COVARIATE | {"sigma": [0.6, 1.8]}),
    "a covariate, and clear regimes": (1, COVARIATE | {"sigma": [0.3, 3.0]}),
}
SIZES, SEEDS = (500, 2000, 8000), range(3)


def measure(tau, truth, n, seed):
    spec, covariate = (
        dd.Spec(tau, scale="switching"),
        np.random.default_rng([seed, n]).normal(size=n),
    )
    data = {"exog_tvtp": covariate} if "delta" in truth else {}
    y = dd.simulate(spec, truth, n, seed, **data)["y"]
    post = dd.DDMS(y, spec=spec, **data).sample(500, 300, 2, seed, cores=1, progress=False)
    lower, upper = post.params["lam"].quantile([0.05, 0.95])
    contraction, warned = float(post.lambda_shift()["contraction"]), bool(post.problems)
    return {"contraction": contraction, "lower": lower, "upper": upper, "warned": warned}


def main():
    warnings.simplefilter("ignore")
    rows = []
    for seed, n, design in itertools.product(SEEDS, SIZES, DESIGNS):
        rows.append({"design": design, "n": n} | measure(*DESIGNS[design], n, seed))
        print(rows[-1], flush=True)
    print(pd.DataFrame(rows).groupby(["design", "n"], sort=False).mean().round(2))


if __name__ == "__main__":
    main()
