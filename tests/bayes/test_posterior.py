import pickle
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import ddms_bayes as dd
from tests.posteriors import GAPS, SMALL, SPEC, draw_posterior, fixed, posterior, series

pytestmark = pytest.mark.filterwarnings("ignore:y has .* where the rest:ddms_bayes.DataWarning")
FIXTURE = Path(__file__).parents[1] / "fixtures" / "posterior_v1.nc"


@pytest.fixture(scope="module")
def few():
    """Twenty draws, with every kind of parameter, of a series with a 50-sigma outlier."""
    y = series().iloc[:60].copy()
    y.iloc[20] = 50 * y.std()
    model = dd.DDMS(y, tau=4, mean="switching")
    return draw_posterior(model, **SMALL | {"draws": 10, "tune": 50})


def test_each_leave_one_out_term_is_the_loglik_less_that_without_it(few):
    y, terms = few.y, few.idata["log_likelihood/y"]
    assert terms["time"].to_index().equals(y.dropna().index)
    for chain, draw in [(0, 0), (1, 9)]:
        params = few.params.loc[chain, draw]
        whole = dd.DDMS(y, spec=few.spec).loglik(params)
        without = [
            dd.DDMS(y.mask(y.index == day), spec=few.spec).loglik(params)
            for day in y.dropna().index
        ]
        np.testing.assert_allclose(terms[chain, draw], whole - np.array(without), rtol=0, atol=1e-8)


