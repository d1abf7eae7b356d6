import arviz as az
import numpy as np
import pytest
from scipy.special import logsumexp

import ddms_bayes as dd
from ddms_bayes.bayes import compare
from ddms_bayes.prediction.filtered import filter_of
from tests.posteriors import SMALL, SPEC, TRUTH, draw_posterior, posterior, series

pytestmark = pytest.mark.filterwarnings("ignore:.*Pareto")
TINY = SMALL | {"draws": 10, "tune": 20}
# Not scaled to the data, so that every refit has the same priors.
PRIORS = {"sd": {"dist": "LogNormal", "mu": 0, "sigma": 1, "lower": 0.05}}


def sample_short(y):
    model = dd.DDMS(y, spec=SPEC, tau=1)
    return draw_posterior(model, priors=PRIORS, **SMALL | {"draws": 500, "tune": 150})


def refit_score(y, known, given):
    """log p(the values in y beyond those ``given`` | ``known``) by a real refit, and its error."""
    refit = sample_short(known)
    full, part = (filter_of(refit._terms, np.c_[x]) for x in (y, given))
    gains = np.array(
        [full(x).loglik_obs.sum() - part(x).loglik_obs.sum() for x in refit.params.to_numpy()]
    )
    density = np.exp(gains).reshape(2, -1)
    return logsumexp(gains) - np.log(1000), az.mcse(density) / density.mean()


def test_psis_loo_agrees_with_real_refits():
    y = series().iloc[:40]
    loo = az.loo(sample_short(y).idata, pointwise=True)
    # The hardest observation to predict, and some in between.
    for t in sorted({int(loo.elpd_i.argmin("time")), 0, 13, 26, 39}):
        without = y.mask(y.index == y.index[t])
        exact, error = refit_score(y, without, without)
        # The importance-sampling estimate has an error too, of the same order.
        assert float(loo.elpd_i[t]) == pytest.approx(exact, abs=4 * np.sqrt(2) * error)


@pytest.mark.filterwarnings("ignore:.*refit.s. of 'short' had problems")
def test_leave_future_out_agrees_with_real_refits(monkeypatch):
    y = series().iloc[:46]
    seen = []

    def refit(model, **options):
        seen.append(model.data.y)
        return sample_short(model.data.y)

    monkeypatch.setattr(compare, "draw_posterior", refit)
    score = compare._Refits("short", sample_short(y), cores=1, progress=False).score(6, 1)
    assert seen[0].equals(y.iloc[:38])
    assert score.elpd_i["time"].to_index().equals(y.dropna().index[-6:])
    for k, t in [(2, 42), (5, 45)]:
        exact, error = refit_score(y.iloc[: t + 1], y.iloc[:t], y.iloc[:t])
        assert float(score.elpd_i[k]) == pytest.approx(exact, abs=4 * np.sqrt(2) * error)


def test_loo_prefers_duration_dependence_where_it_is_strong():
    posteriors = {"none": posterior(tau=1), ("tau", 8): posterior()}
    table = dd.compare(posteriors)
    assert list(table.index) == [("tau", 8), "none"]
    assert table["elpd_diff"].iloc[1] < -2 * table["dse"].iloc[1]
    theirs = az.compare({str(k): post.idata for k, post in posteriors.items()}, round_to="none")
    for column in ("elpd", "se", "elpd_diff", "dse", "weight"):
        np.testing.assert_allclose(table[column], theirs[column], atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.iloc[1:], "300 periods against 299"),
        (lambda y: y / 100, "different data.*same units"),
        (lambda y: y.mask(y.index == "2020-06-01"), "against nan at 2020-06-01"),
    ],
)
def test_different_data_are_refused(change, message):
    other = draw_posterior(dd.DDMS(change(series()), spec=SPEC), **TINY)
    for function in (dd.compare, dd.compare_future, dd.Stack):
        with pytest.raises(dd.DataError, match=message):
            function({"a": posterior(), "b": other})


def test_anything_but_posteriors_is_refused():
    with pytest.raises(dd.SpecError, match="two or more"):
        dd.compare({"a": posterior()})
    with pytest.raises(dd.SpecError, match="'b' is a Fit"):
        dd.compare({"a": posterior(), "b": dd.DDMS(series(), spec=SPEC).fix(TRUTH)})


def test_a_doubtful_score_is_named():
    model = dd.DDMS(series(), spec=SPEC)
    held = draw_posterior(model, over="transitions", fit=model.fix(TRUTH), **TINY | {"draws": 20})
    with pytest.warns(dd.SamplingWarning) as caught:
        dd.compare({"a": posterior(), "held": held})
    text = " ".join(str(warning.message) for warning in caught)
    assert "'held' holds parameters" in text and "In model 'held'" in text


def test_a_stack_forecasts_by_the_mixture_of_its_models():
    posteriors = {"a": posterior(), "b": posterior(tau=1)}
    table = dd.compare(posteriors).assign(weight=[0.7, 0.3])
    stack, new = dd.Stack(posteriors, table), [0.3, -2.5]
    for mixed, parts in [
        (stack, posteriors.values()),
        (stack.update(new), [post.update(new) for post in posteriors.values()]),
    ]:
        a, b = (post.forecast(3) for post in parts)
        for name in ("variance", "regime_1"):
            np.testing.assert_allclose(mixed.forecast(3)[name], 0.7 * a[name] + 0.3 * b[name])
    with pytest.raises(dd.DataError, match="updated with different data"):
        dd.Stack(posteriors | {"a": posterior().update(new)}, table)
    with pytest.raises(dd.SpecError, match="table must be"):
        dd.Stack(posteriors, table.iloc[:1])
    with pytest.raises(dd.SpecError, match="No model in this stack has exog"):
        stack.update(new, exog=[1.0, 2.0])
    with pytest.raises(dd.SpecError, match="by must be"):
        stack.summary(0, by="loo")
