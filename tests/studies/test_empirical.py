from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import ddms_bayes as dd
from ddms_bayes.studies.empirical import design
from ddms_bayes.studies.empirical import study as empirical

ODD_NAME = "=<script>$x^$"


class Smoother:
    """A quick stand-in: an exponentially weighted mean square."""

    def __init__(self, decay, factor=1):
        self.decay, self.factor = decay, factor

    def estimate(self, y, previous, *, search, seed):
        if self.decay > 0.97 and len(y) == 150:
            raise dd.FitError("<b>no maximum</b>")
        return dd.Estimate({"lam": len(y) / 100}, 0.0)

    def predict(self, y, estimate, horizon, levels):
        variance = self.factor * np.average(y**2, weights=self.decay ** np.arange(len(y))[::-1])
        risk = [2 * np.sqrt(variance)] * len(levels)
        return dd.Prediction(0.0, variance, variance, risk, risk)


@pytest.fixture(scope="module", autouse=True)
def short_bootstrap():
    with pytest.MonkeyPatch.context() as patch:
        quick = partial(dd.model_confidence_set, reps=500)
        patch.setattr("ddms_bayes.studies.empirical.study.model_confidence_set", quick)
        yield


@pytest.fixture(scope="module")
def y():
    return dd.datasets.sp500().iloc[-160:]


@pytest.fixture(scope="module")
def measures(y):
    smooth = (y**2).rolling(5, center=True, min_periods=1).mean()
    return pd.DataFrame({"RV": smooth, ODD_NAME: 0.9 * smooth})


@pytest.fixture(scope="module")
def study(y, measures):
    models = design.models(extended=True, strategy="thorough")
    decays = iter([0.7, 0.8, 0.85, 0.9, 0.75, 0.99, 0.6, 0.65, 0.92, 0.94])
    quick = {n: m if isinstance(m, list) else Smoother(next(decays)) for n, m in models.items()}
    with pytest.MonkeyPatch.context() as patch, pytest.warns(dd.ConvergenceWarning):
        patch.setattr(design, "models", lambda *_: quick)
        return dd.empirical_study(y, measures.drop(y.index[-7]), workers=1)


def test_the_models_are_the_papers():
    models = design.models(extended=False, strategy="paper")
    specs = {name: (m.spec.link, m.spec.tau) for name, m in models.items() if hasattr(m, "spec")}
    assert specs == {"A-O 5": ("aranda-ordaz", 5)} | {
        f"Logit {t}": ("logit", t) for t in (5, 15, 25)
    }
    assert models["Logit mean"] == ["Logit 5", "Logit 15", "Logit 25"]
    assert (models["GARCH"], models["MS-GARCH"], len(models)) == (dd.GARCH(), dd.MSGARCH(), 7)
    assert models["A-O 5"].strategy == "paper"


def test_the_tables_hold_what_their_labels_say(study, measures):
    forecasts = study.backtest.forecasts
    proxy = measures[ODD_NAME].reindex(study.proxies.index)
    losses = {name: dd.loss(proxy, forecasts[name], "rlf") for name in ("Logit 15", "GARCH")}
    assert (len(forecasts), len(proxy), study.dropped) == (56, 55, 1)
    for table in ("losses", "losses_all"):
        cell = study.tables[table]["mean"].to_dict()["rlf", ODD_NAME, "Logit 15"]
        assert cell == pytest.approx(losses["Logit 15"].mean())
    assert study.tables["losses"].index.unique("model").tolist() == ["A-O 5", *design.LOGITS]
    statistic = study.tables["dmw"]["statistic"].to_dict()["Logit 15", "GARCH", "rlf", ODD_NAME]
    assert statistic == pytest.approx(dd.dmw_test(*losses.values()).statistic)


@pytest.mark.parametrize(("factor", "verdict"), [(1, "is better than"), (30, "is worse than")])
def test_the_findings_read_the_tests_the_right_way_round(y, factor, verdict):
    models = {name: Smoother(0.7, 5 + k) for k, name in enumerate([*design.LOGITS, *design.RIVALS])}
    result = dd.backtest(y, models | {"A-O 5": Smoother(0.7, factor)}, start=-50, workers=1)
    study = dd.EmpiricalStudy(result)
    assert f"A-O 5 {verdict} {', '.join(models)}." in study.findings()[-1]
    assert f"is number {1 if factor == 1 else 8} of 8" in study.findings()[0]


def test_every_table_and_figure_is_written_and_text_stays_text(study, tmp_path):
    page = study.write(tmp_path / "new").read_text(encoding="utf-8")
    folder = tmp_path / "new"
    for name, table in study.tables.items():
        assert len(pd.read_csv(folder / f"{name}.csv")) == len(table)
    for name in ("series", "lambda", "forecasts", "fluctuation"):
        assert imread(folder / f"{name}.png").std() > 0.02
    assert page.count("data:image/png") == 4
    assert "<script>" not in page
    assert "=&lt;script&gt;" in page
    assert "&lt;b&gt;no maximum" in page
    assert f"'{ODD_NAME}" in (folder / "proxies.csv").read_text()
    assert f"{study.summary().loc['GJR', 'qlike']:.3f}" in page
    assert dd.load(folder / "backtest.nc").forecasts.equals(study.backtest.forecasts)


def test_a_backtest_can_be_scored_again_with_squared_returns(study):
    again = dd.EmpiricalStudy(study.backtest)
    np.testing.assert_allclose(again.proxies["squared return"], study.backtest.y[-56:] ** 2)
    assert "scored against squared returns" in repr(again)


def test_the_default_days_on_the_papers_sample(shared_data):
    y = dd.read_returns(shared_data / "sp500_2015_2020.csv")
    first, stop = empirical._forecast_span((y**2).to_frame(), None, None)
    assert (y.index[first], stop - first) == (pd.Timestamp("2018-04-02"), 443)


def test_the_default_days_are_those_with_measures(measures):
    partial = measures.iloc[110:140].reindex(measures.index)
    assert empirical._forecast_span(partial, None, None) == (110, 140)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (lambda y, m: {}, "either returns"),
        (lambda y, m: {"prices": y}, "price is not positive"),
        (lambda y, m: {"y": y, "measures": m / 10_000}, "units differ"),
        (lambda y, m: {"y": y, "measures": m.shift(900, freq="D")}, "no date in common"),
        (lambda y, m: {"y": y, "measures": m[-5:]}, "needs 20 days"),
        (lambda y, m: {"y": y, "measures": m.to_numpy()}, "must be a Series"),
    ],
)
def test_bad_input_is_refused_before_any_fit(y, measures, arguments, cause, monkeypatch):
    monkeypatch.delattr(empirical, "backtest")
    with pytest.raises(dd.DDMSError, match=cause):
        dd.empirical_study(**arguments(y, measures))
