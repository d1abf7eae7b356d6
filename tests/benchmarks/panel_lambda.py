"""Measure what a panel says about λ, by simulation and on countries' growth.

Usage: python tests/benchmarks/panel_lambda.py simulated RESULTS.csv [REPLICATIONS]
       python tests/benchmarks/panel_lambda.py countries gvar_gdp_growth.csv

The simulation adds to its file, so it can be resumed. See docs/evidence/lambda.md.
"""

import sys
from itertools import product
from pathlib import Path

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm

import ddms_bayes as dd

TAU = 10
N_PERIODS = 200
SIZES = (1, 10, 40)
LAMBDAS = (1.0, 0.2)
TRUTH = {"mu": [-2.0, 2.0], "sigma": 1.0, "first": [0.5, 0.98], "last": [0.98, 0.3]}
# Their early years look interpolated from annual figures, which imitates duration dependence.
INTERPOLATED = ["AR", "BR", "CN", "ID", "MY", "PH", "SA", "TH", "TR"]


def stay_table(tau):
    """Put priors on λ and on the chance of staying at the first and the last age."""
    lam = pm.Exponential("lam", 1)
    ends = [pm.Beta(name, 2, 1, shape=2) for name in ("first", "last")]
    first, last = (pm.math.log(((1 - stay) ** -lam - 1) / lam) for stay in ends)
    slope = (last - first) / (tau - 1)
    return dd.stay_from_link(first - slope, slope, tau, lam=lam)


def simulated_model(n_series):
    with pm.Model() as model:
        mu = pm.Normal("mu", [-2, 2], 1)
        sigma = pm.LogNormal("sigma", 0, 0.5)
        regimes = [pm.Normal.dist(mu[k], sigma) for k in range(2)]
        data = pm.Data("data", np.zeros((n_series, N_PERIODS)))
        dd.RegimeSwitching("y", regimes, stay_table(TAU), observed=data)
    return model


def draw_panel(n_series, lam, seed):
    """Draw the series by the one-series simulator, which shares no code with the panel's."""
    ends = np.array([TRUTH["first"], TRUTH["last"]])
    first, last = np.log(((1 - ends) ** -lam - 1) / lam)
    slope = (last - first) / (TAU - 1)
    params = {"mu": TRUTH["mu"], "sigma": 1, "gamma1": first - slope, "gamma2": slope, "lam": lam}
    spec = dd.Spec(tau=TAU, mean="switching", scale="constant")
    rng = np.random.default_rng([seed, n_series, round(10 * lam)])
    return np.array([dd.simulate(spec, params, N_PERIODS, rng)["y"] for _ in range(n_series)])


def simulate(path, replications):
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    done = {(row["series"], row["lam"], row["seed"]) for row in rows}
    compiled = {n: nutpie.compile_pymc_model(simulated_model(n)) for n in SIZES}
    for seed, n_series, lam in product(range(replications), SIZES, LAMBDAS):
        if (n_series, lam, seed) in done:
            continue
        model = compiled[n_series].with_data(data=draw_panel(n_series, lam, seed))
        trace = nutpie.sample(model, draws=500, tune=300, chains=1, seed=seed, progress_bar=False)
        lower, upper = np.quantile(trace["posterior"]["lam"], [0.05, 0.95])
        rows.append({"series": n_series, "lam": lam, "seed": seed, "lower": lower, "upper": upper})
        pd.DataFrame(rows).to_csv(path, index=False)

    table = pd.DataFrame(rows)
    other = sum(LAMBDAS) - table["lam"]
    table["covers"] = table["lam"].between(table["lower"], table["upper"])
    table["rules out the other"] = ~other.between(table["lower"], table["upper"])
    print(table.drop(columns="seed").groupby(["lam", "series"]).mean().round(2))


def countries(path):
    growth = pd.read_csv(path, index_col=0).drop(columns=INTERPOLATED)
    scaled = (growth - growth.median()) / (growth.quantile(0.75) - growth.quantile(0.25))
    with pm.Model():
        mu = pm.Normal("mu", [-1.5, 0], 0.5, transform=pm.distributions.transforms.ordered)
        sigma = pm.LogNormal("sigma", -0.5, 0.5, shape=(scaled.shape[1], 1))
        nu = pm.Gamma("nu", 2, 0.1)
        regimes = [pm.StudentT.dist(nu, mu=mu[k], sigma=sigma) for k in range(2)]
        dd.RegimeSwitching("y", regimes, stay_table(tau=8), observed=scaled.to_numpy().T)
        idata = pm.sample(500, tune=500, chains=2, cores=1, random_seed=0, progressbar=False)

    draws = idata["posterior"]
    draws["change"] = draws["last"] - draws["first"].to_numpy()
    print(scaled.shape, "divergences:", int(idata["sample_stats"]["diverging"].sum()))
    names = ["lam", "mu", "nu", "first", "last", "change"]
    print(az.summary(idata, var_names=names, ci_prob=0.9, ci_kind="eti").to_string())


if __name__ == "__main__":
    if sys.argv[1] == "countries":
        countries(sys.argv[2])
    else:
        simulate(Path(sys.argv[2]), int(sys.argv[3]) if len(sys.argv) > 3 else 20)
