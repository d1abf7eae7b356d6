import tracemalloc

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pymc.exceptions import ImputationWarning
from scipy import stats
from scipy.special import expit

import ddms_bayes as dd
from tests.switching import (
    assert_frequencies,
    dense_filter,
    enumerated_smoothed,
    path_densities,
    posterior_of,
)

NAN = np.nan
STAY = np.array([[0.9, 0.4], [0.7, 0.6], [0.3, 0.8]])
Y = np.array([[0.5, 2.5, NAN, 1.2, 0.1, 1.9], [1.5, 0.2, 1.1, NAN, NAN, NAN]])
MEANS = np.array([[0.0, 2.0], [0.4, 1.5]])
QUARTERS = pd.period_range("2001Q1", periods=6, freq="Q")


def densities(y, means):
    return stats.norm.pdf(y[:, None], means)


@pytest.fixture(scope="module")
def panel():
    with pm.Model(coords={"regime": ["low", "high"]}) as model:
        mu = pm.Normal("mu", dims="regime")
        parts = [pm.Normal.dist(mu[0]), pm.Normal.dist(mu[1])]
        dd.RegimeSwitching("y", parts, STAY, observed=pd.DataFrame(Y.T, QUARTERS, ["US", "UK"]))
    return dd.Regimes(posterior_of(mu=MEANS), model)


def test_probabilities_are_the_mean_of_an_enumeration_with_the_datas_labels(panel):
    ours = panel.probabilities()
    assert ours.dims == ("series", "time", "regime")
    assert ours.get_index("time").equals(QUARTERS)
    for name, y in zip(["US", "UK"], Y, strict=True):
        expected = np.mean([enumerated_smoothed(densities(y, mu), STAY) for mu in MEANS], axis=0)
        np.testing.assert_allclose(ours.sel(series=name, regime=["low", "high"]), expected)
    np.testing.assert_allclose(panel["UK"].probabilities(), ours[1, :3])


def test_paths_have_their_joint_probabilities_and_the_series_share_a_draw(panel):
    drawn = panel.regime_paths(40_000, seed=1)
    assert drawn.dims == ("draw", "series", "time")
    # The first series' whole path, with the second's first regime.
    expected = 0
    for mu in MEANS:
        _, joint = path_densities(densities(Y[0], mu), STAY)
        other = enumerated_smoothed(densities(Y[1], mu), STAY)[0]
        expected = expected + np.outer(joint / joint.sum(), other).ravel() / len(MEANS)
    code = drawn[:, 0].to_numpy() @ 2 ** np.arange(6, 0, -1) + drawn[:, 1, 0].to_numpy()
    counts = np.bincount(code, minlength=128)
    assert stats.chisquare(counts, expected * counts.sum()).pvalue > 1e-4


def test_each_series_ends_with_its_last_observation(panel):
    current = panel.current_spell()
    for name, y in {"US": Y[0], "UK": Y[1, :3]}.items():
        last = np.mean([dense_filter(densities(y, mu), STAY) for mu in MEANS], axis=0)
        np.testing.assert_allclose(current.loc[name, "probability"], last.reshape(2, 3).sum(axis=1))
    assert panel.spells().groupby("series")["end"].max().to_dict() == {
        "US": QUARTERS[5],
        "UK": QUARTERS[2],
    }
    np.testing.assert_allclose(panel.stay_probabilities(), STAY)
    np.testing.assert_allclose(panel.spell_lengths(3)["spells"][1], [1, 0.4, 0.24])
    with pytest.raises(dd.SpecError, match="'US', 'UK'"):
        panel["FR"]


@pytest.mark.parametrize("stay", [[[0.8, 0.7]], [[0.8, 0.7], [0.9, 0.5]]])
def test_a_chain_with_a_given_start_has_no_spell_older_than_the_sample(stay):
    y = np.array([0.1, 0.9, -0.3, 0.4])
    with pm.Model() as model:
        parts = [pm.Normal.dist(pm.Normal("mu")), pm.Normal.dist(2)]
        dd.RegimeSwitching("y", parts, stay, initial=[0.5, 0.5], observed=y)
    paths, joint = path_densities(densities(y, [0, 2]), np.array(stay), initial=[0.5, 0.5])
    ages = (paths[:, ::-1] == paths[:, -1:]).cumprod(axis=1).sum(axis=1)
    expected = [np.average(ages, weights=joint * (paths[:, -1] == k)) for k in (0, 1)]
    current = dd.Regimes(posterior_of(mu=[0.0]), model).current_spell()
    np.testing.assert_allclose(current["age"], expected)


