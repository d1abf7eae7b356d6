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
from functools import partial
from importlib.resources import files
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from arch import arch_model
from first_sample import build
from numba.core import event
from statsmodels.tsa.api import MarkovAutoregression, MarkovRegression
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
PEER_SCRIPT = (
    "import sys, pandas, statsmodels.api as sm;"
    "y = pandas.read_csv(sys.argv[1], index_col=0).to_numpy();"
    "model = sm.tsa.MarkovRegression(y, 2, trend='n', switching_variance=True);"
    "print(model.fit(search_reps=100).summary())"
)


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
    default, long, inside, theirs = race(
        7,
        (lambda: dd.DDMS(y).fit(progress=False), 1),
        (lambda: dd.DDMS(y, tau=25).fit(progress=False), 1),
        (lambda: bulk.estimate(window, None, search=True, seed=0), 1),
        (lambda: hamilton(y).fit(search_reps=100), 1),
    )
    versus("default `fit()`, τ = 5", default, "statsmodels", theirs)
    versus("default `fit()`, τ = 25", long, "statsmodels", theirs)
    versus("a fit in a study, τ = 25, n = 1,000", inside, "statsmodels", theirs)


def verdict(y):
    fit = dd.DDMS(dd.datasets.sp500(), tau="auto").fit(progress=False)
    ours, theirs = race(
        5,
        (lambda: fit.duration_verdict(progress=False), 1),
        (lambda: hamilton(fit.y).fit(search_reps=100), 1),
    )
    versus("the verdict on the built-in S&P 500, τ estimated", ours, "statsmodels", theirs)


def panel(y):
    spec = dd.Spec(tau=8, mean="switching", scale="constant")
    params = {"mu": [-1, 1], "sigma": 1, "gamma1": [1.5, 2.2], "gamma2": [-0.2, -0.2], "lam": 1}
    table = np.transpose([dd.simulate(spec, params, 200, seed)["y"] for seed in range(400)])
    long = dd.simulate(spec, params, 8000)["y"]

    def fit_of(n_series):
        return lambda: dd.Panel(table[:, :n_series], spec=spec).fit(progress=False)

    forty, one, most = race(
        3,
        (fit_of(40), 1),
        (lambda: dd.DDMS(long, spec=spec).fit(progress=False), 1),
        (fit_of(400), 1),
    )
    versus("a panel of 40 series of 200 periods", forty, "one series of 8,000", one)
    versus("… of 400 series", most, "40 series", forty)
    large, small = (peak_bytes(fit_of(n_series)) for n_series in (400, 40))
    row("… its memory", f"{large / 1e6:.0f} MB", "40 series", f"{large / small:.1f} times")


def classics(y):
    from statsmodels.tsa.regime_switching.tests import test_markov_autoregression as published

    growth = np.array(published.rgnp)
    table = pd.read_csv(files(published.__package__) / "results" / "mar_filardo.csv")
    output, leading = table["dlip"].to_numpy()[2:], table["dmdlleading"].to_numpy()[1:-1]
    plain = {"tau": 1, "link": "logit", "mean": "switching"}
    ours, theirs = plain | {"scale": "constant", "order": 4}, {"order": 4, "switching_ar": False}
    with_ones = np.c_[np.ones(len(leading)), leading]
    pairs = {
        "Hamilton's AR(4)": (ours | {"y": growth}, MarkovAutoregression(growth, 2, **theirs)),
        "Filardo's model": (
            ours | {"y": output, "exog_tvtp": leading},
            MarkovAutoregression(output, 2, **theirs, exog_tvtp=with_ones),
        ),
        "three regimes": (
            plain | {"y": y, "scale": "switching", "k_regimes": 3},
            MarkovRegression(y.to_numpy(), 3, switching_variance=True),
        ),
    }
    for name, (model, peer) in pairs.items():
        own, other = race(
            3,
            (lambda model=model: dd.DDMS(**model).fit(progress=False), 1),
            (lambda peer=peer: peer.fit(search_reps=100), 1),
        )
        versus(f"default `fit()`, {name}", own, "statsmodels", other)


