"""The verdict's rivals: seasons, trends and AR terms, with and without missing values."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import norm

import ddms_bayes as dd
from ddms_bayes.data.observations import Data
from ddms_bayes.mle.search.refit import refit
from ddms_bayes.mle.verdict.patterns import propose
from ddms_bayes.specification.model import Model
from ddms_bayes.studies.duration import imitations
from ddms_bayes.studies.duration.processes import generator_of
from ddms_bayes.studies.duration.verdict import PROCESSES
from ddms_bayes.terms.likelihood import plain_likelihood

SWITCHING_MEAN = dd.Spec(tau=8, link="logit", mean="switching", scale="constant")
ONE_REGIME = dd.Spec(1, "logit", "constant", "constant", k_regimes=1)


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def wave(n, length):
    return np.sin(2 * np.pi * np.arange(n) / length)


def dated(values, freq, **options):
    return pd.Series(values, pd.date_range("2001-01-01", periods=len(values), freq=freq, **options))


def proposed(y, **covariates):
    patterns, order = propose(Data(pd.Series(y), covariates))
    return [(pattern.name, pattern.table) for pattern in patterns], order


def judged(y, spec=SWITCHING_MEAN, **covariates):
    fit = dd.DDMS(y, spec=spec, **covariates).fit(progress=False)
    return fit, fit.summary().findings[0], fit.duration_verdict(bootstrap=19, progress=False)


@pytest.mark.parametrize(
    ("y", "name", "table"),
    [
        (dated(wave(300, 12) + noise(300), "MS"), "yearly season", "exog"),
        (dated(np.resize([1, -1, 2, 0], 120) + noise(120), "QE"), "yearly season", "exog"),
        (dated(wave(400, 52.18) + noise(400), "W"), "yearly season", "exog"),
        (dated(np.resize([3, 1, 1, 1, 1], 600) * noise(600), "B"), "weekly season", "exog_scale"),
        (
            dated(2 ** wave(900, 24) * noise(900), "h", tz="Asia/Tokyo"),
            "daily season",
            "exog_scale",
        ),
        (3 * (np.arange(300) % 12 == 11) + noise(300), "season of 12 periods", "exog"),
        (wave(600, 9.3) + noise(600) / 2, "season of 9.30 periods", "exog"),
        (wave(300, 12) + noise(300) + 1e4 * (np.arange(300) == 9), "season of 12 periods", "exog"),
        (np.linspace(0, 3, 300) + noise(300), "trend", "exog"),
    ],
)
def test_a_pattern_is_found_by_the_calendar_or_the_periodogram(y, name, table):
    with_gaps = pd.Series(y).mask(np.random.default_rng(1).random(len(y)) < 0.1)
    assert proposed(y)[0][0] == proposed(with_gaps)[0][0] == (name, table)


def test_six_harmonics_span_the_dummies_of_the_months():
    y = dated(20 * (np.arange(240) % 12 == 11) + noise(240), "MS")
    (season, *_), _ = propose(Data(y))
    by_dummies = y.groupby(y.index.month).transform("mean")
    assert season.columns.shape[1] == 11
    np.testing.assert_allclose(
        sm.OLS(y, sm.add_constant(season.columns)).fit().predict(), by_dummies
    )


def test_a_season_that_the_model_has_is_not_proposed_again():
    y = dated(wave(300, 12) + noise(300), "MS")
    months = pd.get_dummies(y.index.month, drop_first=True, dtype=float).set_axis(y.index)
    assert proposed(y, exog=months) == ([], 0)


def test_a_season_is_seldom_proposed_for_noise_or_for_a_cycle():
    cycles = [imitations.ar2_cycle(np.random.default_rng(seed)) for seed in range(20)]
    found = [proposed(y) for y in [*cycles, *(noise(300, seed) for seed in range(20))]]
    assert sum("season" in str(patterns) for patterns, _ in found) <= 4
    assert sum(order == 2 for _, order in found[:20]) >= 18


def test_ar_terms_condition_on_the_values_after_a_gap():
    y = imitations.ar2_cycle(np.random.default_rng(0))
    y[[0, 40, 42, 299]] = np.nan
    lags = sm.add_constant(pd.concat([y.shift(1), y.shift(2)], axis=1).to_numpy())
    least_squares = sm.OLS(y.to_numpy(), lags, missing="drop").fit()

    model = Model(ONE_REGIME.replace(order=2), Data(y))
    fit = refit(model, np.random.default_rng(0), fixed={}, search=dd.Search(), n_starts=8)
    assert fit.loglik == pytest.approx(least_squares.llf, abs=1e-4)


def test_a_missing_value_brings_a_garch_factor_no_news():
    y = imitations.garch_with_gaps(np.random.default_rng(0))
    expected, factor = 0.0, 1.0
    for value in y:
        square = 1.0
        if not np.isnan(value):
            expected += norm.logpdf(value, scale=1.2 * np.sqrt(factor))
            square = (value / 1.2) ** 2
        factor = 0.05 + 0.15 * square + 0.8 * factor

    model = Model(ONE_REGIME.replace(mean="zero", garch="garch"), Data(y))
    vector = model.terms.to_vector({"sigma": 1.2, "garch_alpha": 0.15, "garch_beta": 0.8})
    loglik, _ = plain_likelihood(model.terms, model.data.values, "numba").many(vector[None])
    assert loglik[0] == pytest.approx(expected, abs=1e-6)


def test_a_linear_cycle_is_not_taken_for_durations():
    y = imitations.ar2_cycle(np.random.default_rng(1))
    fit, screen, verdict = judged(y)
    assert fit.duration_test().pvalue < 0.01
    assert screen.startswith("There is no") and not verdict.matters
    assert "lower still" not in verdict.sentence
    assert (verdict.best_without.k_regimes, verdict.best_without.order) == (1, 2)

    # The rival cannot predict the first two values, and is credited with the fit's own terms.
    rival = dd.DDMS(y, spec=verdict.best_without).fit(progress=False)
    credit = dd.DDMS(y[:2], spec=fit.spec).loglik(fit.params)
    in_table = verdict.table.loc["1 regime, t, AR(2)", "loglik"]
    assert in_table == pytest.approx(rival.loglik + credit, abs=0.01)


def test_a_season_is_named_and_can_be_fitted_as_the_sentence_says():
    y = imitations.monthly_season(np.random.default_rng(0))
    _, screen, verdict = judged(y)
    for sentence in (screen, verdict.sentence):
        assert sentence.startswith("There is no") and "a yearly season in the mean" in sentence
        assert "covariates as exog, with switching_exog=False" in sentence

    rival = dd.DDMS(y, spec=verdict.best_without, **verdict.covariates).fit(progress=False)
    assert rival.bic == pytest.approx(verdict.table["bic"].min(), abs=0.01)

    spec = SWITCHING_MEAN.replace(switching_exog=False)
    _, screen, again = judged(y, spec, **verdict.covariates)
    assert not again.matters and "season" not in screen + again.sentence
    assert "your covariates" in again.sentence and "your cov" not in verdict.sentence


def test_durations_are_found_beside_a_season(ageing):
    y = dated(ageing.to_numpy() + 4 * wave(len(ageing), 12), "MS")
    _, _, verdict = judged(y, dd.Spec(4, "logit", "switching", "switching"))
    assert verdict.matters and "a yearly season in the mean" in verdict.sentence


def test_a_missing_value_drops_no_rival():
    y = imitations.garch_with_gaps(np.random.default_rng(0))
    _, screen, verdict = judged(y, dd.Spec(link="logit"))
    assert screen.startswith("There is no") and not verdict.matters
    assert verdict.best_without.garch and "could not be tried" not in verdict.sentence


def test_a_garch_factor_is_tried_alone_even_if_regimes_make_it_look_useless():
    y = PROCESSES["garch-t"].draw(generator_of(("garch-t", 17), seed=0))
    _, _, verdict = judged(y, dd.Spec(link="logit"))
    bic = verdict.table["bic"]
    assert bic["2 regimes, t, GARCH"] > bic["2 regimes, t"]
    assert not verdict.matters and bic.idxmin() == "1 regime, t, GARCH"


def test_a_no_admits_it_when_the_users_own_model_tops_the_table():
    design = PROCESSES["volatility"]
    _, _, verdict = judged(design.draw(generator_of(("volatility", 13), seed=0)), design.fitted)
    assert verdict.table.index[0].endswith("(this fit)") and not verdict.matters
    assert "your own model's is lower still" in verdict.sentence


def test_a_rival_that_cannot_be_tried_is_named():
    _, _, verdict = judged(noise(33), SWITCHING_MEAN.replace(tau=3))
    assert "could not be tried: one more regime (too large a model" in verdict.sentence


def test_a_threshold_is_not_taken_for_durations():
    _, screen, verdict = judged(imitations.threshold(np.random.default_rng(0)))
    assert screen.startswith("There is no") and not verdict.matters
    assert verdict.best_without.leverage


@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
def test_a_posterior_has_the_same_rivals():
    y = imitations.monthly_season(np.random.default_rng(0))[:150]
    post = dd.DDMS(y, spec=SWITCHING_MEAN).sample(60, 60, chains=2, cores=1, progress=False)
    verdict = post.duration_verdict(cores=1, progress=False)
    assert not verdict.matters and "a yearly season in the mean" in verdict.sentence
    assert any(
        text.startswith("There is no") and "season" in text for text in post.summary().findings
    )
