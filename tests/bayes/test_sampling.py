import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.terms.assembly import terms_of
from tests.posteriors import SMALL, SPEC, TRUTH, draw_posterior, posterior, series
from tests.reference import Dense, stationary

TINY = SMALL | {"draws": 20, "tune": 40}


def test_the_truth_is_recovered_and_the_chains_agree():
    draws, truth = posterior().params, terms_of(SPEC).to_vector(TRUTH)
    assert (
        ((draws.min() < truth) & (truth < draws.max())).loc[["sigma[0]", "sigma[1]", "lam"]].all()
    )
    assert (draws[["gamma2[0]", "gamma2[1]"]] < 0).all(axis=None)
    assert posterior().estimates()["r_hat"].max() < 1.05


@pytest.mark.parametrize(
    ("choices", "sampled", "held"),
    [
        ({"tau": 1}, "omega gamma1 sd_first stay_first", "zeta gamma2 lam"),
        ({"tau": 2, "scale": "switching"}, "sigma gamma1 gamma2 stay_first stay_last", "lam"),
        (
            {"link": "cloglog", "mean": "switching", "scale": "constant", "dist": "t"},
            "mu sigma gamma1 gamma2 nu stay_first stay_last",
            "",
        ),
        (
            {"mean": "constant"},
            "mu omega zeta gamma1 gamma2 lam sd_first sd_last stay_first stay_last",
            "",
        ),
    ],
)
def test_each_kind_of_model_reports_its_parameters_under_one_labelling(choices, sampled, held):
    post = draw_posterior(dd.DDMS(series().iloc[:100] / 100, **choices), **TINY)
    assert list(post.idata["posterior"].data_vars) == sampled.split()
    assert list(post.idata.get("constant_data", [])) == held.split()
    assert post.idata["posterior/gamma1"].dims == ("chain", "draw", "regime")
    for vector in post.params.to_numpy()[::5]:
        dense = Dense([0.0], post.spec.tau, terms_of(post.spec).to_dict(vector), post.spec.link)
        rank = dense.mean if post.spec.scale == "constant" else dense.sd**2
        shares = stationary(dense.matrix).reshape(2, -1)
        assert np.diff(np.average(rank.reshape(2, -1), axis=1, weights=shares)) >= 0
    assert all(f"{name} = " in repr(post.summary()) for name in held.split())


def test_sampling_the_transitions_holds_the_rest_at_the_mle():
    model = dd.DDMS(series(), spec=SPEC)
    post = draw_posterior(model, over="transitions", **TINY)
    expected = model.fit(seed=0, progress=False).params[["sigma[0]", "sigma[1]"]]
    pd.testing.assert_series_equal(post.held, expected, check_names=False)
    assert (post.params[expected.index] == expected).all(axis=None)
    assert "sigma" not in post.draws and post.params["lam"].std() > 0


def test_a_replaced_prior_is_used_and_an_idle_one_is_mentioned(capsys):
    priors = {
        "lam": {"dist": "LogNormal", "mu": 2, "sigma": 0.01},
        "nu": {"dist": "HalfCauchy", "beta": 9},
    }
    post = draw_posterior(dd.DDMS(series(), spec=SPEC), priors=priors, **TINY)
    np.testing.assert_allclose(np.log(post.params["lam"]), 2, atol=0.05)
    assert post.priors["lam"] == priors["lam"]
    assert "prior is ignored: nu" in capsys.readouterr().err


def test_a_short_run_warns_and_says_what_to_do():
    with pytest.warns(dd.SamplingWarning, match="Raise draws|post.modes"):
        dd.DDMS(series(), spec=SPEC).sample(**TINY)


def test_stale_prices_are_reported():
    y = series().where(np.arange(300) % 30 > 10, 0.0)
    with pytest.warns(dd.DataWarning, match="exactly zero"):
        post = draw_posterior(dd.DDMS(y, spec=SPEC, tau=1), **TINY)
    assert any("Mark stale prices" in problem for problem in post.problems)


def test_priors_in_the_wrong_order_are_reported():
    def cautions(centres):
        priors = {"sd": {"dist": "LogNormal", "mu": centres, "sigma": 0.3, "lower": 0.01}}
        return draw_posterior(dd.DDMS(series(), spec=SPEC), priors=priors, **TINY).run.cautions

    assert cautions([-1, 1]) == []
    assert "another's prior" in cautions([1, -1])[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be an integer"),
        ({"tune": 1.5}, "tune must be an integer"),
        ({"chains": 0}, "chains must be an integer"),
        ({"seed": -1}, "seed must be an integer"),
        ({"cores": 0}, "cores must be an integer"),
        ({"over": "lam"}, "over must be one of"),
        ({"sampler": "gibbs"}, "sampler must be one of"),
        ({"target_accept": 1}, "target_accept must be a number between"),
        ({"priors": {"omega": {}}}, "no prior on 'omega'"),
        ({"draws": 10**6}, "past the limit"),
        ({"fit": TRUTH}, "only with over='transitions'"),
        ({"fit": TRUTH, "over": "transitions"}, r"what model.fit\(\) returns"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(dd.DDMSError, match=message):
        dd.DDMS(series(), spec=SPEC).sample(**options)


def test_the_wrong_fit_and_a_short_series_are_refused():
    fit = dd.DDMS(series(), spec=SPEC).fix(TRUTH)
    with pytest.raises(dd.SpecError, match="another model"):
        dd.DDMS(series(), spec=SPEC, tau=3).sample(over="transitions", fit=fit)
    with pytest.raises(dd.SpecError, match="other data"):
        dd.DDMS(2 * series(), spec=SPEC).sample(over="transitions", fit=fit)
    with pytest.raises(dd.DataError, match="too short"):
        dd.DDMS(series().iloc[:5]).sample()


@pytest.mark.slow
def test_the_scan_backend_samples_the_same_posterior():
    # Rounding sends the two runs' paths apart, so only their distributions can agree.
    y, options = series().iloc[:60], SMALL
    kernel, scan = (
        draw_posterior(dd.DDMS(y, spec=SPEC, backend=backend), **options)
        for backend in ("numba", "scan")
    )
    error = np.hypot(kernel.log_evidence_se, scan.log_evidence_se)
    assert scan.log_evidence == pytest.approx(kernel.log_evidence, abs=4 * error)
    below = (scan.params < kernel.params.median()).mean()
    np.testing.assert_allclose(below, 0.5, atol=0.15)


@pytest.mark.slow
def test_other_families_of_prior_compile_and_bound_the_draws():
    priors = {
        "mu": {"dist": "StudentT", "nu": 4, "sigma": 1, "upper": 0},
        "sd": {"dist": "HalfStudentT", "nu": 4, "sigma": 2},
        "stay_first": {"dist": "LogitNormal", "mu": 2, "sigma": 1},
        "stay_last": {"dist": "Uniform", "lower": 0.3, "upper": 0.4},
        "lam": {"dist": "Gamma", "mu": 2, "sigma": 1, "upper": 3},
    }
    post = draw_posterior(dd.DDMS(series(), spec=SPEC, mean="constant"), priors=priors, **SMALL)
    assert post.draws["mu"].max() < 0 and post.draws["lam"].max() < 3
    assert 0.3 < post.draws["stay_last"].min() < post.draws["stay_last"].max() < 0.4
    np.testing.assert_allclose(post.draws["sigma"].mean(["chain", "draw"]), TRUTH["sigma"], 0.2)
