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
