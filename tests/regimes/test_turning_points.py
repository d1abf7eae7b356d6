from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import ddms_bayes as dd
from ddms_bayes.regimes.dating.intervals import date_intervals
from ddms_bayes.regimes.dating.rule import DatingRule, Episode
from tests.posteriors import posterior

PARAMS = {"mu": [-2.0, 0.5], "sigma": 1.0, "gamma1": [2.5, 3.0], "gamma2": [-0.2, 0.1]}


def fixed(y, tau=3, **params):
    return dd.DDMS(y, tau=tau, spec="recession").fix(PARAMS | params)


def clear_cut(*recessions, n=60):
    """A fit that is sure of a recession between each pair of months."""
    y = pd.Series(0.5, pd.period_range("2000-01", periods=n, freq="M"))
    y += 0.01 * np.sin(np.arange(n))
    for first, last in recessions:
        y[first:last] = -2.0
    return fixed(y, sigma=0.2)


def as_text(column):
    return [None if pd.isna(value) else str(value) for value in column]


@pytest.mark.parametrize(
    ("probability", "expected"),
    [
        ([0.1, 0.6, 0.8, 0.9, 0.8, 0.6, 0.3, 0.2, 0.1, 0.1], [Episode(0, 5, 4, 9)]),
        ([0.1, 0.9, 0.9, 0.1, 0.1, 0.1], []),
        ([0.1, 0.999, 0.999, 0.1, 0.1, 0.1], [Episode(0, 2, 2, 5)]),
        ([0.9, 0.9, 0.9, 0.1, 0.1, 0.9], [Episode(None, None, 2, None)]),
    ],
    ids=["plain", "too short", "short but certain", "open at both ends"],
)
def test_the_rule_is_that_of_chauvet_and_piger(probability, expected):
    assert DatingRule().episodes(np.array(probability)) == expected


def test_a_peak_is_the_last_month_before_and_a_trough_the_last_month_within():
    table = clear_cut(("2001-03", "2001-10"), ("2004-09", "2004-12")).turning_points()
    assert table.index.name == "recession"
    assert as_text(table["peak"]) == as_text(table["peak_earliest"]) == ["2001-02", "2004-08"]
    assert as_text(table["trough"]) == as_text(table["trough_latest"]) == ["2001-10", None]
    assert as_text(table["peak_called"]) == ["2001-04", "2004-10"]
    assert as_text(table["trough_called"]) == ["2002-01", None]


def test_a_series_without_recessions_has_an_empty_table():
    fit = clear_cut()
    assert fit.turning_points().empty and "trough" in fit.turning_points()
    assert fit.turning_points([("2001-01", "2001-06")])["outcome"].tolist() == ["missed"]


def test_the_dates_do_not_depend_on_how_the_regimes_are_numbered():
    y = clear_cut(("2001-03", "2001-10")).y
    swapped = {name: value[::-1] for name, value in PARAMS.items() if name != "sigma"}
    pd.testing.assert_frame_equal(fixed(y).turning_points(), fixed(y, **swapped).turning_points())


def path_probabilities(y, tau):
    """Return P(path of regimes | y) for every path, summed over the first duration."""
    stay = expit(np.c_[PARAMS["gamma1"]] + np.c_[PARAMS["gamma2"]] * np.arange(1, tau + 1))
    weight = np.c_[np.ones(2), stay.cumprod(axis=1)[:, :-1]]
    weight[:, -1] /= 1 - stay[:, -1]
    density = norm.pdf(y[:, None], PARAMS["mu"], PARAMS["sigma"])

    paths = np.array(list(product([0, 1], repeat=len(y))))
    total = np.zeros(len(paths))
    for first_age in range(tau):
        age = np.full(len(paths), first_age)
        chance = weight[paths[:, 0], age] * density[0, paths[:, 0]]
        for t in range(1, len(y)):
            stays = paths[:, t] == paths[:, t - 1]
            staying = stay[paths[:, t - 1], age]
            chance *= np.where(stays, staying, 1 - staying) * density[t, paths[:, t]]
            age = np.where(stays, np.minimum(age + 1, tau - 1), 0)
        total += chance
    return paths, total / total.sum()