def larger(y):
    choices = {
        "Student-t errors": {"dist": "t"},
        "a GJR factor and leverage": {"garch": "gjr", "leverage": True},
        "three regimes": {"k_regimes": 3},
        "a switching mean and AR(2)": {"mean": "switching", "order": 2},
    }
    contestants = [(lambda x=x: dd.DDMS(y, **x).fit(progress=False), 1) for x in choices.values()]
    *ours, theirs = race(2, *contestants, (lambda: hamilton(y).fit(search_reps=100), 1))
    for name, seconds in zip(choices, ours, strict=True):
        versus(f"default `fit()`, τ = 5, {name}", seconds, "statsmodels, two states", theirs)


def fit_on(n_cores, y, choices):
    os.environ["NUMBA_NUM_THREADS"] = str(n_cores)
    dd.DDMS(y, **choices).fit(progress=False)
    del os.environ["NUMBA_NUM_THREADS"]


def cores(y):
    leverage = {"garch": "gjr", "leverage": True}
    cases = {
        "τ = 25": (y, {"tau": 25}),
        "three regimes": (y, {"k_regimes": 3}),
        "a GJR factor and leverage": (y, leverage),
        "leverage and τ = 15": (y, leverage | {"tau": 15}),
        "τ = 25, four times as long": (np.tile(y, 4), {"tau": 25}),
    }
    # Two separate fits at once show the most that the machine's second core can give.
    with get_context("spawn").Pool(2) as pool:
        for name, case in cases.items():
            one, two, separate = race(
                5,
                (partial(fit_on, 1, *case), 1),
                (partial(fit_on, 2, *case), 1),
                (partial(pool.starmap, fit_on, [(1, *case)] * 2), 1),
            )
            versus(f"default `fit()` on two cores, {name}", two, "on one", one, faster=True)
            versus("… each of two separate fits", separate / 2, "on one", one, faster=True)


def backtest(y):
    def garch():
        for end in range(len(y) - FORECAST_DAYS, len(y)):
            arch_model(y.to_numpy()[:end], mean="Zero").fit(disp="off").forecast(horizon=1)

    def ddms():
        dd.backtest(y, {"ao5": dd.Spec()}, start=-FORECAST_DAYS, workers=1, progress=False)

    ours, theirs = race(2, (ddms, 1), (garch, 1))
    versus(f"{FORECAST_DAYS} daily refits and forecasts, τ = 5", ours, "arch", theirs)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling(y):
    def score_of(series, **choices):
        model = dd.DDMS(series, **choices)
        params = PARAMS
        if order := choices.get("order"):
            params = PARAMS | {"mu": [0.1, -0.1], "phi": [0.01] * order}
        return lambda: model.score(params)

    short, long = {"series": y.to_numpy()}, {"series": np.tile(y, 10)}
    lagged = short | {"mean": "switching", "scale": "duration"}
    pairs = {
        f"10 times {name}, from τ = {tau}": (short | {"tau": tau}, large)
        for tau in (5, 25)
        for name, large in (("n", long | {"tau": tau}), ("τ", short | {"tau": 10 * tau}))
    }
    pairs["AR terms, from 12 to 128 states"] = (
        lagged | {"tau": 5, "order": 2},
        lagged | {"tau": 5, "order": 6},
    )
    for name, (base, grown) in pairs.items():
        small, large = race(15, (score_of(**base), 100), (score_of(**grown), 10))
        # A model keeps its tables between calls, so each is measured from new.
        before, after = (peak_bytes(lambda x=x: score_of(**x)()) for x in (base, grown))
        ratio = f"{large / small:.1f} times the time, {after / before:.1f} times the memory"
        row(f"`score`, {name}", shown(large), f"before: {shown(small)}", ratio)


