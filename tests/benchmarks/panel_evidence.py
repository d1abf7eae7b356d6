"""Ask two real panels about λ and about duration. See docs/evidence/lambda.md.

Usage: python tests/benchmarks/panel_evidence.py indices FOLDER_OF_CSV_FILES
       python tests/benchmarks/panel_evidence.py countries gvar_gdp_growth.csv
"""

import sys
from pathlib import Path

import pandas as pd

import ddms_bayes as dd

# Their early years look interpolated from annual figures, which imitates duration dependence.
INTERPOLATED = ["AR", "BR", "CN", "ID", "MY", "PH", "SA", "TH", "TR"]


def report(name, fit):
    print(f"\n{name}: log-likelihood {fit.loglik:.2f}, converged {fit.converged}")
    print(f"worth {fit.effective_series:.1f} series; λ = {fit.params['lam']:.3g}")
    print(fit.lambda_interval(), fit.lr_test())
    print("design effect for λ:", round(fit._uncertainty.lambda_profile.design_effect, 2))
    print((fit.profile() - fit.loglik).round(1).to_dict())
    print(fit.regime_table().round(3), flush=True)


def indices(folder):
    returns = {path.stem: dd.read_returns(path)[-3000:] for path in sorted(Path(folder).glob("*"))}
    spec = dd.Spec(tau=3, scale="switching", dist="t", leverage=True)
    cases = {
        "λ alone shared": {"own": ["sigma", "gamma1", "gamma2", "rho", "nu"]},
        "all shared": {},
        "all shared, with a GJR factor": {"garch": "gjr"},
    }
    for name, choices in cases.items():
        report(name, dd.Panel(returns, spec=spec, **choices).fit(progress=False))


def countries(path):
    growth = pd.read_csv(path, index_col=0).drop(columns=INTERPOLATED)
    spec = dd.Spec(tau=8, mean="switching", scale="constant", dist="t")
    fit = dd.Panel(growth, spec=spec).fit(progress=False)
    report("all shared", fit)
    logit = dd.Panel(growth, spec=spec, link="logit").fit(progress=False)
    print(logit.conf_int().assign(estimate=logit.params, pvalue=logit.pvalues).round(3))
    verdict = fit.duration_verdict(progress=False)
    print(verdict.summary(), verdict.pvalue)


if __name__ == "__main__":
    {"indices": indices, "countries": countries}[sys.argv[1]](sys.argv[2])
