import copy
import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import ddms_bayes as dd
from ddms_bayes.mle.search.maximise import maximise, maximise_both_links
from ddms_bayes.mle.search.paper import LAMBDA_GRID
from ddms_bayes.mle.search.standardise import standardise
from ddms_bayes.specification.model import Model
from tests.general import random_model
from tests.reference import BULL_BEAR, VOLATILITY, central_differences

FEW = {"starts": 20}


def problem_of(model):
    return standardise(model, model.terms.unidentified, dd.Search())


def assert_regular_maximum(fit):
    y, params = fit.y, fit.params
    assert fit.converged
    assert (fit.standard_deviations() > 0.05 * y.std(ddof=0)).all(axis=None)
    if fit.spec.scale == "duration":
        omega, zeta = params.filter(like="omega").to_numpy(), params.filter(like="zeta").to_numpy()
        assert (omega + np.outer([1, fit.spec.tau], zeta) > 0).all()
    score = dd.DDMS(y, spec=fit.spec).score(params).drop(["lam", "nu"], errors="ignore")
    assert score.abs().max() < 0.05 * fit.spec.tau


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 5))]
)
@pytest.mark.parametrize("case", range(5))
def test_the_best_known_maxima_are_reached(shared_data, case, seed):
    known = json.loads((shared_data / "reference.json").read_text())["best_known"][case::5]
    y, logliks = dd.read_returns(shared_data / known[0]["data"]), []
    for entry, tolerance in zip(known, (0.05, 0.3), strict=True):
        fit = dd.DDMS(y, *(entry[key] for key in ("tau", "link", "mean", "scale"))).fit(seed)
        assert_regular_maximum(fit)
        assert fit.loglik > entry["loglik"] - tolerance
        logliks.append(fit.loglik)
    assert logliks[1] > logliks[0] - 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_aranda_ordaz_is_never_below_its_special_cases_even_with_few_starts(sp500, seed):
    general, *special = (
        dd.DDMS(sp500[:500], tau=8, link=link).fit(seed, search={"starts": 4}).loglik
        for link in ("aranda-ordaz", "logit", "cloglog")
    )
    assert general > max(special) - 1e-6


def test_zero_returns_do_not_draw_the_fit_to_a_spike(sp500):
    y = sp500.mask(np.random.default_rng(0).random(len(sp500)) < 0.03, 0.0)
    fit = dd.DDMS(y).fit()
    assert_regular_maximum(fit)
    # The temptation was there: a state with next to no variance scores far higher.
    spike = fit.params
    spike["zeta[1]"] = (spike["omega[1]"] + 5 * spike["zeta[1]"]) / 4
    spike["omega[1]"] = 1e-6 - spike["zeta[1]"]
    assert dd.DDMS(y).loglik(spike) > fit.loglik + 100


def test_a_series_with_only_spikes_fails_and_says_so():
    rng = np.random.default_rng(0)
    y = rng.normal(size=400) * np.repeat([1, 0, 1, 0], 100)
    with pytest.warns(dd.DataWarning, match="200 of y's 400 values"):
        model = dd.DDMS(y, tau=1, scale="switching")
    with pytest.warns(dd.ConvergenceWarning, match="no regular maximum.*exactly zero"):
        fit = model.fit(search=FEW, initial=[])
    assert not fit.converged
    assert "FAILED" in str(fit.summary())
    assert fit.stderr.isna().all()


@pytest.mark.parametrize(
    ("spec", "truth"),
    [
        (dd.Spec(8, "logit", "switching", "switching"), BULL_BEAR),
        (dd.Spec(25, "logit"), VOLATILITY),
    ],
)
def test_parameters_are_recovered_from_a_long_series(spec, truth):
    model = dd.DDMS(dd.simulate(spec, truth, 30_000)["y"], spec=spec)
    fit = model.fit(search=FEW)
    if truth is BULL_BEAR:
        # A fit calls the calmer regime 0.
        truth = {name: values[::-1] for name, values in truth.items()}
    assert fit.loglik > model.loglik(truth)
    assert ((fit.params - model.fix(truth).params).abs() < 3.5 * fit.stderr).all()
    assert fit.stderr.max() < 0.3


