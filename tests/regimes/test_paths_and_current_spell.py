"""`regime_paths` and `current_spell`, against an enumeration of every path."""

import tracemalloc
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ddms_bayes as dd
from ddms_bayes.filtering.chain import Chain
from ddms_bayes.prediction.result import Result
from ddms_bayes.regimes.filtered import FilteredChain
from ddms_bayes.regimes.lengths import StayTables
from ddms_bayes.regimes.result import RegimeResult
from ddms_bayes.regimes.weights import Weights
from tests.general import General, random_model

pytestmark = pytest.mark.filterwarnings("ignore::ddms_bayes.DataWarning")

MODELS = [
    {"k_regimes": 2, "order": 0, "tau": 1},
    {"k_regimes": 2, "order": 0, "tau": 3, "leverage": True},
    {"k_regimes": 2, "order": 2, "tau": 3, "mean": "duration"},
    {"k_regimes": 3, "order": 0, "tau": 3, "exog_tvtp": 1},
    {"k_regimes": 3, "order": 1, "tau": 2, "mean": "switching"},
]
# Lengths are enumerated this far, where these models leave no probability to speak of.
FAR = 20_000


def fit_and_enumeration(seed):
    spec, params, y, covariates = random_model(seed, **MODELS[seed])
    fit = dd.DDMS(y, spec=spec, **covariates).fix(params)
    return fit, General(spec, params, y, covariates)


def probability_by_path(general):
    by_path = Counter()
    for path, density in general.paths().items():
        by_path[tuple(general.states[i][0] for i in path)] += density
    return pd.Series(by_path) / by_path.total()


def assert_drawn_from(paths, probability):
    counts = pd.Series(Counter(map(tuple, paths.to_numpy().T.tolist())))
    assert counts.index.isin(probability.index).all()
    expected = probability * paths.shape[1]
    # Rare paths are pooled, so that the statistic is chi-squared.
    cell = np.where(expected < 10, -1, np.arange(len(expected)))
    observed = counts.reindex(expected.index, fill_value=0).groupby(cell).sum()
    assert stats.chisquare(observed, expected.groupby(cell).sum()).pvalue > 1e-4


def spell_distributions(general):
    """P(regime, age) and P(regime, periods remaining), each of shape (regimes, FAR)."""
    # The periods ahead have the covariates, and the last value of y, at their means.
    means = {name: np.tile(table.mean(axis=0), (2, 1)) for name, table in general.x.items()}
    general_ahead = General(general.spec, general.p, np.full(2, general.y.mean()), means)
    staying = [general.states.index((s, min(d + 1, general.tau))) for s, d in general.states]
    stay_before = general.matrices[0][np.arange(len(staying)), staying]
    stay_ahead = general_ahead.matrix(1)[np.arange(len(staying)), staying]

    age = np.zeros((general.k, FAR))
    last = np.zeros(len(staying))
    for path, density in general.paths().items():
        last[path[-1]] += density
        regimes = [general.states[i][0] for i in path]
        run = len(np.trim_zeros(np.cumprod(np.equal(regimes[::-1], regimes[-1]))))
        first_duration = general.states[path[0]][1]
        if run < len(path):
            age[regimes[-1], run] += density
        elif first_duration < general.tau:
            age[regimes[-1], run - 1 + first_duration] += density
        else:
            older = stats.geom.pmf(np.arange(FAR), 1 - stay_before[path[0]], run + general.tau - 2)
            age[regimes[-1]] += density * older

    remaining = np.zeros((general.k, FAR))
    for state, (regime, duration) in enumerate(general.states):
        durations = np.minimum(duration + np.arange(FAR), general.tau)
        stay = stay_ahead[regime * general.tau + durations - 1]
        remaining[regime] += last[state] * np.r_[1, stay.cumprod()[:-1]] * (1 - stay)
    return age / last.sum(), remaining / last.sum()


def assert_spell_is(table, age, remaining):
    assert table["probability"].to_numpy() == pytest.approx(age.sum(axis=1))
    for name, joint in {"age": age, "remaining": remaining}.items():
        given = joint / joint.sum(axis=1, keepdims=True)
        assert table[name].to_numpy() == pytest.approx(given @ np.arange(FAR))
        for end, tail in {"lower": 0.05, "upper": 0.95}.items():
            quantiles = (given.cumsum(axis=1) >= tail).argmax(axis=1)
            assert table[f"{name}_{end}"].tolist() == quantiles.tolist()


@pytest.mark.parametrize("seed", range(len(MODELS)))
def test_each_path_is_drawn_with_its_probability(seed):
    fit, general = fit_and_enumeration(seed)
    paths = fit.regime_paths(100_000, seed=0)
    assert paths.index.equals(fit.y.index)
    assert_drawn_from(paths, probability_by_path(general))


@pytest.mark.parametrize("seed", range(len(MODELS)))
def test_the_current_spell_is_that_of_every_path(seed):
    fit, general = fit_and_enumeration(seed)
    assert_spell_is(fit.current_spell(), *spell_distributions(general))


def test_a_mixture_weighs_the_paths_and_spells_of_its_vectors():
    spec, params, y, covariates = random_model(4, **MODELS[4])
    both = [params, params | {"gamma1": [0.0, -1.0, 0.5], "mu": [1.0, 0.0, -1.0]}]
    model = dd.DDMS(y, spec=spec, **covariates)
    vectors = np.array([model.fix(each).params for each in both])
    mixture = Result(model._model, vectors, len(y), shares=np.array([0.3, 0.7]))

    first, second = (General(spec, each, y, covariates) for each in both)
    probability = 0.3 * probability_by_path(first) + 0.7 * probability_by_path(second)
    assert_drawn_from(mixture.regime_paths(100_000), probability)
    joint = 0.3 * np.array(spell_distributions(first)) + 0.7 * np.array(spell_distributions(second))
    assert_spell_is(mixture.current_spell(), *joint)


