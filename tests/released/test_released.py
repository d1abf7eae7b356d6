"""Earlier releases' interface, numbers and files still hold."""

import json
import shutil

import numpy as np
import pytest

import ddms_bayes as dd
from tests.released import cases, interface

RECORDED = json.loads((cases.FIXTURES / "results_v1.json").read_text())


@pytest.mark.parametrize(("spec", "params"), cases.MODELS, ids=[str(m[0]) for m in cases.MODELS])
def test_results_at_fixed_parameters_are_unchanged(spec, params):
    found = cases.numbers(spec, params)
    for name, values in RECORDED["numbers"][str(spec)].items():
        assert found[name] == pytest.approx(values, rel=1e-8, abs=1e-9, nan_ok=True), name


def test_the_first_releases_names_arguments_and_flags_are_still_there():
    for name, arguments in RECORDED["interface"].items():
        if ".rv_" in name or name.startswith("DDMSDistribution"):
            # The first are PyMC's hooks, which only it calls. The next test holds the second.
            continue
        arguments = [each for each in arguments if each not in ("kwargs", "options")]
        # That record has no defaults, and writes **choices as an ordinary argument.
        now = [each.partition("=")[0].removeprefix("**") for each in interface.entry(name)]
        assert interface.breaks(arguments, now) == [], name


def test_every_name_argument_flag_and_default_of_the_last_release_is_still_there():
    recorded = json.loads(interface.RECORD.read_text())
    for name, released in recorded.items():
        now = interface.entry(name)
        assert interface.breaks(released, now) + interface.newly_required(released, now) == [], name


@pytest.mark.parametrize(
    ("now", "is_broken"),
    [
        (["y", "tau=5", "more=1", "*seed=0", "*paths=None"], False),
        (["y=None", "tau=5", "seed=0"], False),
        (["y", "tau=6", "*seed=0"], True),
        (["y", "tau", "*seed=0"], True),
        (["y", "*tau=5", "*seed=0"], True),
        (["tau=5", "y", "*seed=0"], True),
        (["y", "tau=5"], True),
        (["y", "tau=5", "*seed=0", "*paths"], True),
    ],
)
def test_what_counts_as_a_break(now, is_broken):
    released = ["y", "tau=5", "*seed=0"]
    found = interface.breaks(released, now) + interface.newly_required(released, now)
    assert bool(found) == is_broken


@pytest.fixture
def checkpoint(tmp_path, monkeypatch):
    def run_again(*arguments, **options):
        raise pytest.fail.Exception("finished work was run again")

    monkeypatch.setattr("ddms_bayes.support.parallel._run", run_again)
    return shutil.copytree(cases.FIXTURES / "checkpoints_v1", tmp_path / "old")


def test_a_backtest_resumes_from_an_old_checkpoint(checkpoint):
    result = cases.run_backtest(checkpoint / "backtest")
    assert result.forecasts.to_numpy().tolist() == RECORDED["backtest"]


def test_an_old_checkpoint_gives_the_probabilities_at_its_estimates(checkpoint):
    result = cases.run_backtest(checkpoint / "backtest")
    for day, (origin, params) in enumerate(result.estimates("bare").iterrows()):
        fixed = dd.DDMS(result.y.loc[:origin], 3, "logit").fix(params.drop("loglik"))
        expected = fixed.forecast(1)["regime_1"].item()
        assert result.probabilities("bare")[1].iloc[day] == pytest.approx(expected)
    assert result.probabilities("msgarch").notna().all(axis=None)


def test_a_half_finished_checkpoint_without_probabilities_ends_as_a_new_run_does(tmp_path):
    folder = shutil.copytree(cases.FIXTURES / "checkpoints_v3" / "backtest", tmp_path / "old")
    resumed, new = cases.run_regime_backtest(folder), cases.run_regime_backtest(None)
    for name in ("taus", "auto", "msgarch"):
        expected = new.probabilities(name).to_numpy()
        assert resumed.probabilities(name).to_numpy() == pytest.approx(expected, abs=1e-3)


def test_an_old_saved_backtest_says_how_to_get_probabilities(tmp_path):
    dd.load(cases.FIXTURES / "backtest_v1.nc").save(tmp_path / "again.nc")
    for path in (cases.FIXTURES / "backtest_v1.nc", tmp_path / "again.nc"):
        old = dd.load(path)
        assert old.regime_names == {} and old.to_frame().filter(like="regime").columns.empty
        with pytest.raises(dd.errors.SpecError, match="saved without regime probabilities"):
            old.probabilities(next(iter(old.models)))


