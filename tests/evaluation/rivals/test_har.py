import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.data import sp500 as bars
from pandas.testing import assert_frame_equal
from scipy import stats

import ddms_bayes as dd


@pytest.fixture(scope="module")
def rv(sp500):
    return dd.range_variance(bars.load()).loc[sp500.index]


def by_pandas(rv):
    spans = {"day": 1, "week": 5, "month": 22}
    return pd.DataFrame({name: np.log(rv.rolling(n).mean().shift()) for name, n in spans.items()})


def test_terms_are_lagged_means(rv):
    terms = dd.har_terms(rv)
    assert terms[:22].isna().all(axis=None)
    assert_frame_equal(terms[22:], by_pandas(rv)[22:])
    assert_frame_equal(dd.har_terms(rv[::-1]), terms)
    assert_frame_equal(dd.har_terms(rv[:-1], next_day="2018-12-31"), terms)


@pytest.mark.parametrize("nothing", [0, np.nan])
def test_terms_pass_over_days_without_a_measure(rv, nothing):
    day, following = rv.index[100:102]
    terms = dd.har_terms(rv.mask(rv.index == day, nothing))
    assert_frame_equal(terms.drop(day)[22:], by_pandas(rv.drop(day))[22:])
    assert terms.loc[day].tolist() == terms.loc[following].tolist()


def test_har_is_least_squares_rescaled_to_the_squared_returns(sp500, rv):
    regressors = sm.add_constant(by_pandas(rv))
    ols = sm.OLS(np.log(rv[:-1]), regressors[:-1], missing="drop").fit()
    levels = np.exp(ols.predict(regressors).dropna())
    variance = levels.iloc[-1] * (sp500[22:-1] ** 2).mean() / levels[:-1].mean()
    fit = dd.HAR(rv).fit(sp500[:-1])
    np.testing.assert_allclose(fit.params[:5], [*ols.params, np.sqrt(ols.scale)])
    assert fit.forecast().loc[1, "variance"] == pytest.approx(variance)

    result = dd.backtest(sp500, [dd.HAR(rv / 10_000)], start=-1)
    nu = result.estimates("har")["nu"].item()
    density = stats.t(nu, scale=np.sqrt(variance * (1 - 2 / nu)))
    assert result.forecasts["har"].item() == pytest.approx(variance)
    assert result.log_scores["har"].item() == pytest.approx(density.logpdf(sp500.iloc[-1]))
    assert result.value_at_risk()["har"].item() == pytest.approx(density.isf(0.01))


def test_the_second_step_integrates_over_the_first(sp500, rv):
    fit = dd.HAR(rv).fit(sp500)
    p, table = fit.params, fit.forecast(2)

    def level(recent):
        terms = np.log([recent[-1], recent[-5:].mean(), recent[-22:].mean()])
        return np.exp(p["constant"] + p[["day", "week", "month"]] @ terms)

    tomorrow = stats.lognorm(p["sigma"], scale=level(rv.to_numpy()))
    expected = p["scale"] * tomorrow.expect(lambda value: level(np.append(rv, value)))
    assert table.loc[2, "variance"] == pytest.approx(expected, rel=0.01)
    assert "variance" in table.attrs["simulated"]


def test_a_halt_and_a_stale_measure_name_their_causes(sp500, rv):
    y, options = sp500[:200].copy(), {"start": 120, "window": 60, "workers": 1}
    with pytest.warns(dd.ConvergenceWarning, match="the window has 41"):
        result = dd.backtest(y, [dd.HAR(rv[:130])], **options)
    assert result.forecasts["har"][40:].isna().all()
    y.iloc[120:190] = 0
    with pytest.warns(dd.ConvergenceWarning, match="stood in.*y is zero"):
        assert (dd.backtest(y, [dd.HAR(rv)], **options).forecasts > 0).all(axis=None)
    with pytest.raises(dd.DataError, match="last 22 days"):
        dd.HAR(rv[:-30]).fit(sp500).forecast()


def test_bad_input(rv):
    with pytest.raises(dd.DataError, match="negative"):
        dd.HAR(np.log(rv))
    with pytest.raises(dd.DataError, match="one series"):
        dd.HAR(dd.har_terms(rv))
    with pytest.raises(dd.DataError, match="needs 22"):
        dd.har_terms(rv[:10])
    with pytest.raises(dd.SpecError, match="next_day must come after"):
        dd.har_terms(rv, next_day="2018-12-31")


def test_variances_may_be_written_as_text(rv):
    pd.testing.assert_frame_equal(dd.har_terms(rv.astype(str)), dd.har_terms(rv))