def test_the_distribution_of_each_date_equals_an_enumeration_of_paths():
    y = np.array([0.8, 0.2, -0.6, -0.9, -2.5, -3.0, -2.0, -0.8, -0.5, 0.4, 1.0])
    inside = 5
    paths, chance = path_probabilities(y, tau=3)
    chance = chance * (paths[:, inside] == 0)
    last = inside + np.argmax(np.c_[paths[:, inside:], np.ones(len(paths))], axis=1) - 1
    first = inside - np.argmax(np.c_[paths[:, inside::-1], np.ones(len(paths))], axis=1) + 1

    filters = [(fixed(y)._filter(0), 1.0)]
    is_inside = np.eye(len(y))[inside]
    # Just below and just above each step of a distribution function, its quantile is known.
    for turn, dates in enumerate([first, last]):
        cumulative = np.bincount(dates, chance).cumsum() / chance.sum()
        steps = cumulative[(cumulative > 1e-5) & (cumulative < 1 - 1e-5)]
        assert len(steps) >= 3
        for tail in [*(steps - 1e-6), *(steps + 1e-6)]:
            tails = np.array([tail, tail])
            found = date_intervals(filters, [0], [range(inside, inside + 1)], is_inside, 0.8, tails)
            # A first row is never after the one inside, nor a last row before it.
            assert found[turn][turn].item() == np.argmax(cumulative >= tail)


def test_the_intervals_cover_the_true_dates():
    spec = dd.Spec(tau=3, link="logit", mean="switching", scale="constant")
    truth = dd.simulate(spec, PARAMS, n=20_000, seed=0)
    reference = (truth["regime"] == 0).astype(int)
    table = fixed(truth["y"]).turning_points(reference)
    for turn in ("peak", "trough"):
        dated = table.dropna(subset=[f"{turn}_lag", f"{turn}_earliest", f"{turn}_latest"])
        true_date = dated[f"reference_{turn}"]
        is_covered = true_date.between(dated[f"{turn}_earliest"], dated[f"{turn}_latest"])
        assert len(dated) > 200 and is_covered.mean() >= 0.88
        assert dated[turn].between(dated[f"{turn}_earliest"], dated[f"{turn}_latest"]).all()


TURNS = [("1990-01", "1991-01"), ("2000-12", "2001-11"), ("2002-06", "2002-09")]
INDICATOR = pd.Series(0, pd.date_range("1995-01", "2010-01", freq="MS"))
INDICATOR["2001-01":"2001-11"] = INDICATOR["2002-07":"2002-09"] = 1


@pytest.mark.parametrize(
    "reference",
    [
        TURNS,
        pd.DataFrame(TURNS, columns=["Peak", "Trough"]),
        pd.DataFrame(TURNS, columns=["peak", "trough"]).apply(pd.to_datetime),
        INDICATOR,
        INDICATOR["2000":"2004"].to_numpy(),
    ],
)
def test_a_reference_gives_lags_misses_and_false_alarms(reference):
    table = clear_cut(("2001-03", "2001-10"), ("2004-01", "2004-05")).turning_points(reference)
    assert table["outcome"].tolist() == ["matched", "missed", "false alarm"]
    assert table.iloc[0][["peak_lag", "trough_lag", "call_lag"]].tolist() == [2, -1, 4]
    assert as_text(table["reference_peak"]) == ["2000-12", "2002-06", None]
    assert as_text(table["peak"]) == ["2001-02", None, "2003-12"]


def test_one_recession_that_spans_two_is_compared_at_its_ends():
    two = [("2001-01", "2001-05"), ("2001-08", "2001-12")]
    table = clear_cut(("2001-03", "2001-10")).turning_points(two)
    assert as_text(table["peak_lag"]) == ["1", None]
    assert as_text(table["trough_lag"]) == [None, "-2"]


def test_the_table_can_be_laid_over_a_figure():
    fit = clear_cut(("2001-03", "2001-10"), ("2004-09", "2004-12"))
    figure = fit.plot(overlay={"dated": fit.turning_points()})
    assert "dated" in figure.axes[0].get_legend_handles_labels()[1]


def test_a_posteriors_dates_lie_in_their_intervals():
    table = posterior().turning_points().dropna()
    assert len(table)
    for turn in ("peak", "trough"):
        assert table[turn].between(table[f"{turn}_earliest"], table[f"{turn}_latest"]).all()