def spells(y):
    short, long = (dd.DDMS(np.tile(y, copies)) for copies in (10, 100))

    for name in ("regime_paths", "current_spell", "turning_points"):
        base, grown = (lambda m=m, name=name: getattr(m.fix(PARAMS), name)() for m in (short, long))
        small, large = race(3, (base, 1), (grown, 1))
        memory = peak_bytes(grown) / peak_bytes(base)
        ratio = f"{large / small:.1f} times the time, {memory:.1f} times the memory"
        work = f"`{name}`, from n = {len(short.y):,} to ten times that"
        row(work, shown(large), f"before: {shown(small)}", ratio)


def compilation(y):
    dd.DDMS(y).fit(progress=False)
    with event.install_recorder("numba:compile") as recorder:
        dd.DDMS(y[100:] / 3, tau=11, dist="t", order=1, garch="gjr").fit(progress=False)
    row("a fit with new data, n, τ and terms", f"{len(recorder.buffer) // 2} compilations")
    with tempfile.TemporaryDirectory() as cache:
        environment, file = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}, "y.csv"
        y.rename("return").to_csv(f"{cache}/{file}")

        def process(*arguments):
            command = [sys.executable, *arguments]
            subprocess.run(command, env=environment, cwd=cache, capture_output=True, check=True)

        def seconds(*options):
            began = time.perf_counter()
            process("-m", "ddms_bayes", *options)
            return time.perf_counter() - began

        first = {
            "cold cache": seconds("fit", file),
            "the first with Student-t errors": seconds("fit", file, "--dist", "t"),
            "the first with a GJR factor": seconds("fit", file, "--garch", "gjr"),
        }
        warm, peer = race(
            5, (lambda: seconds("fit", file), 1), (lambda: process("-c", PEER_SCRIPT, file), 1)
        )
        for state, took in ({"warm cache": warm} | first).items():
            versus(f"`ddms fit`, {state}, whole process", took, "statsmodels' script", peer)
        row("`ddms --help`, whole process", shown(seconds("--help")))


def first_sample(y):
    def seconds(distribution):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            command = [sys.executable, Path(__file__).with_name("first_sample.py"), distribution]
            printed = subprocess.run(command, env=environment, capture_output=True, check=True)
        return float(printed.stdout.split()[-2])

    mixture = seconds("NormalMixture")
    for name in ("DDMSDistribution", "RegimeSwitching"):
        versus(f"the first `pm.sample` with `{name}`", seconds(name), "`NormalMixture`", mixture)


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


def own_model(y):
    with pm.Model() as model:
        build("RegimeSwitching", y.to_numpy())
    results = {}

    def ours():
        results["idata"] = dd.sample(model, progress=False)

    sampling, plain = race(1, (ours, 1), (lambda: pm.sample(chains=4, model=model, quiet=True), 1))
    versus("`dd.sample`, 4,000 draws, all cores", sampling, "`pm.sample`", plain)

    def probabilities(every):
        return dd.Regimes(results["idata"].isel(draw=slice(0, None, every)), model).probabilities()

    (took,) = race(1, (partial(probabilities, 1), 1))
    versus("`Regimes` and its probabilities at those draws", took, "`pm.sample`", plain)
    most, fewer = (peak_bytes(partial(probabilities, every)) for every in (1, 4))
    row("… their memory", f"{most / 1e6:.1f} MB", "at 1,000 draws", f"{most / fewer:.2f} times")


def main():
    every = [score, fit, verdict, panel, classics, larger, cores, backtest, scaling, spells]
    every += [compilation, first_sample, memory, nuts, own_model]
    sections = {section.__name__: section for section in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prices", help="a file of prices; by default the built-in S&P 500")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    options = parser.parse_args()
    y = dd.read_returns(options.prices) if options.prices else dd.datasets.sp500()
    warnings.simplefilter("ignore")
    print("| work | ddms_bayes | beside | ratio |\n|---|---|---|---|")
    allowed = os.sched_getaffinity(0)
    for name in options.sections or sections:
        os.sched_setaffinity(
            0, allowed if name in ("cores", "nuts", "own_model") else {min(allowed)}
        )
        with threadpool_limits(1):
            sections[name](y)


if __name__ == "__main__":
    main()
