"""A fit, its average over τ and a posterior offer the same, and a stack is saved as they are."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from tests.posteriors import posterior, series

pytestmark = pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")


@cache
def auto_fit():
    return dd.DDMS(series(), "auto", "logit", scale="switching", tau_range=(1, 8)).fit()


RESULTS = {"fit": auto_fit, "averaged": lambda: auto_fit().averaged(), "posterior": posterior}


@pytest.fixture(params=RESULTS)
def result(request):
    return RESULTS[request.param]()


def answers(result):
    tables = [result.probabilities(), result.current_spell(), result.regime_paths(5)]
    return [*tables, result.forecast(2, paths=1000), result.regime_table(), result.params]


def test_it_is_the_same_after_saving_and_after_pickling(result, tmp_path):
    result.save(tmp_path / "result.nc")
    for copy in (dd.load(tmp_path / "result.nc"), pickle.loads(pickle.dumps(result))):
        assert type(copy) is type(result) and repr(copy) == repr(result)
        for theirs, ours in zip(answers(copy), answers(result), strict=True):
            assert theirs.equals(ours)


def test_its_regimes_paths_and_current_spell_agree_with_its_probabilities(result):
    smoothed = result.probabilities()
    assert (result.regimes() == smoothed.idxmax(axis=1)).mean() > 0.95
    # With 2,000 paths, a probability has a standard error of at most 0.011.
    assert result.regime_paths(2000).mean(axis=1).tolist() == pytest.approx(smoothed[1], abs=0.05)
    assert result.current_spell()["probability"].tolist() == pytest.approx(smoothed.iloc[-1])


def test_an_update_keeps_its_parameters_and_is_bayes_rule_for_each_vector(result):
    later = result.update(4.0)
    assert type(later) is type(result) and later.params.equals(result.params)
    assert later.y.iloc[-1] == 4.0 and later.n_estimated == len(result.y)
    predicted = later.probabilities("predicted").iloc[-1, 1]
    assert predicted == pytest.approx(result.forecast(1)["regime_1"].item())
    assert later.probabilities("filtered").iloc[-1, 1] > predicted
    assert "1 period(s) were added" in " ".join(later.notes)


def test_its_summary_has_the_regimes_and_the_current_spell(result):
    summary = result.summary()
    assert list(summary.tables["Regimes"]) == ["regime 0", "regime 1"]
    assert sum(finding.startswith("At the end (2021-02-23)") for finding in summary.findings) == 1
    assert "volatility" in summary.as_latex()


def test_it_draws_every_shared_figure(result):
    for name in ("", "_probabilities", "_volatility", "_stay", "_spells", "_residuals"):
        assert getattr(result, f"plot{name}")().axes[0].lines or name == "_residuals"
    assert result.plot_forecast(2, paths=100).axes


def test_plumbing_works_but_is_not_offered(result):
    assert result.outlook.last.sum(axis=1) == pytest.approx(1)
    for owner in (result, type(result), dd.Stack):
        assert callable(owner.from_saved)
        assert not {"outlook", "forecast_state", "from_saved"} & set(dir(owner))


def test_an_average_is_the_weighted_mean_of_the_fits_at_each_tau():
    averaged = auto_fit().averaged()
    model = dd.DDMS(series(), "auto", "logit", scale="switching", tau_range=(1, 8))
    fits = [model.fix(params) for _, params in averaged.params.iterrows()]
    for method in ("probabilities", "pit", "spell_lengths", "fitted_mean"):
        by_tau = [getattr(fit, method)().to_numpy() for fit in fits]
        expected = np.tensordot(averaged.weights, by_tau, axes=1)
        np.testing.assert_allclose(getattr(averaged, method)(), expected, atol=1e-10)
    volatilities = [fit.regime_table().loc["volatility", "estimate"] for fit in fits]
    expected = averaged.weights.to_numpy() @ volatilities
    assert averaged.regime_table().loc["volatility", "estimate"].tolist() == pytest.approx(expected)


def test_an_average_says_what_was_held():
    model = dd.DDMS(series(), "auto", "logit", scale="switching", tau_range=(1, 3))
    averaged = model.fit(fixed={"sigma[0]": 0.4}).averaged()
    assert averaged.held.to_dict() == {"sigma[0]": 0.4}
    assert (averaged.params["sigma[0]"] == 0.4).all()
    assert "Held fixed: sigma[0] = 0.4." in averaged.notes


def test_a_stack_is_the_same_after_saving_and_after_pickling(tmp_path):
    stack = dd.Stack({("logit", 8): posterior(link="logit"), 8: posterior()}).update(1.0)
    stack.save(tmp_path / "stack.nc")
    for copy in (dd.load(tmp_path / "stack.nc"), pickle.loads(pickle.dumps(stack))):
        assert list(copy.posteriors) == list(stack.posteriors)
        pd.testing.assert_frame_equal(copy.table, stack.table)
        assert copy.forecast(2, paths=1000).equals(stack.forecast(2, paths=1000))
        assert str(copy.summary(0)) == str(stack.summary(0))
        assert copy.posteriors[8].idata.equals(stack.posteriors[8].idata)


def test_the_command_takes_a_saved_average_and_a_saved_stack(run):
    averaged = auto_fit().averaged()
    averaged.save("averaged.nc")
    (row,) = json.loads(run("forecast averaged.nc --horizon 1 --json").out)["forecasts"]
    assert row["variance"] == pytest.approx(averaged.forecast(1)["variance"].item())

    stack = dd.Stack({"logit": posterior(link="logit"), "ao": posterior()})
    stack.save("stack.nc")
    assert str(stack.summary(1)) in run("compare stack.nc --horizon 1").out
    assert "use ddms compare" in run("forecast stack.nc", status=2).err