def test_an_absorbing_regime_lasts_for_ever():
    with pm.Model() as model:
        parts = [pm.Normal.dist(pm.Normal("mu")), pm.Normal.dist(4)]
        dd.RegimeSwitching("y", parts, [[0.9, 1]], initial=[1, 0], observed=[0.0, 0, 4, 4, 4])
    regimes = dd.Regimes(posterior_of(mu=[0.0]), model)
    np.testing.assert_allclose(regimes.current_spell()["remaining"], [9, np.inf])
    assert "will last for ever" in regimes.summary().findings[-1]


def test_stay_that_changes_is_typical_or_at_chosen_data():
    x = np.linspace(-1, 2, 6)
    with pm.Model() as model:
        odds = 1 + pm.Normal("b") * pm.Data("x", x)[:, None, None] * np.array([1, -1])
        parts = [pm.Normal.dist(0), pm.Normal.dist(2)]
        dd.RegimeSwitching("y", parts, pm.math.sigmoid(odds), time_varying=True, observed=Y[1])
    regimes = dd.Regimes(posterior_of(b=[0.5]), model)
    pm.set_data({"x": 9 * x}, model)
    for at, value in [(None, x[:3].mean()), ({"x": 3}, 3)]:
        expected = expit(1 + 0.5 * value * np.array([[1, -1]]))
        np.testing.assert_allclose(regimes.stay_probabilities(at=at), expected)
    with pytest.raises(dd.SpecError, match=r"no such pm\.Data"):
        regimes.stay_probabilities(at={"z": 1})


# Labels

COUNTS = np.random.default_rng(0).poisson(np.repeat([2, 30, 12, 2, 12, 30], 8))
RATES = np.array([2.0, 12, 30]) * np.random.default_rng(1).lognormal(0, 0.03, (12, 3))
STAYS = np.tile([0.9, 0.8, 0.7], (12, 1))


def three_regimes(last=pm.Poisson.dist):
    with pm.Model(coords={"regime": range(3)}) as model:
        rate = pm.LogNormal("rate", dims="regime")
        stay = pm.Beta("stay", 2, 1, dims="regime")
        parts = [pm.Poisson.dist(rate[0]), pm.Poisson.dist(rate[1]), last(rate[2])]
        dd.RegimeSwitching("y", parts, stay[None], observed=COUNTS)
    return model


def shuffled(orders):
    dims = {"rate": ["regime"], "stay": ["regime"]}
    rate, stay = (np.take_along_axis(each, np.array(orders), 1) for each in (RATES, STAYS))
    return posterior_of(dims, rate=rate, stay=stay)


@pytest.mark.parametrize(
    "orders",
    [[[0, 1, 2]] * 9 + [[1, 2, 0]] * 3, [[2, 0, 1]] * 5 + [[1, 2, 0]] * 4 + [[0, 2, 1]] * 3],
    ids=["the commonest stay", "the data decide"],
)
def test_shuffled_labels_give_the_results_of_unshuffled_ones(orders):
    model = three_regimes()
    idata = shuffled(orders)
    ours, plain = dd.Regimes(idata, model), dd.Regimes(shuffled([[0, 1, 2]] * 12), model)
    xr.testing.assert_equal(ours.idata, plain.idata)
    assert not idata.equals(ours.idata)
    for kind in ("smoothed", "filtered"):
        xr.testing.assert_allclose(ours.probabilities(kind), plain.probabilities(kind))
    for table in ("current_spell", "stay_probabilities", "spells", "turning_points"):
        pd.testing.assert_frame_equal(getattr(ours, table)(), getattr(plain, table)())
    assert_frequencies(ours.regime_paths(500)[:, 8] == 2, plain.probabilities()[8, 2].item())
    assert_frequencies(ours.forecast(1, 500)["regime"] == 2, 0.7)
    with pytest.warns(dd.SamplingWarning, match="other labels"):
        dd.regime_probabilities(idata, model)


def test_regimes_of_different_families_keep_their_labels_and_say_so():
    model = three_regimes(last=lambda rate: pm.NegativeBinomial.dist(mu=rate, alpha=50))
    idata = shuffled([[0, 1, 2]] * 6 + [[2, 1, 0]] * 6)
    with pytest.warns(dd.SamplingWarning, match="could not be matched"):
        regimes = dd.Regimes(idata, model)
    xr.testing.assert_equal(regimes.idata, idata)


