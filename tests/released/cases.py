"""What is held to the first release. `record` ran once, on commit 2f39e26; never run it again."""

import io
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd

import ddms_bayes as dd

FIXTURES = Path(__file__).parents[1] / "fixtures"
Y = pd.Series(np.random.default_rng(0).standard_t(5, 90), pd.bdate_range("2020-01-01", periods=90))
Y.iloc[[17, 18, 60]] = np.nan
MEANS = {"zero": {}, "constant": {"mu": 0.2}, "switching": {"mu": [0.3, -0.5]}}
SCALES = {
    "constant": {"sigma": 1.1},
    "switching": {"sigma": [0.6, 1.7]},
    "duration": {"omega": [0.7, 1.5], "zeta": [0.04, -0.06]},
}
LINKS = [
    (4, "aranda-ordaz", "normal", {"lam": 2.5}),
    (9, "aranda-ordaz", "t", {"lam": 1e-8, "nu": 6.0}),
    (1, "logit", "t", {"nu": 3.0}),
    (2, "cloglog", "normal", {}),
]
MODELS = [
    (
        dd.Spec(tau, link, mean, scale, dist),
        {"gamma1": [0.4, -0.6], "gamma2": [0.3, 0.2]} | MEANS[mean] | SCALES[scale] | rest,
    )
    for mean, scale, (tau, link, dist, rest) in itertools.product(MEANS, SCALES, LINKS)
    if mean == "switching" or scale != "constant"
]
FEW = {"workers": 1, "progress": False}


def numbers(spec, params):
    model = dd.DDMS(Y, spec=spec)
    fixed = model.fix(params)
    results = {
        "loglik": [model.loglik(params), fixed.loglik, fixed.aic, fixed.bic],
        "score": model.score(params),
        "regimes": fixed.regimes()[::3],
        "residuals": fixed.residuals()[:4],
        "durations": fixed.expected_duration(),
        "stay": fixed.stay_probabilities(),
        "sd": fixed.standard_deviations(),
        "forecast": fixed.forecast(4).loc[[1, 4], RELEASED_COLUMNS],
        "simulated": dd.simulate(spec, params, 40, seed=3, burn_in=5)[::8],
    }
    for kind in ("predicted", "filtered", "smoothed"):
        results[kind] = fixed.probabilities(kind).iloc[[0, 17, 89], 1]
        results[f"{kind} volatility"] = fixed.volatility(kind).iloc[[0, 17, 89]]
    return {name: np.ravel(values).tolist() for name, values in results.items()}


RELEASED_COLUMNS = ["mean", "variance", "cumulative_variance", "regime_0", "regime_1"]
RELEASED_COLUMNS += ["VaR_0.01", "VaR_0.05", "ES_0.01", "ES_0.05"]


def run_backtest(folder):
    y = dd.simulate(*MODELS[4], 260, seed=1)["y"]
    models = {
        "bare": dd.Spec(3, "logit"),
        "tuned": dd.DDMSForecaster(dd.Spec(4), search={"starts": 5}),
        "garch": dd.GARCH(),
        "gjr": dd.GJR(),
        "msgarch": dd.MSGARCH(starts=3),
    }
    return dd.backtest(y, models, start=-4, search_every=2, checkpoint=folder, **FEW)


def run_regime_backtest(folder):
    """Commit 8b34aa3 ran this into checkpoints_v3, whose last four records were then cut off."""
    y = dd.datasets.sp500().iloc[-200:]
    spec = dd.Spec(2, "logit", scale="switching")
    few = {"search": {"starts": 5}}
    models = {
        "taus": dd.DDMSForecaster(spec, taus=[1, 2], **few),
        "auto": dd.DDMSForecaster(spec.replace(tau="auto", tau_range=(1, 3)), **few),
        "msgarch": dd.MSGARCH(starts=3),
        "garch": dd.GARCH(),
    }
    options = {"start": -6, "horizon": 2, "refit_every": 2, "search_every": 4}
    return dd.backtest(y, models, checkpoint=folder, **options, **FEW)


def run_bull_bear(folder):
    return dd.bull_bear_study(replications=1, starts=3, out=folder, **FEW)


def run_calibration(folder):
    options = {"n": 60, "draws": 20, "tune": 30, "chains": 1, "sampler": "pymc"}
    return dd.calibration_study(2, out=folder, **options, **FEW)


X = pd.Series(np.random.default_rng(1).normal(size=90), Y.index)


