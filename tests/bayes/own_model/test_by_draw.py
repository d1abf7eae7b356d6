import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hmmlearn.hmm import GaussianHMM
from scipy import stats

import ddms_bayes as dd
from tests.switching import PYTHON, enumerated_loglik, enumerated_smoothed, path_densities

NAN = np.nan
STAY = np.array([[0.9, 0.4], [0.7, 0.6], [0.3, 0.8]])
Y = np.array([[0.5, 2.5, NAN, 1.2, 0.1, 1.9], [1.5, 0.2, 1.1, NAN, NAN, NAN]])
WIDTHS = [2.0, 1.3]


def posterior(**draws):
    variables = {name: (("chain", "draw"), [values]) for name, values in draws.items()}
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables)})


def densities(y, width):
    """One regime cannot give every value."""
    return np.stack([stats.uniform.pdf(y, 0, width), stats.norm.pdf(y, 1.5)], axis=-1)


def without(y, periods):
    return np.where(np.isin(np.arange(len(y)), periods), NAN, y)


@pytest.fixture(scope="module")
def panel():
    dates = pd.date_range("2020", periods=6)
    with pm.Model(coords={"unit": ["a", "b"], "day": dates, "regime": ["low", "high"]}) as model:
        components = [pm.Uniform.dist(0, pm.HalfNormal("width")), pm.Normal.dist(1.5)]
        dd.RegimeSwitching("y", components, STAY, observed=Y, dims=("unit", "day"))
    return posterior(width=WIDTHS), model


@pytest.mark.parametrize(("kind", "lead"), [("smoothed", 6), ("filtered", 1), ("predicted", 0)])
def test_probabilities_equal_an_enumeration(panel, kind, lead):
    ours = dd.regime_probabilities(*panel, kind=kind)
    assert ours.dims == ("chain", "draw", "unit", "day", "regime")
    assert ours["regime"].values.tolist() == ["low", "high"]
    for draw, unit, t in np.ndindex(2, 2, 6):
        seen = densities(without(Y[unit], range(t + lead, 6)), WIDTHS[draw])
        expected = enumerated_smoothed(seen, STAY)[t]
        np.testing.assert_allclose(ours[0, draw, unit, t], expected, atol=1e-12)


def test_the_most_likely_path_ends_with_its_series(panel):
    ours = dd.regime_probabilities(*panel, kind="viterbi").to_numpy()[0, 0]
    for unit, n in enumerate([6, 3]):
        paths, joint = path_densities(densities(Y[unit, :n], WIDTHS[0]), STAY)
        np.testing.assert_array_equal(ours[unit, :n, 1], paths[joint.argmax()])
        assert np.isnan(ours[unit, n:]).all()


def test_terms_leave_out_one_period_or_one_series(panel):
    def loglik(y):
        return enumerated_loglik(densities(y, WIDTHS[1]), STAY)

    by_period = dd.compute_log_likelihood(*panel)["log_likelihood"]["y"]
    expected = [loglik(Y[i]) - loglik(without(Y[i], t)) for i, t in np.argwhere(~np.isnan(Y))]
    np.testing.assert_allclose(by_period[0, 1], expected)
    assert by_period["y_period_unit"].values.tolist() == list("aaaaabbb")

    by_series = dd.compute_log_likelihood(*panel, by="series")["log_likelihood"]["y"]
    assert by_series.dims == ("chain", "draw", "unit")
    np.testing.assert_allclose(by_series[0, 1], [loglik(y) for y in Y])


def test_a_bivariate_markov_model_equals_hmmlearns():
    peer = GaussianHMM(3, "full")
    peer.startprob_ = np.array([0.2, 0.5, 0.3])
    peer.transmat_ = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6]])
    peer.means_ = np.array([[0.0, 0], [1, 2], [-1, 1]])
    peer.covars_ = np.array([[[1, 0.5], [0.5, 1]], [[2, -0.3], [-0.3, 0.5]], np.eye(2)])
    y, _ = peer.sample(120, random_state=0)
    stay = np.diag(peer.transmat_)
    successor = (peer.transmat_ - np.diag(stay)) / (1 - stay[:, None])
    with pm.Model() as model:
        shift = pm.Flat("shift")
        laws = [pm.MvNormal.dist(peer.means_[k] + shift, peer.covars_[k]) for k in range(3)]
        chain = stay[None], successor, peer.startprob_
        dd.RegimeSwitching("y", laws, *chain, observed=y.reshape(2, 60, 2))

    loglik, smoothed = peer.score_samples(y, [60, 60])
    assert model.compile_logp(mode=PYTHON)({"shift": 0.0}) == pytest.approx(loglik, abs=1e-9)
    ours = dd.regime_probabilities(posterior(shift=[0.0]), model)
    assert ours.dims == ("chain", "draw", "series", "time", "regime")
    np.testing.assert_allclose(ours.to_numpy().reshape(120, 3), smoothed, atol=1e-10)
    path = dd.regime_probabilities(posterior(shift=[0.0]), model, kind="viterbi").argmax("regime")
    np.testing.assert_array_equal(path.to_numpy().ravel(), peer.predict(y, [60, 60]))


def test_a_ddms_distribution_has_the_probabilities_of_a_fit(sp500):
    params = {"gamma1": [2.0, 1.0], "gamma2": [0.1, 0.2]}
    y = sp500.iloc[:50]
    with pm.Model() as model:
        sigma = pm.HalfNormal("scale") * np.array([0.5, 1.5])
        dd.DDMSDistribution("y", tau=3, link="logit", age="log", sigma=sigma, **params, observed=y)
    fit = dd.DDMS(y, tau=3, link="logit", age="log", scale="switching")
    expected = fit.fix(params | {"sigma": [0.5, 1.5]}).probabilities()
    ours = dd.regime_probabilities(posterior(scale=[1.0]), model)
    np.testing.assert_allclose(ours[0, 0], expected)


def test_the_figures_show_the_mean_of_the_draws(panel):
    probabilities = dd.regime_probabilities(*panel)
    with pytest.raises(dd.SpecError, match="Choose one series"):
        dd.plot_regimes(probabilities)
    one = probabilities.sel(unit="a")
    lower = dd.plot_regimes(one, Y[0]).axes[1]
    assert lower.get_ylabel() == "P(high), smoothed"
    np.testing.assert_allclose(lower.lines[0].get_ydata(), one[0, :, :, 1].mean("draw"))

    draws = xr.DataArray([[STAY, STAY / 2]], dims=("chain", "draw", "duration", "regime"))
    line = dd.plot_stay(draws, hazard=True).axes[0].lines[0]
    np.testing.assert_allclose(line.get_xydata(), np.c_[[1, 2, 3], 1 - 0.75 * STAY[:, 0]])