def test_variables_that_cannot_follow_their_regime_are_named():
    with pm.Model() as model:
        rate = pm.LogNormal("rate", shape=3)
        stay = pm.Beta("shared", 9, 1) * np.ones((1, 3))
        dd.RegimeSwitching("y", [pm.Poisson.dist(r) for r in rate], stay, observed=COUNTS)
    shared = np.random.default_rng(0).beta(9, 1, 15)
    regimes = dd.Regimes(posterior_of(rate=np.r_[RATES, RATES[:3, ::-1]], shared=shared), model)
    assert regimes.probabilities()[0, 0] > 0.99
    assert any("In .idata, rate still" in note for note in regimes.summary().notes)


# Nothing is drawn afresh


def shifted(mu, size):
    return pm.Normal.dist(mu - 1, size=size) + 1


@pytest.mark.parametrize(
    "family",
    [
        lambda mu: pm.Censored.dist(pm.Normal.dist(mu), lower=None, upper=30),
        lambda mu: pm.CustomDist.dist(mu, dist=shifted),
        lambda mu: pm.Mixture.dist([0.3, 0.7], [pm.Normal.dist(mu), pm.Normal.dist(mu)]),
    ],
    ids=["censored", "custom", "mixture"],
)
def test_components_of_any_make_follow_the_draws(family):
    def results(family):
        with pm.Model() as model:
            mu = pm.Normal("mu", 0, 5, shape=2)
            dd.RegimeSwitching("y", [family(mu[0]), family(mu[1])], STAY, observed=Y[0])
        idata = dd.compute_log_likelihood(posterior_of(mu=MEANS), model)
        return dd.Regimes(idata, model), idata["log_likelihood"]["y"]

    (ours, our_terms), (plain, plain_terms) = results(family), results(pm.Normal.dist)
    xr.testing.assert_allclose(ours.probabilities(), plain.probabilities())
    xr.testing.assert_allclose(our_terms, plain_terms)
    values = [each.forecast(1, 2000)["y"][:, 0] for each in (ours, plain)]
    assert stats.ks_2samp(*values, method="asymp").pvalue > 1e-4


@pytest.mark.parametrize("kind", ["switching", "ddms"])
def test_an_imputed_covariate_has_its_data_and_the_draws_value(kind):
    x = np.array([0.3, -1, 2, 0.5, 1, -0.2])

    def probabilities(covariate):
        with pm.Model() as model:
            loc = pm.Normal("b") * covariate()
            if kind == "ddms":
                options = {"tau": 1, "link": "logit", "sigma": [0.3, 1.5], "gamma1": 2}
                dd.DDMSDistribution("y", loc=loc, observed=Y[0], **options)
            else:
                parts = [pm.Normal.dist(loc, 0.3), pm.Normal.dist(loc, 1.5)]
                dd.RegimeSwitching("y", parts, STAY, observed=Y[0])
        return dd.Regimes(posterior_of(b=[1.0], x_unobserved=[[x[4]]]), model).probabilities()

    with pytest.warns(ImputationWarning):
        ours = probabilities(lambda: pm.Normal("x", observed=np.where(x == 1, NAN, x)))
    xr.testing.assert_allclose(ours, probabilities(lambda: x))


def test_a_random_variable_outside_the_model_is_refused():
    with pm.Model() as model:
        parts = [pm.Normal.dist(pm.Normal("mu") + pm.Normal.dist()), pm.Normal.dist(2)]
        dd.RegimeSwitching("y", parts, STAY, observed=Y[0])
    with pytest.raises(dd.SpecError, match="is random but is no variable of the model"):
        dd.Regimes(posterior_of(mu=[0.0]), model)


def test_draws_of_another_model_are_refused():
    with pytest.raises(dd.SpecError, match="no draws of stay"):
        dd.Regimes(posterior_of(rate=RATES), three_regimes())


def test_the_memory_of_probabilities_does_not_grow_with_the_draws():
    with pm.Model() as model:
        parts = [pm.Normal.dist(pm.Normal("mu")), pm.Normal.dist(2)]
        dd.RegimeSwitching("y", parts, STAY, observed=np.tile(Y[0], 200))

    def peak(n_draws):
        regimes = dd.Regimes(posterior_of(mu=np.zeros(n_draws)), model)
        tracemalloc.start()
        regimes.probabilities()
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    # A table for each of 80 more draws would take 1.5 MB.
    assert peak(90) - peak(10) < 150_000


# The package's own models

OWN_MODELS = {
    "paper": {"tau": 3},
    "named means with AR terms": {
        "tau": 2,
        "link": "logit",
        "mean": "switching",
        "scale": "constant",
        "order": 1,
        "names_by_mean": ["bear", "bull"],
    },
    "leverage and a covariate": {"tau": 2, "link": "logit", "leverage": True, "exog": True},
}