def test_the_studies_resume_from_old_checkpoints(checkpoint):
    ranks = cases.run_calibration(checkpoint / "calibration").ranks
    assert ranks.to_numpy().tolist() == RECORDED["calibration"]
    cases.run_bull_bear(checkpoint / "bull-bear")
    for table in ("fits.csv", "accuracy.csv"):
        old = cases.FIXTURES / "checkpoints_v1" / "bull-bear" / table
        assert (checkpoint / "bull-bear" / table).read_text() == old.read_text()


def test_an_old_fit_by_the_papers_strategy_opens_whole():
    fit = dd.load(cases.FIXTURES / "paper_fit_v1.nc")
    assert fit.strategy == "paper" and fit.y.equals(cases.Y)
    assert fit.loglik == pytest.approx(fit.starts["loglik"].max())
    assert f"{fit.loglik:.3f}" in str(fit.summary())


def test_an_old_posterior_of_the_transitions_opens_whole():
    post = dd.load(cases.FIXTURES / "transitions_v1.nc")
    assert post.held["nu"] == 6 and post.held["omega[1]"] == 1.5 and np.isnan(post.log_evidence)
    saved = post.idata["log_likelihood_one_step/y"][0, 0].sum().item()
    assert dd.DDMS(post.y, spec=post.spec).loglik(post.params.iloc[0]) == pytest.approx(saved)
    assert "Held at the fit's estimates" in str(post.summary())


def test_results_of_format_2_keep_their_covariates_held_values_and_evidence():
    fit, post = (dd.load(cases.FIXTURES / f"{kind}_v2.nc") for kind in ("fit", "posterior"))
    model = cases.model_of_format_2()
    assert fit.loglik == pytest.approx(model.loglik(fit.params))
    for result in (fit, post):
        assert result.spec == model.spec and result.held["phi.L1"] == 0.1
        assert result.covariates["exog_tvtp"]["x"].equals(cases.X.rename("x"))
    saved = post.idata["log_likelihood_one_step/y"][0, 0].sum().item()
    assert model.loglik(post.params.iloc[0]) == pytest.approx(saved)
    assert post.log_evidence == post.run.evidence["log"] < fit.loglik


@pytest.mark.parametrize("name", ["fit", "posterior", "auto_fit"])
def test_results_of_format_3_know_how_their_data_were_read(name):
    saved = dd.load(cases.FIXTURES / f"{name}_v3.nc")
    result = saved.update(cases.market_file(cases.MARKET[-1:]))

    whole = cases.models_of_format_3(cases.MARKET)[name]
    params = saved.params.iloc[0] if name == "posterior" else saved.params
    assert result.y.index.equals(whole.y.index)
    assert result.y.to_numpy() == pytest.approx(whole.y.to_numpy())
    if name != "auto_fit":
        assert result.spec == whole.spec and result.spec.age == "log"
        expected = whole.fix(params).covariates["exog_scale"].to_numpy()
        assert result.covariates["exog_scale"].to_numpy() == pytest.approx(expected)
    assert result.forecast(1)["variance"].item() > 0


def test_a_fit_of_format_3_keeps_its_profile_of_tau():
    fit = dd.load(cases.FIXTURES / "auto_fit_v3.nc")
    profile = fit.tau_profile()
    assert list(profile.index) == [2, 3, 4, 5, 6] and profile["weight"].sum() == pytest.approx(1)
    # The file holds the log-likelihood that its own release computed.
    assert fit.loglik == pytest.approx(profile.at[fit.spec.tau, "loglik"])
    later = fit.update(cases.market_file(cases.MARKET[-1:]))
    assert later.averaged().forecast(1)["origin"].item() == cases.MARKET.index[-1]


@pytest.mark.filterwarnings("ignore:The regimes could not be matched")
@pytest.mark.parametrize("name", ["averaged", "stack"])
def test_results_of_format_4_take_in_their_composites_levels(name):
    recorded = json.loads((cases.FIXTURES / "results_v4.json").read_text())
    saved = dd.load(cases.FIXTURES / f"{name}_v4.nc")
    assert cases.next_month(saved) == pytest.approx(recorded[name])


@pytest.mark.parametrize("name", ["fit", "posterior"])
def test_panels_of_format_4_give_their_forecasts(name):
    recorded = json.loads((cases.FIXTURES / "panels_v4.json").read_text())
    saved = dd.load(cases.FIXTURES / f"panel_{name}_v4.nc")
    assert cases.panel_answers(saved) == pytest.approx(recorded[name], rel=1e-5)
