"""Measure how far the posterior of λ contracts as the data grow. See docs/posterior.md.

Usage: python tests/benchmarks/learning_lambda.py
"""

import itertools
import warnings

import numpy as np
import pandas as pd

import ddms_bayes as dd

SPEC = dd.Spec(tau=10, scale="switching")
TRUTH = {"sigma": [0.6, 1.8], "gamma1": [4.0, 2.0], "gamma2": [0.6, 0.6], "lam": 4.0}
SIZES, SEEDS = (500, 2000, 8000), range(3)


def measure(n, covariate, seed):
    data = {"exog_tvtp": np.random.default_rng([seed, n]).normal(size=n)} if covariate else {}
    truth = TRUTH | ({"delta": [3.0, -3.0]} if covariate else {})
    y = dd.simulate(SPEC, truth, n, seed, **data)["y"]
    post = dd.DDMS(y, spec=SPEC, **data).sample(400, 300, 2, seed, cores=1, progress=False)
    lower, upper = post.params["lam"].quantile([0.05, 0.95])
    contraction, warned = post.lambda_shift()["contraction"], bool(post.problems)
    return {"contraction": contraction, "lower": lower, "upper": upper, "warned": warned}


def main():
    warnings.simplefilter("ignore")
    rows = []
    for seed, n, covariate in itertools.product(SEEDS, SIZES, (False, True)):
        rows.append({"seed": seed, "n": n, "covariate": covariate} | measure(n, covariate, seed))
        print(rows[-1], flush=True)
    print(pd.DataFrame(rows).drop(columns="seed").groupby(["covariate", "n"]).mean().round(2))


if __name__ == "__main__":
    main()