def model_of_format_2():
    """The model in the files named v2. They were saved once, and must never be saved again."""
    return dd.DDMS(Y.fillna(0.3), 2, "logit", scale="switching", order=1, exog_tvtp={"x": X})


# The data in the files named v3 end a day before these. The last day, 02/06/2020, is 2 June.
MARKET = pd.DataFrame(
    {
        "Close": 100 * np.exp(np.random.default_rng(2).standard_t(5, 110).cumsum() / 100),
        "rv5": np.random.default_rng(3).lognormal(-9.2, 0.5, 110),
    },
    pd.bdate_range("2020-01-01", periods=110, name="Date"),
)
MARKET["return"] = MARKET["Close"].pct_change()


def market_file(rows):
    return io.StringIO(rows.to_csv(sep=";", decimal=",", date_format="%d/%m/%Y"))


def models_of_format_3(rows):
    """The models in the files named v3. They were saved once, and must never be saved again."""
    from_prices = dd.read_returns(market_file(rows))
    simple = dd.read_returns(market_file(rows), column="return", kind="simple-returns")
    data = {"rv": dd.read_measures(market_file(rows))["rv5"]}
    spec = dd.Spec(3, "logit", scale="switching", age="log")
    lagged = dd.ModelFile(spec, covariates={"exog_scale": ["rv:1-5", "y:1"]})
    return {
        "fit": dd.DDMS(from_prices, spec=lagged, data=data),
        "posterior": dd.DDMS(simple, spec=lagged, data=data),
        "auto_fit": dd.DDMS(from_prices, "auto", "logit", scale="switching", tau_range=(2, 6)),
    }


LEVELS = MARKET[["Close", "rv5"]].set_axis(pd.period_range("2010-01", periods=110, freq="M"))


def record_format_4():
    """Save the files named v4, whose data end a month before `LEVELS`. Never run it again."""
    choices = {"link": "logit", "mean": "switching", "scale": "constant"}
    y = dd.composite(LEVELS[:-1])
    averaged = dd.DDMS(y, "auto", tau_range=(1, 3), **choices).fit().averaged()
    posteriors = {tau: dd.DDMS(y, tau, **choices).sample(15, 30, 2, cores=1) for tau in (1, 2)}
    answers = {}
    for name, result in {"averaged": averaged, "stack": dd.Stack(posteriors)}.items():
        result.save(FIXTURES / f"{name}_v4.nc")
        answers[name] = next_month(result)
    (FIXTURES / "results_v4.json").write_text(json.dumps(answers) + "\n")


def record_panels():
    """Save the panels named v4, and their answers. Never run it again."""
    growth = 100 * np.log(LEVELS).diff()
    choices = {"link": "logit", "mean": "switching", "scale": "constant", "own": ["gamma1"]}
    panel = dd.Panel(growth.iloc[:, :2], 2, **choices)
    answers = {}
    for name, result in {"fit": panel.fit(), "posterior": panel.sample(15, 30, 2, cores=1)}.items():
        result.save(FIXTURES / f"panel_{name}_v4.nc")
        answers[name] = panel_answers(result)
    (FIXTURES / "panels_v4.json").write_text(json.dumps(answers) + "\n")


def panel_answers(result):
    forecast = result.forecast(1)[["mean", "variance", "regime_0", "VaR_0.01"]]
    return [result.effective_series, *forecast.to_numpy().ravel().tolist()]


def next_month(result):
    forecast = result.update(LEVELS[-1:]).forecast(1)
    return forecast[["mean", "variance", "regime_0", "VaR_0.01"]].iloc[0].tolist()


def record():
    folder = FIXTURES / "checkpoints_v1"
    content = {
        "numbers": {str(spec): numbers(spec, params) for spec, params in MODELS},
        "backtest": run_backtest(folder / "backtest").forecasts.to_numpy().tolist(),
        "calibration": run_calibration(folder / "calibration").ranks.to_numpy().tolist(),
    }
    run_bull_bear(folder / "bull-bear")
    lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in content.items())
    (FIXTURES / "results_v1.json").write_text(f"{{\n{lines}\n}}\n")
    model = dd.DDMS(Y, 3, mean="constant", dist="t")
    model.fit(strategy="paper", search={"starts": 5}).save(FIXTURES / "paper_fit_v1.nc")
    held = model.fix(
        {"mu": 0.1, "gamma1": [1, 1], "gamma2": [0, 0], "lam": 1, "nu": 6} | SCALES["duration"]
    )
    post = model.sample(10, 30, 2, over="transitions", fit=held, cores=1, progress=False)
    post.save(FIXTURES / "transitions_v1.nc")
