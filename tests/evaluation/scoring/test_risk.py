"""Log scores, the risk of sums, and the losses of tail forecasts."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import ddms_bayes as dd


@dataclass(frozen=True)
class Normal:
    sd: float
    complete: bool = True

    def estimate(self, y, previous, *, search, seed):
        return dd.Estimate({"sd": self.sd}, 0.0)

    def predict(self, y, estimate, horizon, levels):
        z = stats.norm.isf(levels)
        risks = self.sd * z, self.sd * stats.norm.pdf(z) / levels
        more = {
            "cumulative_value_at_risk": np.sqrt(horizon) * risks[0],
            "cumulative_expected_shortfall": np.sqrt(horizon) * risks[1],
            "log_density": lambda value: stats.norm.logpdf(value, scale=self.sd),
        }
        moments = 0, self.sd**2, horizon * self.sd**2
        return dd.Prediction(*moments, *risks, **(more if self.complete else {}))


MODELS = {
    "true": Normal(1),
    "low": Normal(0.5),
    "bare": Normal(1.1, False),
    "mean": ["true", "low"],
}


@pytest.fixture(scope="module")
def y():
    return np.where(np.arange(500) == 300, np.nan, np.random.default_rng(0).normal(size=500))


@pytest.fixture(scope="module")
def result(y):
    return dd.backtest(y, MODELS, start=100, horizon=4, workers=1)


def test_log_scores(result, y):
    densities = np.array([stats.norm.pdf(y[100:], scale=sd) for sd in (1, 0.5)])
    np.testing.assert_allclose(result.log_scores["true"], np.log(densities[0]))
    np.testing.assert_allclose(result.log_scores["mean"], np.log(densities.mean(axis=0)))
    assert result.log_scores["bare"].isna().all()
    assert result.summary().loc["low", "log_score"] == pytest.approx(
        np.nanmean(np.log(densities[1]))
    )
    assert list(result.losses(kind="log")) == ["true", "low", "mean"]


@pytest.mark.parametrize("kind", ["log", "quantile", "fz0"])
def test_the_tests_take_these_losses_and_find_the_true_model(result, kind):
    losses = result.losses(kind=kind, level=0.05)
    test = dd.dmw_test(losses["low"], losses["true"])
    assert (test.statistic > 2, test.horizon, losses.attrs["dropped"]) == (True, 4, 1)
    included = dd.model_confidence_set(losses, reps=500)["included"]
    assert included[["true", "low"]].tolist() == [True, False]


def test_each_loss_is_least_at_the_truth_where_it_has_its_closed_form():
    draws, level = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000), 0.05
    limit = stats.norm.isf(level)
    shortfall = stats.norm.pdf(limit) / level

    def quantile(v):
        return dd.quantile_loss(draws, 0 * draws + v, level).mean()

    def joint(v, e):
        return dd.fz0_loss(draws, 0 * draws + v, 0 * draws + e, level).mean()

    assert quantile(limit) == pytest.approx(stats.norm.pdf(limit), rel=1e-3)
    assert joint(limit, shortfall) == pytest.approx(np.log(shortfall), rel=1e-3)
    for wrong in (0.95, 1.05):
        assert quantile(wrong * limit) > quantile(limit)
        assert joint(wrong * limit, shortfall) > joint(limit, shortfall)
        assert joint(limit, wrong * shortfall) > joint(limit, shortfall)


def test_sums_are_scored_against_the_sum_from_origin_to_target(result, y):
    sums = np.array([y[target - 3 : target + 1].sum() for target in range(100, 500)])
    limit, table = stats.norm.isf(0.05), result.risk_summary(0.05, cumulative=True)
    exceptions = np.sum(sums < -limit)
    assert list(table.index) == ["true", "low", "mean"]
    assert table.loc["low", ["n", "exceptions", "rate"]].tolist() == [
        396,
        exceptions,
        exceptions / 396,
    ]
    assert table.loc["low", "quantile"] == pytest.approx(
        dd.quantile_loss(sums, 0 * sums + limit, 0.05).mean()
    )
    assert result.coverage(0.05, cumulative=True).loc["low", "exceptions"] == exceptions
    squares = np.convolve(y**2, np.ones(4), "valid")[97:]
    losses = result.losses(kind="mse", cumulative=True)
    assert losses["true"].mean() == pytest.approx(np.nanmean((squares - 4) ** 2 / 2))


def test_exceptions_are_counted_and_marked(result, y):
    beyond = y[100:][y[100:] < 0.5 * stats.norm.ppf(0.01)]
    assert result.summary().loc["low", "count_0.01"] == len(beyond)
    panel = result.plot_exceptions(0.01).axes[1]
    np.testing.assert_array_equal(panel.lines[2].get_ydata(), beyond)
    assert panel.get_title("left") == f"low: {len(beyond)} of 399, against 4.0 expected"


@pytest.mark.parametrize("horizon", [1, 2])
def test_a_checkpoint_without_these_quantities_resumes(sp500, tmp_path, horizon):
    options = {"start": -6, "search_every": 3, "horizon": horizon, "workers": 1}
    whole = dd.backtest(sp500, dd.GARCH(), checkpoint=tmp_path, **options)
    path = tmp_path / "records.jsonl"
    *lines, _ = map(json.loads, path.read_text().splitlines())
    days = lines[-1]["record"]["days"]
    days[:] = [[values[:7], estimates, failure] for values, estimates, failure, *_ in days]
    path.write_text("\n".join(map(json.dumps, lines)))
    assert "covariates" not in (tmp_path / "settings.json").read_text()

    resumed = dd.backtest(sp500, dd.GARCH(), checkpoint=tmp_path, **options)
    assert_frame_equal(resumed.expected_shortfall(), whole.expected_shortfall())
    assert resumed.log_scores["garch"].notna().tolist() == [False] * 3 + [True] * 3
    assert resumed.value_at_risk(cumulative=True).count().item() == (6 if horizon == 1 else 3)


def test_bad_requests(result, y):
    with pytest.raises(dd.DataError, match="not positive at 0"):
        dd.fz0_loss([0, 1], [2, 2], [-3, -3], 0.05)
    with pytest.raises(dd.SpecError, match="single returns"):
        result.losses(kind="log", cumulative=True)
    bare = dd.backtest(y, [Normal(1, False)], start=-5, horizon=2)
    with pytest.raises(dd.SpecError, match="no forecasts that the loss 'log'"):
        bare.losses(kind="log")
    with pytest.raises(dd.SpecError, match="of sums"):
        bare.risk_summary(cumulative=True)