SPEC = dd.Spec(tau=5, link="logit", scale="switching")
PARAMS = {"sigma": [0.6, 1.8], "gamma1": [3.0, 2.5], "gamma2": [0.1, 0.1]}


def fixed_fit(n):
    return dd.DDMS(dd.simulate(SPEC, PARAMS, n, seed=0)["y"], spec=SPEC).fix(PARAMS)


def test_a_seed_fixes_the_paths_and_bad_counts_are_refused():
    fit = fixed_fit(200)
    assert fit.regime_paths(5, seed=1).equals(fit.regime_paths(5, seed=1))
    assert not fit.regime_paths(5, seed=1).equals(fit.regime_paths(5, seed=2))
    with pytest.raises(dd.SpecError, match="paths"):
        fit.regime_paths(0)
    with pytest.raises(dd.LimitError, match="10,000,000 paths times 200 periods"):
        fit.regime_paths(10_000_000)


@pytest.mark.parametrize("method", ["regime_paths", "current_spell", "turning_points"])
def test_memory_grows_in_step_with_the_series(method):
    getattr(fixed_fit(100), method)()
    peaks = []
    for n in (3_000, 30_000):
        fit = fixed_fit(n)
        tracemalloc.start()
        getattr(fit, method)()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]


def test_the_summarys_sentence_is_as_often_right_as_it_says():
    series = dd.simulate(SPEC, PARAMS, 100_000, seed=1)
    spell = series["regime"].diff().ne(0).cumsum()
    truth = {
        "age": spell.groupby(spell).cumcount() + 1,
        "remaining": spell.groupby(spell).cumcount(ascending=False),
    }
    claimed = []
    held = []
    covered = []
    for end in range(500, 99_500, 250):
        # So short a sample is often filled by one spell, which began before it.
        table = dd.DDMS(series["y"].loc[end - 29 : end], spec=SPEC).fix(PARAMS).current_spell()
        regime = table["probability"].idxmax()
        claimed.append(table.at[regime, "probability"])
        held.append(series.at[end, "regime"] == regime)
        if held[-1]:
            ends = table.loc[regime]
            covered.append(
                [ends[f"{k}_lower"] <= v[end] <= ends[f"{k}_upper"] for k, v in truth.items()]
            )
    # Each has a standard error of about 0.016.
    assert np.mean(held) == pytest.approx(np.mean(claimed), abs=0.05)
    assert np.mean(covered, axis=0) == pytest.approx([0.91, 0.91], abs=0.05)


def test_the_summary_gives_the_current_spell_in_a_sentence():
    fit = fixed_fit(200)
    table = fit.current_spell(0.95)
    regime = table["probability"].idxmax()
    spell = table.loc[regime]
    (sentence,) = [text for text in fit.summary().findings if text.startswith("At the end")]
    assert f"regime {regime} is the most probable" in sentence
    assert f"has lasted {spell['age']:#.3g} periods on average" in sentence
    assert f"{spell['remaining_lower']:.0f} to {spell['remaining_upper']:.0f}" in sentence


def test_spells_that_never_end():
    y = dd.datasets.sp500().iloc[:50]
    lone = dd.DDMS(y, 1, "logit", scale="constant", k_regimes=1).fix({"sigma": 1.0})
    assert lone.current_spell().iloc[0].tolist() == [1.0, *[np.inf] * 6]
    assert not lone.regime_paths(3).to_numpy().any()

    endless = dd.DDMS(y, spec=SPEC).fix(PARAMS | {"gamma1": [800.0, 2.5]})
    assert endless.current_spell().at[0, "remaining"] == np.inf
    assert "will last for ever" in endless.summary().findings[-1]


class Counts(RegimeResult):
    """Poisson regimes at τ = 1, which no term of the package describes."""

    matrix = np.array([[0.9, 0.1], [0.2, 0.8]])

    def _filter(self, row):
        log_emit = stats.poisson.logpmf(self._y.to_numpy()[:, None], [1, 20])
        chain = Chain(np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]))
        log_edge = np.log(self.matrix).reshape(1, 4)
        return FilteredChain(
            np.log([2 / 3, 1 / 3]), log_emit, log_edge, chain, np.arange(2), np.ones(2, int)
        )

    def _tables_at(self, at):
        stay = np.diag(self.matrix).reshape(1, 2, 1)
        log_edge = np.log(self.matrix).reshape(1, 4)
        return StayTables(np.log(stay), np.log(1 - stay), -np.log(1 - stay), log_edge)


def test_the_regimes_need_only_a_chain_and_its_tables():
    result = Counts(pd.Series([1, 0, 2, 1, 21, 19, 23, 0, 1, 1, 18, 22]), 2, Weights(1))
    truth = [0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 1, 1]
    assert result.regimes().tolist() == result.regime_paths(1)[0].tolist() == truth
    assert result.turning_points()["peak"].tolist() == [3, 9]
    spell = result.current_spell().loc[1, ["probability", "age", "remaining"]]
    assert spell.tolist() == pytest.approx([1, 2, 4], abs=1e-4)
    assert result.expected_duration().tolist() == pytest.approx([10, 5])
    assert result.transition_matrix().to_numpy() == pytest.approx(Counts.matrix)
    assert len(result.plot().axes) == 2
