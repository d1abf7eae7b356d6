"""Measure the cost of a panel's likelihood and gradient. See docs/performance.md.

Usage: python tests/benchmarks/panel_speed.py
"""

import time
import tracemalloc
from functools import partial

import numpy as np
import pymc as pm
from hmmlearn.hmm import GaussianHMM
from pymc.blocking import DictToArrayBijection
from threadpoolctl import threadpool_limits

import ddms_bayes as dd

N_SERIES = 50
N_PERIODS = 1000
ROUNDS = 25
MEANS = np.array([0.5, -0.5])
SCALES = np.array([0.6, 1.8])
STAY = np.array([0.95, 0.9])


def markov_peer(implementation="log"):
    peer = GaussianHMM(2, "diag", implementation=implementation)
    peer.n_features = 1
    peer.startprob_ = (1 - STAY[::-1]) / (1 - STAY).sum()
    peer.transmat_ = np.array([[STAY[0], 1 - STAY[0]], [1 - STAY[1], STAY[1]]])
    peer.means_ = MEANS[:, None]
    peer.covars_ = SCALES[:, None] ** 2
    return peer


def value_and_gradient(y, tau):
    """Return the call that NUTS makes, at the peer's parameters. The priors are flat."""
    with pm.Model() as model:
        mean = pm.Flat("mean", shape=2, initval=MEANS)
        scale = pm.Flat("scale", shape=2, initval=SCALES)
        gamma1 = pm.Flat("gamma1", shape=2, initval=np.log(STAY / (1 - STAY)))
        gamma2 = pm.Flat("gamma2", shape=2)
        lam = pm.Flat("lam", initval=1.0)
        stay = dd.stay_from_link(gamma1, gamma2, tau, lam=lam)
        regimes = [pm.Normal.dist(mean[k], scale[k]) for k in range(2)]
        dd.RegimeSwitching("y", regimes, stay, observed=y)
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    return partial(function, DictToArrayBijection.map(model.initial_point()))


def race(*contestants):
    """Return the CPU seconds of a call, (rounds, contestants). They take turns."""
    for function, _ in contestants:
        function()
    seconds = np.zeros((ROUNDS, len(contestants)))
    for row in seconds:
        for column, (function, calls) in enumerate(contestants):
            began = time.process_time()
            for _ in range(calls):
                function()
            row[column] = (time.process_time() - began) / calls
    return seconds


def peak_megabytes(function):
    """Return the most that one call allocates. Python traces NumPy's and Numba's arrays alike."""
    tracemalloc.start()
    function()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 2**20


def report(work, ours, other):
    lower, ratio, upper = np.quantile(ours / other, [0.25, 0.5, 0.75])
    times = f"{1000 * np.median(ours):.2f} ms against {1000 * np.median(other):.2f} ms"
    print(f"{work}: {times}; ratio {ratio:.2f} (quartiles {lower:.2f}, {upper:.2f})", flush=True)


def main():
    column, _ = markov_peer().sample(N_SERIES * N_PERIODS, random_state=0)
    y = column.reshape(N_SERIES, N_PERIODS)

    panel = value_and_gradient(y, tau=20)
    single = value_and_gradient(y[:1], tau=20)
    report(f"τ = 20, {N_SERIES} series against one", *race((panel, 2), (single, 50)).T)
    print(f"memory: {peak_megabytes(panel):.2f} MB against {peak_megabytes(single):.2f} MB")

    markov = value_and_gradient(y, tau=1)
    for implementation in ("log", "scaling"):
        peer = partial(markov_peer(implementation).score_samples, column, [N_PERIODS] * N_SERIES)
        np.testing.assert_allclose(markov()[0], peer()[0], rtol=1e-10)
        report(f"τ = 1, against hmmlearn ({implementation})", *race((markov, 4), (peer, 4)).T)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
