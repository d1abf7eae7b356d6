import numpy as np
import pytest

import ddms_bayes as dd


def test_warm_starts_track_the_maximum_that_a_full_fit_finds(sp500, sp500_fit):
    forecaster, y = dd.DDMSForecaster(dd.Spec()), sp500.to_numpy()
    estimate = forecaster.estimate(y[:-6], None, search=True, seed=0)
    for end in range(len(y) - 5, len(y) + 1):
        estimate = forecaster.estimate(y[:end], estimate, search=False, seed=0)
    assert len(estimate.maxima) > 1
    assert estimate.loglik == pytest.approx(sp500_fit.loglik, abs=1e-3)
    ours, theirs = forecaster.predict(y, estimate, 3, [0.05]), sp500_fit.forecast(3).loc[3]
    expected = theirs[["mean", "variance", "cumulative_variance", "VaR_0.05", "ES_0.05"]]
    np.testing.assert_allclose(ours.row(), expected.astype(float), rtol=1e-3)


def test_a_failed_window_raises(sp500):
    forecaster = dd.DDMSForecaster(dd.Spec(), "paper", {"starts": 1, "radii": (0.01, 0.02, 0.03)})
    with pytest.raises(dd.FitError, match="box"):
        forecaster.estimate(sp500.to_numpy(), None, search=True, seed=0)


def realized(y):
    return y**2 + np.random.default_rng(0).exponential(0.2, len(y))


def test_nothing_after_an_origin_changes_its_forecast(sp500):
    def forecasts(y, rv):
        spec = dd.Spec(2, "logit", garch="gjr", leverage=True)
        model = dd.DDMSForecaster(spec, search={"starts": 8}, exog_scale=dd.har_terms(rv))
        return dd.backtest(y, {"m": model}, start=-6, horizon=2, workers=1).predictions("m")

    y, rv, later = sp500[:300], realized(sp500[:300]), np.arange(300) >= 296
    before, after = forecasts(y, rv), forecasts(y.mask(later, 3.0), rv.mask(later, 9.0))
    assert before[:4].equals(after[:4])
    assert (before["variance"][4:] != after["variance"][4:]).all()


def test_log_scores_are_the_gain_in_likelihood_and_taus_mix_them(sp500):
    y, spec, few = sp500[:250], dd.Spec(3, "logit", dist="skew-t"), {"starts": 8}
    models = {str(k): dd.DDMSForecaster(spec.replace(tau=k), search=few) for k in (1, 3)}
    models["both"] = dd.DDMSForecaster(spec, search=few, taus=[3, 1])
    bt = dd.backtest(y, models, start=-3, workers=1)
    params = bt.estimates("3").iloc[-1].drop("loglik")
    gain = dd.DDMS(y, spec=spec).loglik(params) - dd.DDMS(y[:-1], spec=spec).loglik(params)
    assert bt.log_scores["3"].iloc[-1] == pytest.approx(gain)
    np.testing.assert_allclose(bt.forecasts["both"], bt.forecasts[["1", "3"]].mean(axis=1))
    np.testing.assert_allclose(
        np.exp(bt.log_scores["both"]), np.exp(bt.log_scores[["1", "3"]]).mean(axis=1)
    )
