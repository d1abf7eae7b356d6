import numpy as np
import pymc as pm
import pytest

import ddms_bayes as dd
from ddms_bayes.mle.search import paper
from ddms_bayes.mle.search.paper import BoxSearch, near_box, reciprocal_condition
from ddms_bayes.terms.assembly import terms_of
from tests.reference import VOLATILITY, Dense, appendix_a


def rcond(spec, vector):
    return reciprocal_condition(terms_of(spec), vector, np.zeros(1))


def test_it_stops_at_the_first_start_that_passes(sp500, sp500_fit):
    fit = dd.DDMS(sp500, link="logit").fit(strategy="paper")
    assert fit.converged
    assert list(fit.starts["status"] == "maximum") == [False] * (len(fit.starts) - 1) + [True]
    assert dd.DDMS(sp500, link="logit").score(fit.params).abs().max() < 0.01
    assert fit.loglik <= sp500_fit.loglik


@pytest.mark.parametrize(("shift", "radius"), [(0.3, 1), (1.5, 2), (3.0, 10)])
def test_the_box_widens_only_as_far_as_it_must(sp500, shift, radius):
    model = dd.DDMS(sp500, tau=1, link="logit")
    best = model.fit(search={"starts": 10})
    start = best.params
    start["gamma1[0]"] -= shift
    fit = model.fit(strategy="paper", initial=start)
    assert list(fit.starts["radius"]) == [radius]
    assert fit.loglik == pytest.approx(best.loglik, abs=1e-6)


def test_the_third_box_is_wider_only_where_the_second_was_touched(sp500, monkeypatch):
    widths, maximise = [], BoxSearch.maximise

    def spy(space, point, lower, upper):
        widths.append((upper - lower) / 2)
        return maximise(space, point, lower, upper)

    model = dd.DDMS(sp500, tau=1, link="logit")
    start = model.fit(search={"starts": 10}).params
    start["gamma1[0]"] -= 3
    monkeypatch.setattr(BoxSearch, "maximise", spy)
    model.fit(strategy="paper", initial=start)
    np.testing.assert_allclose(widths, [[1, 1, 1, 1], [2, 2, 2, 2], [2, 2, 10, 2]])


def test_failure_of_every_start_is_reported(sp500):
    with pytest.warns(dd.ConvergenceWarning, match="failed.*side of its widest box"):
        fit = dd.DDMS(sp500).fit(
            strategy="paper", search={"starts": 3, "radii": (0.01, 0.02, 0.03)}
        )
    assert not fit.converged
    assert len(fit.starts) == 3
    with pytest.raises(dd.FitError, match="no profile"):
        fit.profile()


def test_the_condition_number_is_that_of_the_appendix_matrix():
    a = appendix_a(Dense([0.0], 6, VOLATILITY, "logit").matrix)
    ours = rcond(dd.Spec(6, "logit"), np.concatenate(list(VOLATILITY.values())))
    assert ours[0] == pytest.approx(1 / np.linalg.cond(a.T @ a))


def test_the_constraint_holds_where_the_maximum_would_break_it(sp500, monkeypatch):
    model = dd.DDMS(sp500, tau=1, link="logit")
    free = model.fit(strategy="paper")
    limit = 3 * rcond(model.spec, free.params.to_numpy())[0]
    monkeypatch.setattr(paper, "SMALLEST_RCOND", limit)
    bound = model.fit(strategy="paper")
    assert bound.converged
    assert rcond(model.spec, bound.params.to_numpy())[0] == pytest.approx(limit, rel=1e-3)
    assert bound.loglik < free.loglik - 0.1


def test_proximity_is_relative_and_guards_an_estimate_of_zero():
    estimate, start = np.array([5.0, 5.0, 0.0, 0.0]), np.array([4.04, 4.06, 1.0, 0.5])
    assert list(near_box(estimate, start, np.ones(4), 0.01)) == [True, False, True, False]


@pytest.mark.parametrize("backend", ["numba", pytest.param("scan", marks=pytest.mark.slow)])
def test_find_map_climbs_from_the_ranked_starts_within_each_box(sp500, monkeypatch, backend):
    calls, find_map = [], pm.find_MAP

    def spy(**arguments):
        end = find_map(**arguments)
        calls.append((arguments, end))
        return end

    monkeypatch.setattr(pm, "find_MAP", spy)
    # The search works on the series at unit size, so give it one.
    y = sp500[-300:] / np.sqrt((sp500[-300:] ** 2).mean())
    model = dd.DDMS(y, tau=3, link="logit", backend=backend)
    fit = model.fit(strategy="paper", fixed={"gamma2[0]": 0})
    assert fit.converged
    assert len(calls) >= len(fit.starts)

    def loglik(point):
        named = {name: point[name] for name in ("omega", "zeta", "gamma1")}
        return model.loglik(named | {"gamma2": [0, *point["gamma2"]]})

    arguments, end = calls[0]
    assert [rv.name for rv in arguments["model"].free_RVs] == ["omega", "zeta", "gamma1", "gamma2"]
    assert arguments["method"] == "SLSQP"
    assert loglik(end) > loglik(arguments["initvals"]) + 1
    moves = np.concatenate([end[name] - start for name, start in arguments["initvals"].items()])
    assert abs(moves).max() <= 1 + 1e-9
    assert loglik(calls[-1][1]) == pytest.approx(fit.loglik, abs=1e-6)
