import signal
from itertools import count

import numpy as np
import pytest
from scipy import stats

import ddms_bayes as dd
from ddms_bayes.bayes.density import Density
from ddms_bayes.bayes.samplers import settings
from tests.posteriors import SMALL, SPEC, draw_posterior, series


@pytest.fixture(scope="module")
def two_parameters():
    """A posterior over two stay probabilities, and its moments by quadrature."""
    model = dd.DDMS(series().iloc[:80], tau=1, link="logit", scale="switching")
    held = {"sigma": [0.4, 2.0], "gamma2": [0.0, 0.0]}
    stay = (np.arange(60) + 0.5) / 60
    logits = np.log(stay / (1 - stay))
    loglik = np.array([[model.loglik(held | {"gamma1": [a, b]}) for b in logits] for a in logits])
    weight = np.exp(loglik - loglik.max()) * np.outer(*[stats.beta(2, 1).pdf(stay)] * 2)
    margins = np.array([weight.sum(axis=1), weight.sum(axis=0)]) / weight.sum()
    mean = margins @ stay
    return model, model.fix(held | {"gamma1": [0, 0]}), mean, np.sqrt(margins @ stay**2 - mean**2)


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_draws_agree_with_quadrature(two_parameters, sampler, monkeypatch):
    if sampler == "nutpie":
        pytest.importorskip("nutpie")
    else:
        monkeypatch.setattr(settings, "find_spec", lambda name: None)
    model, fit, mean, sd = two_parameters
    post = model.sample(600, 200, 2, over="transitions", fit=fit, cores=1, progress=False)
    table = post.estimates().loc[["stay_first[0]", "stay_first[1]"]]
    assert post.run.sampler == sampler
    assert (abs(table["mean"] - mean) < 4 * sd / np.sqrt(table["ess_bulk"])).all()
    np.testing.assert_allclose(table["sd"], sd, rtol=0.15)


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("sampler", ["auto", "pymc"])
def test_the_seed_fixes_the_draws_whatever_the_cores(sampler):
    model = dd.DDMS(series().iloc[:60], spec=SPEC, tau=1)
    options = SMALL | {"draws": 15, "tune": 15, "chains": 3, "sampler": sampler}
    first, again, other = (
        draw_posterior(model, **options | {"seed": seed, "cores": cores}).params
        for seed, cores in [(3, 1), (3, 2), (4, 1)]
    )
    assert first.equals(again)
    assert not first.equals(other)
    assert not first.loc[0].equals(first.loc[1])


def test_asking_for_nutpie_without_it_names_the_extra(monkeypatch):
    monkeypatch.setattr(settings, "find_spec", lambda name: None)
    with pytest.raises(dd.SpecError, match="nuts extra"):
        dd.DDMS(series()).sample(sampler="nutpie")


@pytest.mark.parametrize("sampler", ["auto", "pymc"])
def test_ctrl_c_stops_the_sampler(sampler, monkeypatch):
    calls, evaluate = count(), Density.__call__

    def interrupted(self, point):
        if next(calls) == 200:
            signal.raise_signal(signal.SIGINT)
        return evaluate(self, point)

    monkeypatch.setattr(Density, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        dd.DDMS(series().iloc[:60], tau=1).sample(20_000, 200, 3, sampler=sampler, cores=1)
    assert next(calls) < 20_000
