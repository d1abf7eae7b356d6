"""Hold the fit with tau="auto" to fits at set τ, and time it. See docs/evidence/duration.md.

Usage: python -m tests.benchmarks.auto_tau DATA SET.json AUTO.json

Fits that the two files lack are added to them, so a run can be resumed.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import ddms_bayes as dd
from tests.benchmarks import sureness

SET_TAUS = (2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32)
# Three of the cases differ only in τ, so two of them get other models.
OTHER_MODELS = {
    "the paper's, tau 15": {"link": "logit"},
    "the paper's, tau 25": {"link": "cloglog", "scale": "switching"},
}


def timed_fit(y, choices):
    began = time.process_time()
    fit = dd.DDMS(y, **choices).fit(progress=False)
    return fit, time.process_time() - began


def load(path):
    return json.loads(path.read_text()) if path.exists() else {}


def main():
    data, set_path, auto_path = map(Path, sys.argv[1:])
    at_set_tau = load(set_path)
    automatic = load(auto_path)
    warnings.simplefilter("ignore")

    rows = {}
    for name, y, choices in sureness.cases(data):
        choices = choices | OTHER_MODELS.get(name, {})
        logliks = at_set_tau.setdefault(name, {})
        if name not in automatic:
            fit, seconds = timed_fit(y, choices | {"tau": "auto"})
            at_25, seconds_at_25 = timed_fit(y, choices | {"tau": 25})
            logliks["25"] = at_25.loglik if at_25.converged else None
            automatic[name] = {
                "tau": fit.spec.tau,
                "loglik": fit.loglik if fit.converged else None,
                "profile": fit.tau_profile()["loglik"].rename(str).to_dict(),
                "time": seconds / seconds_at_25,
            }
            auto_path.write_text(json.dumps(automatic))

        profile = pd.Series(automatic[name]["profile"])
        for tau in map(str, SET_TAUS):
            if tau in profile.index and tau not in logliks:
                fit, _ = timed_fit(y, choices | {"tau": int(tau)})
                logliks[tau] = fit.loglik if fit.converged else None
                set_path.write_text(json.dumps(at_set_tau))

        in_range = pd.Series(logliks, dtype=float).reindex(profile.index).dropna()
        rows[name] = {
            "tau": automatic[name]["tau"],
            "longest": int(profile.index[-1]),
            "shortfall": in_range.max() - (automatic[name]["loglik"] or -float("inf")),
            "set fits": len(in_range),
            "profile 0.5 short": int((~(in_range - profile[in_range.index] < 0.5)).sum()),
            "time": automatic[name]["time"],
        }
        print(name, rows[name], flush=True)
    print(pd.DataFrame.from_dict(rows, "index").describe())


if __name__ == "__main__":
    main()
