"""Fitting a panel: its estimates, their uncertainty, and each series' own result."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import ddms_bayes as dd
from ddms_bayes.studies.duration import panels

QUIET = {"progress": False}


@pytest.mark.parametrize("own", [[], ["gamma1", "sigma"]])
def test_a_panel_of_one_series_is_ddms(countries, spec, own):
    expected = dd.DDMS(countries["GB"], spec=spec).fit(**QUIET)
    fit = dd.Panel(countries[["GB"]], spec=spec, own=own).fit(**QUIET)
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-6)
    assert (fit.n, fit.effective_series) == (expected.n, 1)
    assert fit.bic == pytest.approx(expected.bic)
    assert fit.lambda_interval() == pytest.approx(expected.lambda_interval(), rel=1e-2)
    # γ and λ lie on a ridge in this series, so they are compared by the chances of staying.
    np.testing.assert_allclose(fit["GB"].stay_probabilities(), expected.stay_probabilities(), 1e-3)
    for name in ("params", "stderr", "robust_stderr"):
        np.testing.assert_allclose(getattr(fit["GB"], name)[:3], getattr(expected, name)[:3], 1e-3)
    pd.testing.assert_frame_equal(fit["GB"].forecast(1), expected.forecast(1), rtol=1e-3)


def test_rescaling_one_series_changes_only_its_units(countries, spec, panel_fit):
    other = dd.Panel(countries.assign(JP=1000 * countries["JP"] + 7), spec=spec).fit(**QUIET)
    pd.testing.assert_series_equal(other.params, panel_fit.params, rtol=1e-6)
    pd.testing.assert_frame_equal(other.probabilities(), panel_fit.probabilities(), atol=1e-6)
    pd.testing.assert_series_equal(other["US"].params, panel_fit["US"].params, rtol=1e-6)
    assert other.loglik == pytest.approx(panel_fit.loglik - 120 * np.log(1000))
    assert other.lambda_interval() == pytest.approx(panel_fit.lambda_interval(), rel=1e-3)
    var, rescaled = (each["JP"].forecast(1)["VaR_0.01"].item() for each in (panel_fit, other))
    assert rescaled == pytest.approx(1000 * var - 7, rel=1e-6)
    assert other["JP"].stderr["sigma"] == pytest.approx(
        1000 * panel_fit["JP"].stderr["sigma"], 1e-3
    )


def test_lags_of_a_series_are_rescaled_with_it(countries, spec):
    model = dd.ModelFile(
        spec=spec.replace(tau=1), covariates={"exog": ["y:1"], "exog_tvtp": ["y:1"]}
    )
    table = countries[["US", "JP"]]
    params = {"mu": [-1, 1], "beta": [0.1, 0.2], "delta": [0.5, -0.5], "sigma": 0.5, "lam": 1}
    params |= {"gamma1": [1, 2], "gamma2": [0, 0]}
    before = dd.Panel(table, spec=model).fix(params)
    after = dd.Panel(table.assign(JP=50 * table["JP"] - 9), spec=model).fix(params)
    pd.testing.assert_frame_equal(before.probabilities(), after.probabilities(), atol=1e-7)


def test_level_and_scale_do_not_depend_on_the_time_spent_in_each_regime(spec):
    """One series is low 10% of the time, and another 90%, yet all have the same regimes."""
    rng = np.random.default_rng(0)
    cycle = np.arange(400) % 40
    table = {low: np.where(cycle < low, -2, 2) + rng.normal(size=400) for low in (4, 12, 20, 36)}
    fit = dd.Panel(table, spec=spec, tau=1, link="logit").fit(**QUIET)
    for name in table:
        assert fit[name].params[:3].tolist() == pytest.approx([-2, 2, 1], abs=0.3)


def test_the_estimate_is_the_maximum_of_the_sum(countries, spec):
    spec = spec.replace(link="logit")
    table = (countries - countries.mean()) / countries.std()
    fit = dd.Panel(table, spec=spec, own=["gamma1"], standardise=False).fit(**QUIET)
    models = [dd.DDMS(table[name], spec=spec) for name in table]

    def loss(x):
        shared = {"mu": x[:2], "sigma": x[2], "gamma2": x[-2:]}
        own = x[3:-2].reshape(-1, 2)
        return -sum(m.loglik(shared | {"gamma1": g}) for m, g in zip(models, own, strict=True))

    found = minimize(
        loss, fit.params * 0.95, bounds=[(None, None)] * 2 + [(0.1, 9)] + [(-9, 9)] * 10
    )
    assert fit.loglik == pytest.approx(-found.fun, abs=1e-3)
    np.testing.assert_allclose(fit.params, found.x, atol=0.02)


def test_with_nothing_shared_each_series_gets_its_own_fit(countries, spec):
    spec = spec.replace(link="logit")
    own = ["mu", "sigma", "gamma1", "gamma2"]
    fit = dd.Panel(countries, spec=spec, own=own, standardise=False).fit(**QUIET)
    for name in countries:
        expected = dd.DDMS(countries[name], spec=spec).fit(**QUIET)
        assert fit[name].loglik == pytest.approx(expected.loglik, abs=1e-4)
        np.testing.assert_allclose(fit[name].probabilities(), expected.probabilities(), atol=1e-3)


def test_labels_mean_the_same_where_a_series_would_gain_by_exchanging_them():
    """In "odd" the low regime is the lasting one, which the shared chain has the other way."""
    spec = dd.Spec(tau=1, link="logit", mean="switching", scale="constant")
    usual = {"mu": [-2, 2], "sigma": 1, "gamma1": [0.5, 3], "gamma2": [0, 0]}
    table = {k: dd.simulate(spec, usual, 150, k)["y"] for k in range(4)}
    table["odd"] = -dd.simulate(spec, usual, 150, 9)["y"]
    fit = dd.Panel(table, spec=spec, own=["mu"]).fit(**QUIET)
    assert fit.converged
    assert all(fit[name].params["mu[0]"] < fit[name].params["mu[1]"] for name in table)
    assert np.corrcoef(fit["odd"].probabilities()[1], table["odd"])[0, 1] > 0.7


def test_copies_of_a_series_are_worth_one(countries, spec):
    expected = dd.DDMS(countries["US"], spec=spec, tau="auto", tau_range=(1, 8)).fit(**QUIET)
    copies = dict.fromkeys("abcde", countries["US"])
    fit = dd.Panel(copies, spec=spec, tau="auto", tau_range=(1, 8)).fit(**QUIET)
    assert fit.effective_series == pytest.approx(1)
    assert fit.loglik == pytest.approx(5 * expected.loglik)
    assert fit.tau_interval() == expected.tau_interval()
    assert fit.lambda_interval() == pytest.approx(expected.lambda_interval(), rel=0.01)
    assert fit.lr_test().statistic == pytest.approx(expected.lr_test().statistic, abs=1e-3)
    np.testing.assert_allclose(fit["c"].stderr[:3], expected.stderr[:3], rtol=1e-3)
    np.testing.assert_allclose(fit["c"].robust_stderr[:3], expected.robust_stderr[:3], rtol=1e-3)
    np.testing.assert_allclose(
        fit.tau_profile()["weight"], expected.tau_profile()["weight"], atol=1e-3
    )
    np.testing.assert_allclose(fit["c"].averaged().weights, expected.averaged().weights, atol=1e-3)
    assert (
        "move together: on how long regimes last, they are worth 1.0" in fit.summary().findings[0]
    )


def test_series_are_compared_by_their_dates(countries, spec):
    us = countries["US"].dropna()

    def worth(other):
        return dd.Panel({"US": us, "other": other}, spec=spec).fit(**QUIET).effective_series

    assert worth(us.to_period("Q")) == worth(us.shift(1, "QE")) == pytest.approx(1)
    assert worth(us.shift(400, "QS")) == pytest.approx(2)


def test_a_common_path_widens_the_errors_of_staying_most(spec):
    table = panels.switching(np.random.default_rng(0), is_common=True)
    model = dd.Panel(table, spec=spec, tau=1, link="logit", standardise=False)
    fit = model.fit(**QUIET)
    free = ["mu[0]", "mu[1]", "sigma", "gamma1[0]", "gamma1[1]"]
    steps = 1e-5 * np.eye(len(fit.params))[:5]
    hessian = [
        (model.score(fit.params + s) - model.score(fit.params - s))[free] / 2e-5 for s in steps
    ]
    widening = fit.stderr[free] / np.sqrt(np.diag(np.linalg.inv(-np.array(hessian))))
    assert 0.999 < widening["sigma"] < widening[3:].min()
    assert widening[3:].max() < np.sqrt(10)


def test_a_series_is_an_ordinary_result_in_its_own_units(countries, spec, panel_fit):
    series = panel_fit["GB"]
    expected = dd.DDMS(countries["GB"], spec=spec).fix(series.params)
    assert isinstance(series, dd.Fit)
    assert series.params[:3].tolist() == pytest.approx([3 - 4, 3 + 4, 2], abs=0.5)
    pd.testing.assert_series_equal(series.y, expected.y)
    pd.testing.assert_frame_equal(series.forecast(2, paths=500), expected.forecast(2, paths=500))
    pd.testing.assert_frame_equal(series.turning_points(), expected.turning_points())
    assert "one of a panel of 4 series" in str(series.summary())
    assert series.lambda_interval() == panel_fit.lambda_interval()
    assert series.plot_overview().axes
    with pytest.raises(KeyError, match="No series is called 'FR'"):
        panel_fit["FR"]


def test_the_panels_tables_have_every_series(countries, panel_fit):
    assert list(panel_fit) == list(countries)
    pd.testing.assert_frame_equal(
        panel_fit.current_spell().loc["DE"], panel_fit["DE"].current_spell()
    )
    pd.testing.assert_frame_equal(panel_fit.forecast(1).loc["DE"], panel_fit["DE"].forecast(1))
    summary = panel_fit.summary()
    assert summary.facts["Data"].startswith(
        "4 series of 90 to 160 periods, 1970-01-01 to 2009-10-01"
    )
    spells = summary.tables["Current spells"]
    assert spells.loc["DE", "at"] == "1992-04-01"
    assert spells.loc["DE", "probability"] == pytest.approx(
        panel_fit["DE"].probabilities().iloc[-1].max()
    )
    assert not any(text.startswith("Duration matters") for text in summary.findings)
    with pytest.raises(dd.SpecError, match=r"choose one: result\['US'\].simulate"):
        panel_fit.simulate()
    with pytest.raises(dd.FitError, match="duration_verdict"):
        panel_fit.duration_test()


def test_the_figure_has_a_strip_for_each_series_on_its_own_dates(countries, panel_fit):
    axes = panel_fit.plot().axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == list(countries)
    shades = axes.collections[0].get_array()
    np.testing.assert_allclose(shades[2].compressed(), panel_fit["JP"].probabilities()[0])
    assert shades[2].mask[:40].all()
    assert panel_fit.plot_overview().axes


def test_an_update_keeps_the_parameters_and_the_units(countries, spec):
    early = dd.Panel(countries.iloc[:-8], spec=spec, own="gamma1").fit(**QUIET)
    updated = early.update(countries.iloc[-8:-1]).update(countries.iloc[-1])
    pd.testing.assert_series_equal(updated["US"].params, early["US"].params)
    pd.testing.assert_series_equal(updated.stderr, early.stderr)
    expected = {name: dd.DDMS(countries[name], spec=spec).fix(early[name].params) for name in early}
    assert updated.loglik == pytest.approx(sum(each.loglik for each in expected.values()))
    assert early.update(countries).loglik == updated.loglik
    assert updated.n == countries.count().sum()
    pd.testing.assert_frame_equal(updated["JP"].forecast(1), expected["JP"].forecast(1))
    assert early.update({"US": [0.5]})["US"].loglik == early["US"].update([0.5]).loglik
    with pytest.raises(dd.SpecError, match="no series 'FR'"):
        early.update({"FR": [1.0]})
    with pytest.raises(dd.DataError, match="Series 'US': "):
        early.update(countries.iloc[-12:] + 1)


def test_saving_and_pickling_lose_nothing(countries, spec, tmp_path):
    table = countries[["US", "GB", "JP"]].set_axis(["EUR/USD", 7, ("a", "b")], axis=1)
    fit = dd.Panel(table, spec=spec, own=["sigma"], link="logit").fit(**QUIET).update({7: [1.0]})
    fit.save(tmp_path / "panel.nc")
    fit[7].save(tmp_path / "one.nc")
    for copy in (dd.load(tmp_path / "panel.nc"), pickle.loads(pickle.dumps(fit))):
        assert list(copy) == list(fit)
        assert str(copy.summary()) == str(fit.summary())
    for copy in (dd.load(tmp_path / "one.nc"), pickle.loads(pickle.dumps(fit[7]))):
        assert str(copy.summary()) == str(fit[7].summary())


def test_held_values_priors_and_the_papers_strategy(countries, spec, panel_fit):
    held = dd.Panel(countries, spec=spec, own="gamma1").fit(
        fixed={"gamma1[0]": 2, "lam": 1}, **QUIET
    )
    assert held["JP"].held.to_dict() == {"gamma1[0]": 2, "lam": 1}
    assert held.params.filter(regex=r"gamma1.*\[1\]").nunique() == 4
    panel = dd.Panel(countries, spec=spec)
    assert panel.fit(strategy="paper", **QUIET).loglik == pytest.approx(panel_fit.loglik, abs=1e-3)
    assert panel_fit.loglik - 2 < panel.fit(priors="default", **QUIET).loglik < panel_fit.loglik


def test_the_pymc_model_has_the_same_likelihood(countries, spec):
    panel = dd.Panel(countries[["GB", "JP"]], spec=spec, link="logit", own=["gamma1"])
    params = {"mu": [-1, 1], "sigma": 1, "gamma1": [[1, 2], [0, 3]], "gamma2": [0.1, -0.1]}
    model = panel.to_pymc()
    assert [rv.name for rv in model.observed_RVs] == ["y_GB", "y_JP"]
    point = {name: np.array(value, float) for name, value in params.items()}
    point["sigma_interval__"] = np.log(point.pop("sigma"))
    logp = model.compile_logp(jacobian=False, mode="FAST_COMPILE")(point)
    assert logp == pytest.approx(panel.loglik(params))
