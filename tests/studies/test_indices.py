import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.studies import indices
from tests.cli.test_fit import ddms  # noqa: F401

MODEL = """tau = 2
link = "logit"
scale = "switching"
leverage = true
method = "map"
search = {starts = 4}
priors = {stay = {dist = "Beta", alpha = 20, beta = 2}}
"""


def test_the_table_has_each_model_beside_its_simpler_forms(ddms, sp500, tmp_path, monkeypatch):  # noqa: F811
    for name, value in {"DAYS": 300, "FORECASTS": 20, "REFIT_EVERY": 20}.items():
        monkeypatch.setattr(indices, name, value)
    y = sp500[:400]
    rv = y**2 / 2 + np.random.default_rng(0).exponential(0.1, 400)
    pd.DataFrame({"return_pct": y, "rv5": rv}).to_csv("index.csv")
    (tmp_path / "plain.toml").write_text(MODEL)
    (tmp_path / "realized.toml").write_text(MODEL + 'covariates = {exog_scale = ["rv:har"]}')
    line = "study indices index.csv --model plain.toml --model realized.toml --workers 1 --out out"
    assert ddms(line)[0] == 0

    table = pd.read_csv("out/results.csv", index_col=[0, 1]).loc["index"]
    assert {"plain, tau = 1", "realized, one regime"} < set(table.index)
    assert table.notna().all(axis=None) and not table["failed fits"].any()
    rivals = {"gjr": dd.GJR(), "har": dd.HAR(rv)}
    forecasts = dd.backtest(y[100:], rivals, start=-20, refit_every=20, workers=1).forecasts
    ratio = forecasts.rdiv(rv[380:] * (y[100:380] ** 2).mean() / rv[100:380].mean(), axis=0)
    qlike = (ratio - np.log(ratio) - 1).mean()
    assert table.loc["har", "QLIKE / GJR"] == pytest.approx(qlike["har"] / qlike["gjr"], rel=1e-4)
