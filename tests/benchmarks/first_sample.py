"""Print the seconds from a process's start to its first draws: on the clock, and of CPU.

Usage: python tests/benchmarks/first_sample.py {NormalMixture,DDMSDistribution,RegimeSwitching}

The section `first_sample` of run.py runs this on an empty cache.
"""

import sys
import time

import psutil
import pymc as pm

import ddms_bayes as dd

TAU = 5


def build(distribution, y):
    mu = pm.Normal("mu", 0, 1, shape=2)
    sigma = pm.LogNormal("sigma", [-0.7, 0.3], 0.3)
    if distribution == "NormalMixture":
        pm.NormalMixture("y", pm.Dirichlet("w", [1, 1]), mu, sigma, observed=y)
        return

    link = {
        "gamma1": pm.Normal("gamma1", 2, 1, shape=2),
        "gamma2": pm.Normal("gamma2", 0, 0.3, shape=2),
        "lam": pm.LogNormal("lam", 0, 1),
        "tau": TAU,
    }
    if distribution == "DDMSDistribution":
        dd.DDMSDistribution("y", mu=mu, sigma=sigma, **link, observed=y)
    else:
        regimes = [pm.Normal.dist(mu[k], sigma[k]) for k in range(2)]
        dd.RegimeSwitching("y", regimes, dd.stay_from_link(**link), observed=y)


if __name__ == "__main__":
    with pm.Model():
        build(sys.argv[1], dd.datasets.sp500().to_numpy()[-500:])
        pm.sample(2, tune=2, chains=1, random_seed=0, quiet=True, compute_convergence_checks=False)
    process = psutil.Process()
    print(time.time() - process.create_time(), sum(process.cpu_times()[:4]))