@pytest.mark.parametrize("options", OWN_MODELS.values(), ids=OWN_MODELS)
def test_a_ddms_model_in_pymc_gives_its_own_answers(sp500, options):
    y = sp500.iloc[-150:]
    future, at = {}, None
    if options.get("exog"):
        options = options | {"exog": pd.DataFrame({"wave": np.sin(np.arange(150))}, y.index)}
        future, at = {"exog": [[1.0], [5.0], [-2.0]]}, {"y": -2.0}
    model = dd.DDMS(y, **options)
    fit = model.fit(progress=False)
    mine = model.to_pymc()
    vector = fit._terms.named(fit._vectors[0])
    draws = {
        rv.name: [vector[rv.name].reshape(fit._terms.parameters[rv.name].shown_shape)]
        for rv in mine.free_RVs
    }
    regimes = dd.Regimes(posterior_of(**draws), mine)

    for kind in ("smoothed", "filtered", "predicted"):
        ours = regimes.probabilities(kind).to_pandas()
        np.testing.assert_allclose(ours, fit.probabilities(kind), atol=1e-12)
        assert ours.index.equals(y.index)
    for table in ("spells", "turning_points"):
        pd.testing.assert_frame_equal(getattr(regimes, table)(), getattr(fit, table)())
    for table in ("current_spell", "stay_probabilities", "spell_lengths"):
        pd.testing.assert_frame_equal(getattr(regimes, table)(at=at), getattr(fit, table)(at=at))
    np.testing.assert_array_equal(regimes.regime_paths(20).T, fit.regime_paths(20))
    assert regimes.summary(0.95).findings[-1] in fit.summary().findings

    ahead = regimes.forecast(3, 20_000, data=future)
    theirs = fit.simulate(3, 20_000, seed=1, **future)
    for step in range(3):
        assert stats.ks_2samp(ahead["y"][:, step], theirs.iloc[step]).pvalue > 1e-4


def test_a_random_tau_mixes_the_fits_at_each():
    y = np.nan_to_num(Y[0])
    params = {"gamma1": [2.0, 1.0], "gamma2": [-0.5, 0.2], "sigma": [0.5, 1.5]}
    with pm.Model() as model:
        tau = pm.DiscreteUniform("tau", 1, 4)
        dd.DDMSDistribution("y", tau=tau, link="logit", observed=y, **params)
    regimes = dd.Regimes(posterior_of(tau=[2, 4]), model)
    fits = [dd.DDMS(y, tau, "logit", scale="switching").fix(params) for tau in (2, 4)]
    tables = [fit.current_spell() for fit in fits]
    for column in ("age", "remaining"):
        weights = [table["probability"] for table in tables]
        expected = np.average([table[column] for table in tables], axis=0, weights=weights)
        np.testing.assert_allclose(regimes.current_spell()[column], expected)


# Figures and words


def test_a_panel_has_a_strip_for_each_series_and_a_table_of_spells(panel):
    axes = panel.plot(regime="high").axes[0]
    shades = axes.collections[0].get_array()
    expected = np.where(np.isnan(Y), NAN, panel.probabilities().sel(regime="high"))
    np.testing.assert_allclose(shades.filled(NAN), expected)
    assert [label.get_text() for label in axes.get_yticklabels()] == ["US", "UK"]
    np.testing.assert_allclose(panel.plot_stay().axes[0].lines[0].get_ydata(), STAY[:, 0])

    spells = panel.summary().tables["Current spells"]
    assert spells["last period"].tolist() == ["2002Q2", "2001Q3"]
    most = panel.current_spell().groupby("series", sort=False)["probability"].max()
    np.testing.assert_allclose(spells["probability"], most)


@pytest.mark.parametrize(
    ("means", "sds", "dated"),
    [([3, -3], [1, 1], "regime 1"), ([-3, 3], [1, 1], "regime 0"), ([1, 0], [5, 1], "regime 0")],
)
def test_the_lowest_mean_or_the_widest_spread_is_dated(means, sds, dated):
    regime = np.repeat([0, 1, 0, 1], 25)
    y = np.random.default_rng(0).normal(np.take(means, regime), np.take(sds, regime))
    with pm.Model() as model:
        shift = pm.Normal("shift")
        parts = [pm.Normal.dist(mean + shift, sd) for mean, sd in zip(means, sds, strict=True)]
        dd.RegimeSwitching("y", parts, [[0.95, 0.95]], observed=y)
    assert dd.Regimes(posterior_of(shift=[0.0]), model).turning_points().index.name == dated