def test_hamiltons_model_reaches_statsmodels_maximum_with_its_standard_errors(sp500):
    fit = dd.DDMS(sp500, tau=1, mean="switching", scale="switching").fit()
    peer = MarkovRegression(sp500.to_numpy(), 2, switching_variance=True)
    for cov_type, ours in (("approx", fit.stderr), ("robust", fit.robust_stderr)):
        theirs = peer.fit(cov_type=cov_type)
        order = np.argsort(theirs.params[4:])
        assert fit.loglik == pytest.approx(theirs.llf, abs=1e-4)
        np.testing.assert_allclose(fit.params[:2], theirs.params[2:4][order], atol=1e-3)
        np.testing.assert_allclose(ours[:2], theirs.bse[2:4][order], rtol=0.02)
    assert fit.aic == pytest.approx(theirs.aic, abs=1e-3)
    assert fit.bic == pytest.approx(theirs.bic, abs=1e-3)


@pytest.mark.parametrize("factor", [0.01, 1e-20, 1e4])
def test_units_change_nothing_but_units(sp500, factor):
    percent, other = (dd.DDMS(y, mean="switching").fit(search=FEW) for y in (sp500, sp500 * factor))
    power = np.r_[1, 1, [0.5] * 4, [0] * 5]
    np.testing.assert_allclose(other.params, percent.params * factor**power, rtol=1e-9)
    np.testing.assert_allclose(other.stderr, percent.stderr * factor**power, rtol=1e-3)
    assert other.loglik == pytest.approx(percent.loglik - len(sp500) * np.log(factor))


def test_one_seed_fixes_everything(sp500):
    first, again, other = (dd.DDMS(sp500).fit(seed, search=FEW) for seed in (7, 7, 8))
    pd.testing.assert_frame_equal(first.starts, again.starts, check_exact=True)
    assert first.params.equals(again.params)
    assert not first.starts.equals(other.starts)


@pytest.mark.parametrize("strategy", ["thorough", "paper"])
def test_the_estimate_is_find_maps_and_bulk_work_gets_the_same(sp500, monkeypatch, strategy):
    calls, find_map = [], pm.find_MAP

    def spy(**options):
        calls.append((options, found := find_map(**options)))
        return found

    monkeypatch.setattr(pm, "find_MAP", spy)
    spec = dd.Spec(link="logit")
    fit = dd.DDMS(sp500, spec=spec).fit(0, strategy)
    options, found = calls[-1]
    assert {type(rv.owner.op).__name__ for rv in options["model"].free_RVs} == {"FlatRV"}
    box = options["bounds"]
    assert np.isfinite(box if strategy == "thorough" else [box.lb, box.ub]).all()
    found = {value.name: found[value.name] for value in options["model"].value_vars}
    problem = problem_of(Model.checked(spec, sp500))
    density = options["model"].compile_logp(jacobian=False, **options["compile_kwargs"])
    assert problem.log_jacobian + density(found) == pytest.approx(fit.loglik)
    model, rng = Model.checked(spec, sp500), np.random.default_rng(0)
    bulk = maximise(model, rng, fixed={}, search=dd.Search(), strategy=strategy)
    np.testing.assert_allclose(bulk.vector, fit.params, atol=1e-3)
    assert bulk.loglik == pytest.approx(fit.loglik, abs=1e-6)


def test_a_studys_pair_of_fits_equals_two_separate_fits(sp500, sp500_fit):
    pair = maximise_both_links(dd.Spec(), sp500.to_numpy(), dd.Search(), "thorough", 0)
    assert pair["aranda-ordaz"].loglik == pytest.approx(sp500_fit.loglik, abs=1e-5)
    assert pair["logit"].loglik == pytest.approx(
        dd.DDMS(sp500, link="logit").fit().loglik, abs=1e-5
    )


def test_the_calmer_regime_is_zero_or_else_the_lower_mean(sp500_fit):
    weights = sp500_fit.probabilities("smoothed")
    variances = weights.mul(sp500_fit.y**2, axis=0).sum() / weights.sum()
    assert variances[0] < variances[1]
    spec = dd.Spec(3, "logit", "switching", "constant")
    truth = {"mu": [102.0, 99.0], "sigma": 1.0, "gamma1": [1.0, 1.0], "gamma2": [0.3, 0.3]}
    fit = dd.DDMS(dd.simulate(spec, truth, 1000)["y"], spec=spec).fit(search=FEW)
    np.testing.assert_allclose(fit.params[:3], [99, 102, 1], atol=0.2)


def test_student_t_degrees_of_freedom_are_recovered():
    spec = dd.Spec(8, "logit", "switching", "switching", "t")
    fit = dd.DDMS(dd.simulate(spec, BULL_BEAR | {"nu": 5.0}, 5000)["y"], spec=spec).fit(search=FEW)
    assert_regular_maximum(fit)
    assert abs(fit.params["nu"] - 5) < 3 * fit.stderr["nu"] < 3


