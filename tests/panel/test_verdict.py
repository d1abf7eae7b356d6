"""The verdict on panels. `ddms study verdict` measures its error rates."""

import numpy as np
import pytest

import ddms_bayes as dd
from ddms_bayes.mle.verdict.panel_pvalue import _score_statistic
from ddms_bayes.studies.duration import panels

SPEC = dd.Spec(tau=8, link="logit", mean="switching", scale="constant")


def judge(table, **options):
    fit = dd.Panel(table, spec=SPEC, **options).fit(progress=False)
    return fit, fit.duration_verdict(bootstrap=19, workers=1, progress=False)


def pooled_ratio(fit, table):
    return 2 * (fit.loglik - dd.Panel(table, spec=SPEC, tau=1).fit(progress=False).loglik)


def regimes_of_length(lengths):
    return np.resize([-2.0, 2.0], len(lengths)).repeat(lengths)


def test_it_finds_durations():
    _, verdict = judge(panels.WITH_DURATIONS["panel-ageing"](np.random.default_rng(0)))
    assert (verdict.matters, verdict.parts, verdict.pvalue) == (True, ("stay",), 0.05)


def test_it_says_when_series_only_differ_in_persistence():
    rng = np.random.default_rng(0)
    paths = [regimes_of_length(rng.geometric(p, 200))[:200] for p in [0.04, 0.5] * 3]
    table = np.transpose(paths) + rng.normal(size=(200, 6))
    fit, verdict = judge(table)
    assert pooled_ratio(fit, table) > 20
    assert not verdict.matters
    assert "They differ in persistence" in verdict.sentence


def test_it_says_when_series_only_share_a_cycle():
    rng = np.random.default_rng(0)
    path = regimes_of_length(rng.geometric(0.15, 100))[:200]
    table = path[:, None] + rng.normal(size=(200, 16))
    fit, verdict = judge(table)
    assert pooled_ratio(fit, table) > 6
    assert not verdict.matters
    assert "move together" in verdict.sentence
    assert "persistence" not in verdict.sentence


def test_it_finds_each_series_own_season_and_gives_its_columns():
    table = panels.own_seasons(np.random.default_rng(0)).iloc[:120, :4]
    fit, verdict = judge(table)
    assert not verdict.matters
    assert "season" in verdict.sentence
    with_season = dd.Panel(table, spec=verdict.best_without, **verdict.covariates)
    assert with_season.fit(progress=False).loglik > fit.loglik + 10


def test_a_slope_with_no_scores_is_not_taken_for_its_bias():
    """A regime that never lasts has such a slope, in all but the odd simulated panel."""
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(20, 1))
    simulated = rng.normal(size=(20, 1)) / 5
    usual = _score_statistic(scores, simulated)
    with_empty = _score_statistic(np.c_[scores, np.zeros(20)], np.c_[simulated, np.eye(20)[0]])
    assert usual <= with_empty < usual + 2


def test_too_many_series_for_a_verdict_are_refused_at_once():
    table = np.random.default_rng(0).normal(size=(30, 260))
    params = {"mu": [-1, 1], "sigma": 1, "gamma1": [1, 1], "gamma2": [0, 0]}
    fit = dd.Panel(table, spec=SPEC, standardise=False).fix(params)
    with pytest.raises(dd.LimitError, match=r"own gamma1.*limit of 500"):
        fit.duration_verdict()


@pytest.mark.slow
def test_workers_do_not_change_it():
    table = panels.WITH_DURATIONS["panel-opposite"](np.random.default_rng(3))
    fit = dd.Panel(table, spec=SPEC, tau="auto").fit(progress=False)
    one, two = (fit.duration_verdict(bootstrap=19, workers=k, progress=False) for k in (1, 2))
    assert one.to_dict() == two.to_dict()