def test_each_one_step_term_is_the_gain_in_loglik(few):
    y, params = few.y, few.params.loc[1, 3]
    totals = [dd.DDMS(y[:day], spec=few.spec).loglik(params) for day in y.dropna().index]
    terms = few.idata["log_likelihood_one_step/y"][1, 3]
    np.testing.assert_allclose(terms.cumsum(), totals, rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", ["predicted", "filtered", "smoothed"])
def test_probabilities_and_bands_are_over_the_draws(few, kind):
    each = np.array([fit.probabilities(kind) for fit in fixed(few, range(20))])
    table, bands = few.probabilities(kind), few.probability_bands(kind, 0.8)
    assert table.index.equals(few.y.index) and list(table) == [0, 1]
    np.testing.assert_allclose(table, each.mean(axis=0), atol=1e-12)
    ends = [bands["lower"], bands["upper"]]
    np.testing.assert_allclose(ends, np.quantile(each, [0.1, 0.9], axis=0), atol=1e-12)


def test_stay_curves_and_bands_are_over_the_draws(few):
    each = np.array([fit.stay_probabilities() for fit in fixed(few, range(20))])
    np.testing.assert_allclose(few.stay_probabilities(), each.mean(axis=0))
    np.testing.assert_allclose(few.stay_bands()["upper"], np.quantile(each, 0.95, axis=0))
    np.testing.assert_allclose(few.draws["stay_last"].to_numpy().reshape(20, 2), each[:, -1])


def test_volatility_residual_and_duration_bands_are_over_the_draws(few):
    fits = fixed(few, range(20))
    for name, bands in [("volatility", few.volatility_bands), ("residuals", few.residual_bands)]:
        each = np.array([getattr(fit, name)() for fit in fits])
        np.testing.assert_allclose(bands()["upper"], np.quantile(each, 0.95, axis=0))
    durations = np.sort([fit.expected_duration() for fit in fits], axis=0)
    np.testing.assert_allclose(few.duration_bands(0.85)["upper"], durations[-2])


def test_the_forecast_includes_the_uncertainty_of_the_parameters(few):
    each = [fit.forecast(3) for fit in fixed(few, range(20))]
    mean, variance, risk = (
        np.array([f[k] for f in each]) for k in ("mean", "variance", "VaR_0.01")
    )
    table = few.forecast(3, band=0.85)
    np.testing.assert_allclose(table["variance"], variance.mean(axis=0) + mean.var(axis=0))
    np.testing.assert_allclose(table["variance_upper"], np.sort(variance, axis=0)[-2])
    assert ((risk.min(axis=0) < table["VaR_0.01"]) & (table["VaR_0.01"] < risk.max(axis=0))).all()
    assert table["target"].equals(each[0]["target"])


def test_update_filters_on_with_the_same_draws(few):
    later = few.update(series().iloc[60:70])
    each = [fit.update(series().iloc[60:70]).forecast(2) for fit in fixed(few, range(20))]
    assert later.params.equals(few.params) and len(few.y) == 60
    assert later.idata["log_likelihood"].sizes["time"] == few.n
    np.testing.assert_allclose(
        later.forecast(2)["regime_1"], np.mean([f["regime_1"] for f in each], 0)
    )
    assert "last 10 period(s) were added" in repr(later.summary())


def test_lambda_shift_against_the_prior_written_out():
    shift, lam = posterior().lambda_shift(), posterior().params["lam"]
    assert shift["distance"] == pytest.approx(stats.kstest(lam, stats.lognorm(1).cdf)[0], abs=0.02)
    assert shift["shift"] == pytest.approx(np.log(lam).mean(), abs=0.04)
    assert shift["contraction"] == pytest.approx(1 - np.log(lam).var(), abs=0.05)
    with pytest.raises(dd.SpecError, match="does not estimate λ"):
        posterior(tau=1).lambda_shift()


def test_sensitivity_scales_the_true_priors_and_likelihood():
    post = posterior()
    expected = stats.beta(2, 1).logpdf(post.draws["stay_last"]).sum(axis=-1)
    np.testing.assert_allclose(post.idata["log_prior/stay_last"], expected)
    table = post.sensitivity()
    assert table.loc["lam", "prior"] > table.loc["lam", "likelihood"]
    assert table.loc["sigma[0]", "prior"] < table.loc["sigma[0]", "likelihood"]


def test_predictive_series_resemble_the_data_after_sampling_and_less_before():
    checks = posterior().predictive(100)
    assert checks["observed_data"].sizes["time"] == 300 - len(GAPS)
    before, after = (checks[f"{g}_predictive/y"].std("time") for g in ("prior", "posterior"))
    assert after.min() < series().std() < after.max()
    assert after.std() < before.std() / 3
    assert checks.identical(posterior().predictive(100))


def assert_same(post, other):
    assert (other.spec, other.run) == (post.spec, post.run)
    pd.testing.assert_series_equal(other.y, post.y)
    pd.testing.assert_frame_equal(other.forecast(3), post.forecast(3))
    xr.testing.assert_equal(other.idata, post.idata)
    assert repr(other.summary()) == repr(post.summary())


def test_it_survives_saving_and_pickling(few, tmp_path):
    zoned = series().iloc[:50].tz_localize("Asia/Tokyo")
    held = draw_posterior(dd.DDMS(zoned, tau=1), **SMALL | {"draws": 10, "tune": 20, "chains": 1})
    for post in (few.update([0.5]), held):
        post.save(tmp_path / "post.nc")
        assert_same(post, dd.load(tmp_path / "post.nc"))
        assert_same(post, pickle.loads(pickle.dumps(post)))


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_a_saved_file_opens_in_arviz_alone(tmp_path):
    posterior().save(tmp_path / "post.nc")
    script = "import arviz as az; print(az.loo(az.from_netcdf('post.nc')).elpd)"
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True
    )
    assert float(run.stdout) == pytest.approx(az.loo(posterior().idata).elpd)


def test_the_file_of_format_1_loads_whole_and_forecasts_the_same():
    post = dd.load(FIXTURE)
    assert (post.spec, post.n, len(post.params)) == (dd.Spec(tau=3), 48, 20)
    assert post.y.index[0] == pd.Timestamp("2020-01-01")
    assert set(post.idata.children) == set(posterior().idata.children)
    params = post.params.loc[1, 4]
    total = post.idata["log_likelihood_one_step/y"][1, 4].sum()
    assert total == pytest.approx(dd.DDMS(post.y, spec=post.spec).loglik(params))
    # As forecast when the file was written.
    np.testing.assert_allclose(
        post.forecast(2)["variance"], [0.923500281377, 1.542468210535], rtol=1e-9
    )


def test_a_series_name_stays_text_in_html():
    y = series().iloc[:50].rename("<script>")
    post = draw_posterior(dd.DDMS(y, spec=SPEC), **SMALL | {"draws": 10, "tune": 20})
    assert "&lt;script&gt;" in post.summary()._repr_html_()
