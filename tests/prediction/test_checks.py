"""A series beside its replicates."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf

import ddms_bayes as dd
from tests.benchmarks import checks

pytestmark = pytest.mark.filterwarnings("ignore::ddms_bayes.DataWarning")
NOISE = np.random.default_rng(0).standard_normal(400)


def white_noise(y):
    return dd.DDMS(y, **checks.ONE).fix({"sigma": 1.0})


def test_the_statistics_are_those_of_scipy_and_statsmodels():
    y = pd.Series(np.convolve(NOISE**3, [1, 0.6], "same"))
    y[[7, 8, 200]] = np.nan
    seen = y.dropna()
    sizes = abs(y - y.median())
    of_values, of_sizes = (acf(x, nlags=10, missing="conservative") for x in (y, sizes))
    runs = np.array([len(list(run)) for _, run in groupby(seen > seen.median())])
    expected = [
        stats.kurtosis(seen, fisher=False),
        stats.iqr(seen, rng=(1, 99)) / stats.iqr(seen),
        stats.skew(seen),
        *(of_values[1], of_values[2:].mean(), of_sizes[1], of_sizes[2:].mean()),
        *(runs.mean(), stats.variation(runs), runs.max()),
    ]
    fit = dd.DDMS(y, **checks.ONE).fix({"sigma": 20.0})
    # Under one normal regime the residuals are the series itself, rescaled.
    of_residuals = [seen.mean() / 20, expected[0], expected[6]]
    np.testing.assert_allclose(fit.check()["observed"], [*expected, *of_residuals])


def test_the_ranges_and_pvalues_are_those_of_theory():
    table = white_noise(NOISE).check(0.35, draws=4000)
    row = table.loc["autocorrelation, lag 1"]
    # Each of 13 statistics has a tail of 0.65/26, and this one is normal with a variance of 1/n.
    null = stats.norm(-1 / 400, 1 / 20)
    assert [row["lower"], row["upper"]] == pytest.approx(null.ppf([0.025, 0.975]), abs=0.007)
    tail = min(null.cdf(row["observed"]), null.sf(row["observed"]))
    assert row["pvalue"] == pytest.approx(2 * tail, abs=0.04)
    assert table["flagged"].equals(table["pvalue"] <= 0.65 / 13)


def test_few_draws_flag_no_more_often_and_no_less():
    table = white_noise(NOISE**3).check(draws=5)
    assert table.loc["kurtosis", "flagged"] and table.loc["kurtosis", "pvalue"] < 0.05 / 13
    with pytest.raises(dd.LimitError, match="level"):
        white_noise(NOISE).check(1 - 1e-12)
    with pytest.raises(dd.SpecError, match="level"):
        white_noise(NOISE).check(95)


@pytest.mark.parametrize(
    ("case", "wrong", "statistic"),
    [
        ("Student-t", "normal", "kurtosis"),
        ("GARCH", "Student-t, no clustering", "autocorrelation of sizes, lags 2 to 10"),
        ("durations", "no durations", "autocorrelation, lags 2 to 10"),
    ],
)
def test_the_flag_names_what_the_model_lacks(case, wrong, statistic):
    make, models = checks.CASES[case]
    y = make(np.random.default_rng(0))
    assert dd.DDMS(y, **models[wrong]).fit(progress=False).check().loc[statistic, "flagged"]
    assert not dd.DDMS(y, **models["true"]).fit(progress=False).check()["flagged"].any()


def test_a_mean_that_is_wrongly_held_at_zero_is_flagged():
    assert white_noise(NOISE + 0.3).check().query("flagged").index.tolist() == ["residuals: mean"]


def test_later_periods_change_nothing_and_the_seed_does():
    fit = white_noise(NOISE)
    table = fit.check()
    pd.testing.assert_frame_equal(fit.update([9.0, -9.0]).check(), table)
    assert not fit.check(seed=1)["lower"].equals(table["lower"])


def test_series_that_explode_are_reported():
    fit = dd.DDMS(NOISE, **checks.ONE, order=1).fix({"sigma": 1.0, "phi": [30.0]})
    with pytest.warns(dd.DDMSWarning, match="100% of the simulated series explode"):
        assert "kurtosis" not in fit.check().index


def test_a_panel_averages_its_series_and_says_if_they_move_together():
    table = checks.panel(np.random.default_rng(0), common=True)
    table.iloc[150:, 0] = table.iloc[20:25, 1] = np.nan
    fit = dd.Panel(table, **checks.IN_MEAN).fit(progress=False)
    with pytest.warns(dd.DDMSWarning, match=r"move together.*result\[0\]\.check"):
        observed = fit.check(draws=1)["observed"]
    by_series = [fit[name].check(draws=1)["observed"] for name in fit]
    np.testing.assert_allclose(observed, np.mean(by_series, axis=0), atol=1e-6)


def test_the_figure_marks_each_observed_value():
    fit = white_noise(NOISE**3)
    table = fit.check()
    lines = [axes.lines[0] for axes in fit.plot_check().axes if axes.get_visible()]
    assert [line.get_xdata()[0] for line in lines] == table["observed"].tolist()
    assert [line.get_linestyle() == "--" for line in lines] == table["flagged"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "wrong"), [("Student-t", "normal"), ("GARCH", "Student-t, no clustering")]
)
def test_wrong_models_are_flagged_and_true_ones_seldom(case, wrong):
    true, other = (
        np.mean([checks.outcome(case, name, number)["flagged"] for number in range(50)])
        for name in ("true", wrong)
    )
    assert true <= 0.1 and other >= 0.9
