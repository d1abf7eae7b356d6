"""Fitting with covariates, AR terms, more regimes, a GARCH factor and held values."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd

FEW = {"starts": 20}
BASE = {"sigma": [0.5, 3.0], "gamma1": [1.5, 1.0], "gamma2": [0.1, 0.1]}
SPEC = dd.Spec(3, "logit", scale="switching")
THREE = {
    "sigma": [0.2, 1, 5],
    "gamma1": [1, 1, 1],
    "gamma2": [0.2] * 3,
    "successor": [0.8, 0.3, 0.2],
}
GJR = {"garch_alpha": 0.04, "garch_asymmetry": 0.1, "garch_beta": 0.85}
TERMS = {
    "ar": ({"order": 2, "mean": "switching"}, {"mu": [1, -1], "phi": [0.4, -0.2]}, None),
    "switching ar": ({"order": 1, "switching_ar": True}, {"phi": [0.6, -0.3]}, None),
    "exog": ({}, {"beta": [[0.5, -0.5], [0.2, 1]]}, "exog"),
    "shared exog": ({"switching_exog": False}, {"beta": [0.5, -1]}, "exog"),
    "exog_tvtp": ({}, {"delta": [[1, -0.5], [0, 0.7]]}, "exog_tvtp"),
    "exog_scale": ({}, {"kappa": [0.5, -0.3]}, "exog_scale"),
    "regimes": ({"k_regimes": 3}, THREE, None),
    "skew": ({"dist": "skew-t"}, {"nu": 7, "skew": -0.3}, None),
    "gjr": ({"garch": "gjr"}, GJR, None),
    "leverage": ({"leverage": True}, {"rho": [1, -0.4]}, None),
}


def simulated(term, n):
    choices, params, table = TERMS[term]
    x = pd.DataFrame(np.random.default_rng(1).normal(0.5, 1, (n, 2)), columns=["a", "b"])
    spec, covariates = SPEC.replace(**choices), {table: x} if table else {}
    return spec, BASE | params, dd.simulate(spec, BASE | params, n, **covariates)["y"], covariates


@pytest.mark.parametrize("term", TERMS)
def test_each_terms_parameters_are_recovered(term):
    spec, truth, y, covariates = simulated(term, 5000)
    model = dd.DDMS(y, spec=spec, **covariates)
    fit, own = model.fit(search=FEW), f"^({'|'.join(TERMS[term][1])})"
    assert fit.converged and fit.loglik > model.loglik(truth)
    assert (abs(fit.params - model.fix(truth).params) < 4 * fit.stderr).all()
    assert fit.stderr.filter(regex=own).drop("nu", errors="ignore").median() < 0.2


@pytest.mark.parametrize("table", ["exog", "exog_tvtp", "exog_scale"])
def test_the_units_and_the_origin_of_covariates_do_not_change_the_fit(table):
    spec, _, y, covariates = simulated(table, 400)
    x, spec = covariates[table], spec.replace(mean="switching")
    plain, moved = (
        dd.DDMS(y, spec=spec, **{table: each}).fit(search=FEW)
        for each in (x, (x + 30) * [1e6, 1e-4])
    )
    assert moved.loglik == pytest.approx(plain.loglik, abs=1e-5)
    slopes = plain.params.filter(like=".b"), 1e-4 * moved.params.filter(like=".b")
    np.testing.assert_allclose(*slopes, atol=2e-3)


def test_a_fit_with_covariates_is_saved_updated_and_forecast(tmp_path):
    spec, _truth, y, covariates = simulated("exog", 300)
    y, x = (
        each.set_axis(pd.period_range("1990", periods=300, freq="M"))
        for each in (y, covariates["exog"])
    )
    fit = dd.DDMS(y[:280], spec=spec, exog=x[::-1]).fit(search=FEW, fixed={"beta.a[1]": -0.5})
    fit.save(tmp_path / "fit.nc")
    for back in (dd.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert str(back.summary()) == str(fit.summary())
        assert back.held.to_dict() == {"beta.a[1]": -0.5}
        assert back.covariates["exog"].equals(x[:280])
    whole = dd.DDMS(y[:290], spec=spec, exog=x).fix(fit.params)
    for later in (
        fit.update(y[:290], exog=x),
        fit.update(list(y[280:290]), exog=x[280:290].values),
    ):
        pd.testing.assert_frame_equal(
            later.forecast(3, exog=x), whole.forecast(3, exog=x[290:293].values)
        )
    with pytest.raises(dd.SpecError, match="give exog= with the values of a, b for the 3"):
        fit.forecast(3)
    with pytest.raises(dd.SpecError, match=r"give exog= .* the new periods"):
        fit.update(y)
    with pytest.raises(dd.DataError, match="'a' has no value at 2015-01"):
        fit.forecast(21, exog=x)
    with pytest.raises(dd.SpecError, match="has no exog_scale"):
        fit.forecast(1, exog=x, exog_scale=x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign(b=x["b"].mask(x.index == 7)), "'b' has no value at 7"),
        (lambda x: x.to_numpy()[1:], "99 row.* needs 100"),
        (lambda x: x.assign(one=1.0), "'one' is constant"),
        (
            lambda x: x.assign(c=3 - x["a"] + 2 * x["b"]),
            "'c' is collinear with a constant and 'a', 'b'",
        ),
    ],
)
def test_a_bad_covariate_is_named(change, message):
    _, _, y, covariates = simulated("exog", 100)
    with pytest.raises(dd.DataError, match=message):
        dd.DDMS(y, exog_tvtp=change(covariates["exog"]))


def test_the_rows_that_a_lag_loses_are_left_out_with_a_warning():
    _, _, y, covariates = simulated("exog", 100)
    with pytest.warns(dd.DataWarning, match="'a' starts later than y, so the first 2 period"):
        assert dd.DDMS(y, exog=covariates["exog"].shift(2)).y.equals(y[2:])


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"k_regimes": 7}, "k_regimes must be at most 6"),
        ({"k_regimes": 1, "leverage": True}, "no transitions"),
        ({"scale": "constant", "order": 1}, "nothing switches"),
        ({"switching_ar": True}, "needs AR terms"),
        ({"garch": True}, "garch must be one of"),
        ({"leverage": "yes"}, "True or False"),
        ({"garch": "gjr"}, "missing value.*first at 5.*none can be missing"),
    ],
)
def test_a_model_without_meaning_is_refused_by_name(choices, message):
    with pytest.raises(dd.DDMSError, match=message):
        dd.DDMS(np.where(np.arange(50) == 5, np.nan, np.sin(np.arange(50))), **choices)


@pytest.mark.parametrize(
    ("term", "fixed"),
    [
        ("ar", {"mu[0]": -1.0, "phi.L2": 0.0}),
        ("exog_scale", {"sigma[1]": 1.5, "kappa.a": 0.0}),
        ("exog_tvtp", {"gamma1": 2.0}),
        ("regimes", {"successor.1st[0]": 0.5}),
        ("gjr", {"garch_alpha": 0.0}),
        ("gjr", {"garch_asymmetry": 0.1, "garch_beta": 0.8}),
    ],
)
def test_held_values_stay_and_the_rest_are_at_a_maximum(term, fixed):
    spec, _, y, covariates = simulated(term, 800)
    model = dd.DDMS(y, spec=spec, **covariates)
    fit = model.fit(search=FEW, fixed=fixed)
    for name, value in fixed.items():
        assert (fit.params.filter(like=name) == value).all()
    assert fit.converged and fit.stderr[fit.held.index].isna().all()
    assert model.score(fit.params)[fit.stderr.notna()].abs().max() < 0.05


def test_lambda_is_held_where_held_slopes_leave_it_no_meaning(sp500):
    fit = dd.DDMS(sp500[:400]).fit(search=FEW, fixed={"gamma2": 0})
    assert fit.held.to_dict() == {"gamma2[0]": 0, "gamma2[1]": 0, "lam": 1}
    with pytest.raises(dd.ParameterError, match="fixed has 'nu'"):
        dd.DDMS(sp500).fit(fixed={"nu": 5})


@pytest.mark.parametrize(
    ("garch", "fixed"),
    [
        ("garch", {"garch_alpha": 0.06, "garch_beta": 0.94}),
        ("garch", {"garch_beta": 1}),
        ("gjr", {"garch_alpha": 0.2, "garch_beta": 0.9}),
        ("gjr", {"garch_asymmetry": 0.3, "garch_beta": 0.9}),
        ("gjr", {"garch_asymmetry": -0.3, "garch_beta": 0.9}),
        ("gjr", {"garch_alpha": 0.05, "garch_asymmetry": -0.1}),
    ],
)
def test_held_garch_weights_that_leave_no_room_are_refused_at_once(sp500, garch, fixed):
    with pytest.raises(dd.ParameterError, match="GARCH weights cannot be held"):
        dd.DDMS(sp500, garch=garch).fit(fixed=fixed)