def test_the_quarterly_model_dates_gdp_near_the_nber():
    peaks = ["1960Q2", "1969Q4", "1973Q4", "1980Q1", "1981Q3", "1990Q3", "2001Q1", "2007Q4"]
    troughs = ["1961Q1", "1970Q4", "1975Q1", "1980Q3", "1982Q4", "1991Q1", "2001Q4", "2009Q2"]
    fit = dd.DDMS(dd.datasets.gdp(), spec="recession_quarterly").fit(progress=False)
    table = fit.turning_points(list(zip(peaks, troughs, strict=True)))
    assert table["outcome"].value_counts().to_dict() == {"matched": 7, "missed": 1}
    assert table[["peak_lag", "trough_lag"]].abs().max(axis=None) <= 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"threshold": 0.4}, "above 0.5"),
        ({"confirm": 0}, "confirm"),
        ({"level": 90}, "level"),
        ({"regime": "slump"}, "regime"),
        ({"reference": ["2001-01"]}, "a trough for each peak"),
        ({"reference": [("2002-01", "2001-01")]}, "before its peak"),
        ({"reference": [("2001-01", None), ("2003-01", "2003-05")]}, "overlap at 2003-02"),
        ({"reference": [0, 1]}, "2 values for 60 periods"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(dd.SpecError, match=cause):
        clear_cut().turning_points(**options)


def indicator(fit, *recessions):
    flag = pd.Series(0.0, fit.y.index)
    for first, last in recessions:
        flag[first:last] = 1
    return flag


THREE = [("2000-06", "2000-12"), ("2002-03", "2002-10"), ("2004-01", "2004-06")]


def test_an_indicator_may_be_a_table_as_pandas_reads_it():
    fit = clear_cut(*THREE)
    flag = indicator(fit, *THREE).astype(int)
    months = flag.index[2:]
    table = pd.DataFrame({"date": months.start_time.astype(str), "USREC": flag.array[2:]})
    in_parts = table.drop(columns="date").assign(year=months.year, month=months.month)
    with_codes = table.assign(id="USREC", decimals=0)
    for form in (table, table.iloc[::-1, ::-1], table.astype(str), in_parts, with_codes):
        pd.testing.assert_frame_equal(fit.turning_points(form), fit.turning_points(flag))
    assert fit.turning_points(flag)["outcome"].tolist() == ["matched"] * 3


@pytest.mark.parametrize("as_nan", [False, True])
def test_an_indicator_says_nothing_beyond_its_ends(as_nan):
    fit = clear_cut(*THREE)
    flag = indicator(fit, *THREE)["2000-09":"2002-05"]
    table = fit.turning_points(flag.reindex(fit.y.index) if as_nan else flag)
    assert table["outcome"].tolist() == ["matched", "matched", "no reference"]
    assert as_text(table["reference_peak"]) == [None, "2002-02", None]
    assert as_text(table["reference_trough"]) == ["2000-12", None, None]
    assert as_text(table["trough_lag"]) == ["0", None, None]


@pytest.mark.parametrize("as_nan", [False, True])
def test_a_hole_in_an_indicator_is_no_turn(as_nan):
    fit = clear_cut(*THREE)
    flag = indicator(fit, *THREE).drop(pd.PeriodIndex(["2000-09", "2002-11"], freq="M"))
    with pytest.warns(dd.DataWarning, match="no value for 2000-09"):
        table = fit.turning_points(flag.reindex(fit.y.index) if as_nan else flag)
    assert as_text(table["reference_peak"]) == ["2000-05", "2002-02", "2003-12"]
    assert as_text(table["reference_trough"]) == ["2000-12", None, "2004-06"]


def test_an_indicator_may_have_blanks_for_its_zeros():
    fit = clear_cut(*THREE)
    flag = indicator(fit, *THREE)
    assert fit.turning_points(flag.where(flag == 1)).equals(fit.turning_points(flag))


def test_an_indicator_may_not_contradict_itself():
    fit = clear_cut(*THREE)
    with pytest.raises(dd.DataError, match="two values at 2000-01"):
        fit.turning_points(pd.concat([indicator(fit, *THREE), indicator(fit)]))


def test_one_pair_of_row_numbers_is_no_indicator():
    fit = fixed(clear_cut(("2000-02", "2000-06")).y.to_numpy(), sigma=0.2)
    assert fit.turning_points((0, 1))["reference_trough"].tolist() == [1]


def test_an_indicator_without_any_value_judges_nothing():
    fit = clear_cut(*THREE)
    assert set(fit.turning_points(indicator(fit) * np.nan)["outcome"]) == {"no reference"}
