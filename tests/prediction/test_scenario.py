"""Results at chosen values of the covariates, against the logit's own formula."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import ddms_bayes as dd
from ddms_bayes.bayes.credible_bands import Draws

SPEC = dd.Spec(tau=3, link="logit", mean="switching", scale="constant")
TRUTH = {
    "mu": [-2.0, 2.0],
    "sigma": 1.0,
    "gamma1": [1.0, 2.0],
    "gamma2": [0.3, -0.2],
    "delta": [[1.0, -0.7], [0.5, 0.0], [-0.5, 0.3]],
}
RNG = np.random.default_rng(0)
X = pd.DataFrame({"spread": RNG.normal(0.5, 1, 800), "party": RNG.choice(["a", "b", "c"], 800)})
AT = {"spread": -1.0, "party": "c"}


@pytest.fixture(scope="module")
def model():
    return dd.DDMS(dd.simulate(SPEC, TRUTH, 800, exog_tvtp=X)["y"], spec=SPEC, exog_tvtp=X)


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(progress=False)


def weights(params, regime, duration):
    """The coefficients that make the predictor at AT a linear combination of the parameters."""
    entries = {"gamma1": 1, "gamma2": duration, "delta.spread": -1, "delta.party=c vs a": 1}
    labelled = pd.Series({f"{name}[{regime}]": value for name, value in entries.items()})
    return labelled.reindex(params.index, fill_value=0)


def test_stay_and_spells_follow_the_chosen_values(model):
    fit = model.fix(TRUTH)
    stay = expit(np.add([1 - 1 - 0.5, 2 + 0.7 + 0.3], np.outer([1, 2, 3], [0.3, -0.2])))
    np.testing.assert_allclose(fit.stay_probabilities(at=AT), stay)
    assert fit.transition_matrix(at=AT).loc[(1, 1), (1, 2)] == pytest.approx(stay[0, 1])

    survival = np.cumprod([[1, 1], stay[0], stay[1], *[stay[2]] * 997], axis=0)
    np.testing.assert_allclose(fit.spell_lengths(1000, at=pd.Series(AT))["spells"], survival)
    np.testing.assert_allclose(fit.expected_duration(at=AT), survival.sum(axis=0))
    table = fit.regime_table(at=AT)
    np.testing.assert_allclose(table.loc["expected duration", "estimate"], survival.sum(axis=0))

    at_the_mean = fit.stay_probabilities(at={"spread": X["spread"].mean()})
    np.testing.assert_allclose(at_the_mean, fit.stay_probabilities())
    assert fit.stay_bands(at=AT).isna().all(axis=None)


@pytest.mark.parametrize("kind", ["classical", "sandwich"])
def test_bands_are_wald_intervals_of_the_predictor(fit, kind):
    bands = fit.stay_bands(0.9, at=AT, kind=kind)
    for regime, duration in [(0, 1), (1, 3)]:
        w = weights(fit.params, regime, duration)
        half_width = 1.644854 * np.sqrt(w @ fit.covariance(kind) @ w)
        ends = logit(bands.loc[duration].xs(regime, level="regime"))
        np.testing.assert_allclose(ends, w @ fit.params + [-half_width, half_width], atol=1e-4)

    durations = fit.regime_table(0.9, kind, at=AT).loc["expected duration", ["lower", "upper"]]
    np.testing.assert_allclose(fit.duration_bands(0.9, at=AT, kind=kind), durations)


def test_a_spells_band_matches_draws_from_the_estimates_distribution(model, fit):
    vectors = np.random.default_rng(0).multivariate_normal(fit.params, fit.covariance(), 4000)
    draws = Draws(model._model, vectors, len(model.y))
    credible = draws.spell_length_bands(10, 0.8, at=AT)
    np.testing.assert_allclose(fit.spell_length_bands(10, 0.8, at=AT), credible, atol=0.04)

    stay = expit(vectors @ weights(fit.params, 0, 2))
    assert draws.stay_probabilities(at=AT).loc[2, 0] == pytest.approx(stay.mean())
    assert draws.stay_bands(at=AT).loc[2, ("upper", 0)] == pytest.approx(np.quantile(stay, 0.95))

    two = Draws(model._model, vectors[:2], len(model.y))
    means = [model.fix(pd.Series(row, fit.params.index)).fitted_mean() for row in vectors[:2]]
    np.testing.assert_allclose(two.fitted_mean(), np.mean(means, axis=0))
    np.testing.assert_allclose(two.fitted_mean_bands().mean(axis=1), two.fitted_mean())


def test_figures_draw_the_tables(fit):
    (axes,) = fit.plot_stay(at=AT).axes
    assert axes.get_title() == "at spread = -1, party = c" and len(axes.collections) == 2
    np.testing.assert_allclose(axes.lines[1].get_ydata(), fit.stay_probabilities(at=AT)[1])

    first, _, lengths = fit.plot_stay_against("party", at=AT).axes
    assert first.lines[0].get_ydata()[2] == fit.stay_probabilities(at=AT).loc[1, 0]
    assert lengths.lines[1].get_ydata()[2] == fit.expected_duration(at=AT)[1]
    plt.close("all")


@pytest.mark.parametrize(
    ("at", "cause"),
    [
        ({"sprad": 1}, "no covariate 'sprad'. It has 'spread'"),
        ({"y": 1}, "no covariate 'y'"),
        ({"spread": np.nan}, "finite number"),
        ({"spread": "low"}, "finite number"),
        ({"spread": [1, 2]}, "one value"),
        ({"party": "d"}, "category 'd', for which"),
        (-1.0, "values by name"),
    ],
)
def test_bad_values_are_named(model, at, cause):
    with pytest.raises(dd.DDMSError, match=cause):
        model.fix(TRUTH).stay_probabilities(at=at)


def test_a_fixed_fit_checks_the_kind_of_covariance(model):
    fit = model.fix(TRUTH)
    for method in (fit.covariance, fit.conf_int, fit.stay_bands):
        with pytest.raises(dd.SpecError, match="sandwich"):
            method(kind="robust")


def test_the_fitted_mean_weighs_each_regimes_mean(model):
    fit = model.fix(TRUTH)
    for kind in ("predicted", "smoothed"):
        np.testing.assert_allclose(fit.fitted_mean(kind), fit.probabilities(kind) @ [-2, 2])

    y = model.y
    ar = dd.DDMS(y, k_regimes=1, mean="constant", scale="constant", order=1, exog=X["spread"])
    level = 0.5 + 2 * X["spread"]
    fitted = ar.fix({"mu": 0.5, "beta": 2, "phi": 0.3, "sigma": 1}).fitted_mean()
    np.testing.assert_allclose(fitted, level + 0.3 * (y - level).shift())
