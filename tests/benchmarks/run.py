"""Measure the speed and the memory beside statsmodels and arch. See docs/performance.md.

Usage: python tests/benchmarks/run.py [--prices FILE] [SECTION ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from statistics import median

import arviz as az
import numpy as np
from arch import arch_model
from numba.core import event
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from threadpoolctl import threadpool_limits

import ddms_bayes as dd

PARAMS = {
    "omega": [1.0, 1.3],
    "zeta": [-0.01, 0.02],
    "gamma1": [1.0, 1.3],
    "gamma2": [0.1, -0.01],
    "lam": 1.0,
}
FORECAST_DAYS = 443


def race(rounds, *contestants):
    """Time the contestants in turn, after a warm-up; each is (function, calls in a round)."""
    for function, _ in contestants:
        function()
    times = [[] for _ in contestants]
    for _ in range(rounds):
        for record, (function, calls) in zip(times, contestants, strict=True):
            began = time.perf_counter()
            for _ in range(calls):
                function()
            record.append((time.perf_counter() - began) / calls)
    return [median(record) for record in times]


def shown(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1000 * seconds:.3g} ms"


def row(work, ours, other="", ratio=""):
    print(f"| {work} | {ours} | {other} | {ratio} |", flush=True)


def versus(work, ours, name, other, faster=False):
    ratio = f"{other / ours:.1f} times faster" if faster else f"{ours / other:.2f} times its time"
    row(work, shown(ours), f"{name}: {shown(other)}", ratio)


def hamilton(y):
    return MarkovRegression(y.to_numpy(), 2, trend="n", switching_variance=True)


def scorer(y, tau, backend="numba"):
    model = dd.DDMS(y, tau=tau, backend=backend)
    return lambda: model.score(PARAMS)


def score(y):
    peer = hamilton(y)
    at = peer.fit().params
    five, twenty_five, theirs, scan = race(
        15,
        (scorer(y, 5), 200),
        (scorer(y, 25), 100),
        (lambda: peer.score(at), 10),
        (scorer(y, 5, "scan"), 5),
    )
    versus("`score`, τ = 5", five, "statsmodels", theirs, faster=True)
    versus("`score`, τ = 5", five, "through the `scan`", scan, faster=True)
    versus("`score`, τ = 25", twenty_five, "statsmodels", theirs, faster=True)


def fit(y):
    bulk, window = dd.DDMSForecaster(dd.Spec(tau=25)), y.to_numpy()[-1000:]
    default, inside, theirs = race(
        5,
        (lambda: dd.DDMS(y).fit(progress=False), 1),
        (lambda: bulk.estimate(window, None, search=True, seed=0), 1),
        (lambda: hamilton(y).fit(search_reps=100), 1),
    )
    versus("default `fit()`, τ = 5", default, "statsmodels", theirs)
    versus("a fit in a study, τ = 25, n = 1,000", inside, "statsmodels", theirs)


def backtest(y):
    def garch():
        for end in range(len(y) - FORECAST_DAYS, len(y)):
            arch_model(y.to_numpy()[:end], mean="Zero").fit(disp="off").forecast(horizon=1)

    def ddms():
        dd.backtest(y, {"ao5": dd.Spec()}, start=-FORECAST_DAYS, workers=1, progress=False)

    ours, theirs = race(2, (ddms, 1), (garch, 1))
    versus(f"{FORECAST_DAYS} daily refits and forecasts, τ = 5", ours, "arch", theirs)


def scaling(y):
    def peak_bytes(function):
        tracemalloc.start()
        function()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    long = np.tile(y, 10)
    for tau in (5, 25):
        base = scorer(y, tau)
        for name, larger in (("n", scorer(long, tau)), ("τ", scorer(y, 10 * tau))):
            small, large = race(15, (base, 100), (larger, 10))
            memory = peak_bytes(larger) / peak_bytes(base)
            ratio = f"{large / small:.1f} times the time, {memory:.1f} times the memory"
            row(
                f"`score`, 10 times {name}, from τ = {tau}",
                shown(large),
                f"before: {shown(small)}",
                ratio,
            )


def compilation(y):
    dd.DDMS(y).fit(progress=False)
    with event.install_recorder("numba:compile") as recorder:
        dd.DDMS(y[100:] / 3, tau=11).fit(progress=False)
    row("a fit with new data, n and τ", f"{len(recorder.buffer) // 2} compilations")
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        for state, arguments in (
            ("cold cache", "fit"),
            ("warm cache", "fit"),
            ("any cache", "--help"),
        ):
            began = time.perf_counter()
            command = [sys.executable, "-m", "ddms_bayes", arguments]
            subprocess.run(command, env=environment, capture_output=True, check=True)
            row(f"`ddms {arguments}`, {state}, whole process", shown(time.perf_counter() - began))


def memory(y):
    script = (
        "import sys, numpy, ddms_bayes as dd;"
        "assert dd.DDMS(numpy.tile(numpy.loadtxt(sys.stdin), 10), tau=25).fit().converged;"
        "print(*[line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line])"
    )
    began = time.perf_counter()
    kilobytes = subprocess.check_output(
        [sys.executable, "-c", script], input="\n".join(map(str, y)), text=True
    )
    took = shown(time.perf_counter() - began)
    row(
        f"default `fit()`, τ = 25, n = {10 * len(y):,}, whole process",
        f"{int(kilobytes) / 1024:.0f} MB, {took}",
    )


def nuts(y):
    model = dd.DDMS(y)
    for sampler in ("nutpie", "pymc"):
        model.sample(20, 20, sampler=sampler, progress=False)
        began = time.perf_counter()
        posterior = model.sample(sampler=sampler, progress=False)
        took = time.perf_counter() - began
        ess = az.ess(posterior.idata, var_names=list(PARAMS))
        least = min(float(ess[name].min()) for name in PARAMS)
        rates = f"{float(ess['lam']) / took:.0f} effective draws of λ a second, "
        rates += f"{least / took:.0f} of the slowest parameter"
        row(f"`sample()`, τ = 5, {sampler}, all cores", shown(took), "", rates)


def main():
    sections = {f.__name__: f for f in (score, fit, backtest, scaling, compilation, memory, nuts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prices", help="a file of prices; by default the built-in S&P 500")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    options = parser.parse_args()
    y = dd.read_returns(options.prices) if options.prices else dd.datasets.sp500()
    warnings.simplefilter("ignore")
    print("| work | ddms_bayes | beside | ratio |\n|---|---|---|---|")
    cores = os.sched_getaffinity(0)
    for name in options.sections or sections:
        os.sched_setaffinity(0, cores if name == "nuts" else {min(cores)})
        with threadpool_limits(1):
            sections[name](y)


if __name__ == "__main__":
    main()
