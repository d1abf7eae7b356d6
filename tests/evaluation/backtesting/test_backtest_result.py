import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

import ddms_bayes as dd
from ddms_bayes.evaluation.forecasters.protocol import Estimate, Prediction
from ddms_bayes.support.storage import read_tree

FIXTURE = Path(__file__).parents[2] / "fixtures" / "backtest_v1.nc"
ODD_NAME = "_$x^$ <b>/é"


class Flat:
    """The window's mean square, which it cannot compute from 272 observations."""

    def estimate(self, y, previous, *, search, seed):
        if len(y) == 272:
            raise dd.FitError("not today")
        return Estimate({"variance": np.mean(y**2)}, 0.0)

    def predict(self, y, estimate, horizon, levels):
        variance = estimate.params["variance"]
        sd, z = np.sqrt(variance), stats.norm.isf(levels)
        return Prediction(0, variance, horizon * variance, sd * z, sd * stats.norm.pdf(z) / levels)


@pytest.fixture(scope="module")
def y():
    return dd.datasets.sp500().iloc[-300:]


@pytest.fixture(scope="module")
def result(y):
    models = {"garch": dd.GARCH(), ODD_NAME: Flat(), "mean": ["garch", ODD_NAME]}
    with pytest.warns(dd.ConvergenceWarning):
        return dd.backtest(y, models, start=-30, horizon=2, workers=1)


def test_losses_count_the_targets_without_a_proxy(result, y):
    proxy = (y.abs() + 0.1).drop(y.index[-3])
    losses = result.losses(proxy, "mse")
    expected = ((proxy - result.forecasts["garch"]) ** 2 / 2).dropna()
    np.testing.assert_allclose(losses["garch"], expected)
    assert losses.attrs["dropped"] == 1


def test_the_summary(result, y):
    summary, ratio = result.summary(), y[-30:] ** 2 / result.forecasts["mean"]
    assert summary.loc["mean", "qlike"] == pytest.approx((ratio - np.log(ratio) - 1).mean())
    exceptions = -y[-30:] > result.value_at_risk(0.05)["mean"]
    assert summary.loc["mean", "exceptions_0.05"] == pytest.approx(exceptions.mean())
    assert summary["mcs_pvalue"].idxmax() == summary["qlike"].idxmin()
    assert summary["failed"].tolist() == [0, 1, 0]
    assert (result.expected_shortfall(0.05) > result.value_at_risk(0.05)).all(axis=None)
    assert "30 forecasts 2 step(s) ahead, for 2018-11-15 to 2018-12-31" in repr(result)


def test_a_single_forecast_has_a_summary(y):
    summary = dd.backtest(y, dd.GARCH(), start=-1).summary()
    assert summary.loc["garch", ["scored", "failed"]].tolist() == [1, 0]


def test_changing_a_table_leaves_the_result_alone(result):
    before = result.summary()
    for table in (result.forecasts, result.predictions("garch"), result.estimates("garch")):
        table.iloc[:, -1] = -1.0
        table.iloc[0, 1] = -1.0
    assert_frame_equal(result.summary(), before)
    assert (result.estimates("garch")["alpha"] >= 0).all()


@pytest.mark.parametrize("way", ["file", "pickle"])
def test_a_round_trip_keeps_everything(result, tmp_path, way):
    result.save(tmp_path / "result.nc")
    back = dd.load(tmp_path / "result.nc") if way == "file" else pickle.loads(pickle.dumps(result))
    assert (back.models, repr(back), back.levels) == (result.models, repr(result), result.levels)
    assert_series_equal(back.y, result.y)
    assert_frame_equal(back.failures, result.failures)
    assert_frame_equal(back.log_scores, result.log_scores, check_exact=True)
    for name in result.models:
        assert_frame_equal(back.predictions(name), result.predictions(name), check_exact=True)
    assert_frame_equal(back.estimates(ODD_NAME), result.estimates(ODD_NAME), check_exact=True)


def test_a_file_of_version_one_loads_whole():
    saved = dd.load(FIXTURE)
    assert list(saved.models) == ["ddms", "garch", "mean"]
    assert (len(saved.y), saved.horizon, saved.levels) == (300, 2, [0.01, 0.05])
    assert saved.origins.tolist() == saved.y.index[-14:-2].tolist()
    assert saved.failures.empty
    assert saved.summary().notna().all(axis=None)
    assert saved.log_scores.isna().all(axis=None)
    assert saved.value_at_risk(cumulative=True).isna().all(axis=None)
    assert saved.risk_summary().notna().all(axis=None)
    # Its data and its estimates still give its forecasts.
    origin, params = next(saved.estimates("ddms").drop(columns="loglik")[::-1].iterrows())
    again = dd.DDMS(saved.y[:origin], tau=3).fix(params).forecast(2).loc[2, "variance"]
    assert saved.forecasts["ddms"].iloc[-1] == pytest.approx(again)


def test_an_incomplete_file_is_refused():
    _, tree, metadata = read_tree(FIXTURE)
    with pytest.raises(dd.StorageError, match="incomplete"):
        dd.Backtest.from_saved(tree.drop_nodes("model_1"), metadata)


def test_plots_show_the_numbers_and_keep_names_as_text(result):
    figure = result.plot_forecasts()
    figure.draw_without_rendering()
    np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata() ** 2, result.forecasts["garch"])
    assert figure.legends[0].get_texts()[2].get_text() == r" _\$x^\$ <b>/é"
    figure = result.plot_estimates("garch")
    assert [axes.get_ylabel() for axes in figure.axes] == ["omega", "alpha", "beta"]
    np.testing.assert_array_equal(
        figure.axes[2].lines[0].get_ydata(), result.estimates("garch")["beta"]
    )
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda result: result.predictions("other"), "model must be one of 'garch'"),
        (lambda result: result.estimates("mean"), "has no estimates"),
        (lambda result: result.value_at_risk(0.1), r"levels \[0.01, 0.05\]"),
        (lambda result: result.plot_estimates("garch", "lam"), "one of 'omega'"),
        (lambda result: result.losses(result.y**2 / 10_000), "units differ"),
        (
            lambda result: result.losses(pd.DataFrame({"a": 1.0, "b": 1.0}, result.y.index)),
            "one of",
        ),
    ],
)
def test_bad_requests(result, call, cause):
    with pytest.raises(dd.DDMSError, match=cause):
        call(result)


def test_plumbing_works_but_is_not_offered():
    result = dd.backtest(dd.datasets.sp500()[-100:], dd.GARCH(), start=-1, workers=1)
    prediction = Prediction(0.0, 1.0, 1.0, [2.0], [3.0])
    for owner in (result, dd.Backtest):
        assert callable(owner.from_saved) and "from_saved" not in dir(owner)
    for owner in (prediction, Prediction):
        assert not {"row", "columns"} & set(dir(owner))
    assert prediction.row() == [0, 1, 1, 2, 3]
    assert "save" in dir(result) and "variance" in dir(prediction)