@pytest.mark.parametrize(("tau", "held"), [(1, "zeta = 0, gamma2 = 0, lam = 1"), (2, "lam = 1")])
def test_what_is_not_identified_is_held_and_the_summary_says_so(sp500, tau, held):
    fit = dd.DDMS(sp500, tau=tau).fit(search=FEW)
    assert fit.converged
    assert fit.params["lam"] == 1
    assert np.isnan(fit.stderr["lam"])
    assert f"held fixed: {held}." in " ".join(str(fit.summary()).split())
    assert fit.aic == pytest.approx(2 * 4 * tau - 2 * fit.loglik)


@pytest.mark.parametrize("tau", [8, 10, 12])
def test_a_supremum_where_a_stay_probability_vanishes_is_the_estimate(tau):
    # In this series no bear spell is seen to last, so its slope runs to minus infinity.
    spec = dd.Spec(8, "logit", "switching", "switching")
    seed = np.random.SeedSequence(0, spawn_key=(0, 8, 23))
    y = dd.simulate(spec, BULL_BEAR, 810, seed, burn_in=200)["y"][:800]
    model = dd.DDMS(y, spec=spec.replace(tau=tau))
    fit = model.fit()
    assert_regular_maximum(fit)
    assert fit.stay_probabilities().loc[2, 1] < 0.01
    assert fit.loglik > model.loglik(BULL_BEAR)
    assert fit.loglik > fit.starts["loglik"].max() - 1e-3


def test_a_free_lambda_that_leads_to_the_floor_fails_at_the_logit_maximum():
    seed = np.random.SeedSequence(0, spawn_key=(0, 35, 4))
    y = dd.simulate(dd.Spec(35, "logit"), VOLATILITY, 1010, seed, burn_in=200)["y"][:1000]
    with pytest.warns(dd.ConvergenceWarning, match="link='logit' fits it"):
        fit = dd.DDMS(y, tau=45).fit(search=FEW)
    logit = dd.DDMS(y, tau=45, link="logit").fit(search=FEW)
    assert (fit.converged, logit.converged) == (False, True)
    assert fit.loglik == pytest.approx(logit.loglik, abs=1e-6)


def test_the_summary_tells_of_a_higher_point_that_did_not_converge(sp500_fit):
    fit = copy.deepcopy(sp500_fit)
    assert "did not converge" not in str(fit.summary())
    fit._outcome.starts.loc[0, ["status", "loglik"]] = "not optimal", fit.loglik + 2.5
    assert "did not converge reached a log-likelihood 2.50 higher" in str(fit.summary())


def test_initial_values_are_tried(sp500, sp500_fit):
    fit = dd.DDMS(sp500).fit(search={"starts": 1}, initial=sp500_fit.params)
    assert "given" in set(fit.starts["origin"])
    assert fit.loglik > sp500_fit.loglik - 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_search_coordinates_invert_and_have_exact_gradients(seed):
    spec, _, y, covariates = random_model(seed, n=150)
    model = dd.DDMS(y, spec=spec, **covariates)._model
    space = problem_of(model).space
    point = space.random_points(np.random.default_rng(0), 1)
    np.testing.assert_allclose(space.to_points(space.to_vectors(point)), point)
    numeric = central_differences(lambda x: space.loglik(x)[0][0], point)
    np.testing.assert_allclose(space.loglik(point)[1], numeric, rtol=1e-5, atol=1e-4)


def test_the_ranking_crosses_the_same_random_vectors_with_a_grid_of_lambda(sp500):
    general, logit = (
        problem_of(Model.checked(dd.Spec(link=link), sp500)) for link in ("aranda-ordaz", "logit")
    )
    drawn = general.space.random_points(np.random.default_rng(0), 100)
    np.testing.assert_array_equal(drawn, logit.space.random_points(np.random.default_rng(0), 100))
    points, loglik = general.space.cross_with_lams(drawn, LAMBDA_GRID)
    assert loglik.shape == (100, 100)
    np.testing.assert_allclose(LAMBDA_GRID, 0.1 * np.arange(1, 101))
    for row, column in [(0, 0), (57, 31), (99, 99)]:
        vector = general.to_user(general.space.to_vectors(points[row, [column]]))[0]
        params = pd.Series(vector, general.user_terms.labels)
        assert params["lam"] == pytest.approx(LAMBDA_GRID[column])
        expected = dd.DDMS(sp500).loglik(params)
        assert loglik[row, column] + general.log_jacobian == pytest.approx(expected)
