import json

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.data.readers.cycles import read_chronology, read_releases, read_vintages
from ddms_bayes.studies.recessions import (
    _describe_delays,
    brier_scores,
    first_known,
    first_releases,
    real_time_calls,
    recession_study,
)

MONTHS = pd.period_range("1990-01", "2006-06", freq="M", name="month")
TURNS = [("1993-01", "1993-10"), ("1999-04", "2000-03"), ("2005-08", "2006-02")]
MODEL = dd.ModelFile.read("recession")


def levels():
    growth = 0.3 + 0.3 * np.random.default_rng(0).normal(size=(len(MONTHS), 4))
    for peak, trough in TURNS:
        growth[(peak < MONTHS) & (trough >= MONTHS)] -= 1
    return pd.DataFrame(100 * np.exp(growth.cumsum(axis=0) / 100), MONTHS, list("abcd"))


def vintages():
    """Each has three indicators to the month before, and the fourth to the month before that."""
    tables = {}
    for month in MONTHS[-14:]:
        table = levels()[:month]
        table.loc[month, "d"] = np.nan
        tables[str(month + 1)] = table
    return tables


@pytest.fixture
def files(run):
    levels().to_csv("levels.csv")
    pd.concat(vintages(), names=["vintage"]).to_csv("vintages.csv.gz")
    pd.DataFrame(TURNS, columns=["peak", "trough"]).to_csv("turns.csv", index=False)


def test_a_month_takes_the_first_vintage_with_most_indicators_and_nothing_later():
    tables = vintages()
    tables["2005-09"].loc["2005-08", "c"] = np.nan
    known = {str(item.period): item for item in first_known(tables)}
    assert next(iter(known)) == "2005-05"
    assert known["2005-07"].vintage == "2005-08"
    assert known["2005-08"].vintage == known["2005-09"].vintage == "2005-10"
    assert all(item.levels.index[-1] == item.period for item in known.values())


def test_a_change_to_a_later_vintage_changes_no_earlier_probability():
    revised = vintages()
    for name in revised:
        if name >= "2006-02":
            revised[name] = revised[name] * np.exp(np.sin(np.c_[: len(revised[name])]) / 300)

    options = {"verdict": False, "progress": False}
    before, _ = recession_study(vintages(), TURNS, MODEL, **options)
    after, _ = recession_study(revised, TURNS, MODEL, **options)
    is_earlier = before["vintage"] < "2006-02"
    assert is_earlier.sum() == 8 and after[is_earlier].equals(before[is_earlier])
    assert (after["tau = 12"] != before["tau = 12"])[~is_earlier].all()


def test_the_whole_span_is_scored_and_columns_are_compared_on_the_months_that_all_have():
    months = pd.period_range("2019-10", periods=5, freq="M")
    probabilities = pd.DataFrame({"a": [1, 0.1, 0.5, 0.8, 0], "b": [np.nan, 0, 1, 1, 1]}, months)
    scores = brier_scores(probabilities, [("2019-11", "2020-01")])
    expected = {
        "2019-10 to 2020-02 (5)": [1.3 / 5, np.nan, (2 * 0.6**2 + 3 * 0.4**2) / 5],
        "2019-10 to 2019-10 (1)": [1, np.nan, 0],
        "2019-11 to 2020-02 (4)": [0.3 / 4, 1 / 4, 0.5**2],
        "2019-11 to 2019-12 (2)": [0.26 / 2, 0, 0.5**2],
    }
    pd.testing.assert_frame_equal(scores, pd.DataFrame(expected, ["a", "b", "best constant"]))


def test_a_first_release_has_no_hindsight(tmp_path):
    text = "month,2001-05,2001-04\n2001-01,9,10\n2001-02,30,20\n2001-03,40,\n2001-04,,\n"
    (tmp_path / "releases.csv").write_text(text)
    first = first_releases(read_releases(tmp_path / "releases.csv"))
    assert first.to_numpy().tolist() == [[0.2, "2001-04"], [0.4, "2001-05"]]


def test_delays_are_told_by_the_dates_in_the_names_of_vintages():
    names = {"a": ["07M11", "07M12"], "b": [None, "2008-01"], "c": ["v1", "v2"], "d": "latest"}
    known_in = pd.DataFrame(names, pd.period_range("2007-10", periods=2, freq="M"))
    assert "average: a, 1.0; b, 2.0." in _describe_delays(known_in)[0]


def test_the_command_replays_a_file_of_vintages(run, files):
    printed = run("study recessions vintages.csv.gz --reference turns.csv --no-verdict --out p.csv")
    record = pd.read_csv("p.csv", index_col=0)
    truth = (record.index > "2005-08") & (record.index <= "2006-02")
    assert f"{((record['tau = 12'] - truth) ** 2).mean():.4f}" in printed.out
    assert "matched" in printed.out and "only 1 recession" in printed.out


def test_false_and_missed_calls_are_shown_with_their_ends():
    options = {"verdict": False, "progress": False}
    _, summary = recession_study(vintages(), [("2006-03", "2006-05")], MODEL, **options)
    calls = summary.tables["Calls: tau = 12, 2005-05 to 2006-06"].set_index("outcome")
    assert calls.loc["false alarm", ["peak", "trough"]].tolist() == list(TURNS[-1])
    assert calls.loc["missed", "and trough"] == "2006-05"


def test_releases_of_other_years_are_left_out_with_a_note():
    releases = pd.DataFrame({"2010-03": [0.1]}, pd.period_range("2010-01", periods=1, freq="M"))
    options = {"releases": releases, "end": "2005-06", "verdict": False, "progress": False}
    record, summary = recession_study(vintages(), TURNS, MODEL, **options)
    assert "published" not in record and "cover 2010-01 to 2010-01" in summary.notes[-1]


def test_a_warning_names_the_vintage_that_it_is_about():
    tables = vintages()
    tables["2005-07"].loc[:"2005-01", "a"] = np.nan
    with pytest.warns(dd.DataWarning, match="2005-06, in vintage 2005-07: The indicator 'a'"):
        recession_study(tables, TURNS, MODEL, end="2005-07", verdict=False, progress=False)


def test_the_command_sets_the_length_of_the_trend(run, files):
    study = "study recessions levels.csv --reference turns.csv --no-verdict --start 2006-06"
    run(f"{study} --trend-years 3 --out p.csv")
    fit = dd.DDMS(dd.composite(levels(), trend_years=3), spec="recession").fit(progress=False)
    expected = fit.probabilities("filtered")[fit.regime_names.index("recession")].iloc[-1]
    assert pd.read_csv("p.csv")["tau = 12"].item() == pytest.approx(expected, rel=1e-3, abs=0)
    assert "trend_years must be" in run(f"{study} --trend-years 0", 2).err


def test_the_command_fits_a_file_of_levels_and_prints_its_turning_points(run, files):
    content = json.loads(run("fit levels.csv --model recession --reference turns.csv --json").out)
    assert [row["outcome"] for row in content["turning_points"]] == ["matched"] * 3
    assert [row["peak"][:7] for row in content["turning_points"]] == [peak for peak, _ in TURNS]

    run("composite levels.csv --out z.csv")
    assert pd.read_csv("z.csv").iloc[:, 1].tolist() == pytest.approx(
        dd.composite(levels()).tolist()
    )
    again = run("fit z.csv --model recession").out
    assert f"{content['loglik']:.3f}" in again and "1999-04" in again

    chosen = run("composite levels.csv --column a,c").out.splitlines()
    assert float(chosen[-1].split(",")[1]) == pytest.approx(
        dd.composite(levels()[["a", "c"]]).iloc[-1]
    )
    assert "peak and trough" in run("fit levels.csv --model recession --reference z.csv", 2).err


def test_the_model_survives_2020_and_calls_it(shared_data):
    (table,) = read_vintages(shared_data / "cycles" / "us_coincident.csv").values()
    nber = read_chronology(shared_data / "macro" / "nber_dates.csv")
    fit = dd.DDMS(dd.composite(table), spec="recession").fit(progress=False)
    dates = fit.turning_points(nber)
    assert (dates["outcome"] == "matched").sum() == 9
    assert dates.iloc[-1][["peak", "trough"]].astype(str).tolist() == ["2020-02", "2020-04"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "end", "recessions", "brier"),
    [("us_coincident.csv", "2005", 4, 0.04), ("us_coincident_vintages.csv.gz", None, 2, 0.03)],
)
def test_the_record_on_us_data(shared_data, file, end, recessions, brier):
    nber = read_chronology(shared_data / "cycles" / "usrec.csv")
    tables = read_vintages(shared_data / "cycles" / file)
    record, _ = recession_study(tables, nber, MODEL, end=end, verdict=False, progress=False)
    assert real_time_calls(record["tau = 12"], nber)["outcome"].tolist() == ["matched"] * recessions
    assert brier_scores(record[["tau = 12"]], nber).iloc[0, 0] <= brier


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trend_years", "documented", "outcomes"),
    [
        (10, [0.089, 0.129, 0.088], ["missed", "false alarm"]),
        (20, [0.063, 0.07, 0.088], ["missed"]),
    ],
)
def test_the_documented_record_on_the_early_vintages(
    shared_data, trend_years, documented, outcomes
):
    nber = read_chronology(shared_data / "cycles" / "usrec.csv")
    tables = read_vintages(shared_data / "cycles" / "us_coincident_vintages_early.csv.gz")
    options = {"trend_years": trend_years, "verdict": False, "progress": False}
    with pytest.warns(dd.DataWarning, match="vintage 2003-12: The indicator 'income'"):
        record, _ = recession_study(tables, nber, MODEL, **options)

    scores = brier_scores(record.drop(columns="vintage"), nber)["1999-07 to 2006-04 (82)"]
    assert scores.tolist() == pytest.approx(documented, abs=0.0005)
    calls = real_time_calls(record["tau = 12"], nber)
    assert calls["outcome"].tolist() == outcomes
    false_calls = calls.loc[calls["outcome"] == "false alarm", "peak_called"]
    assert (false_calls == "2003-04").all()


def test_titles_above_the_header_and_the_order_of_columns_make_no_difference(tmp_path):
    (tmp_path / "turns.csv").write_text("Dates\n\nTrough;Peak;\n1991Q1;;\n2001Q4;2001Q1;\n")
    turns = read_chronology(tmp_path / "turns.csv")
    assert turns["trough"].astype(str).tolist() == ["1991Q1", "2001Q4"]
    assert turns["peak"].isna().tolist() == [True, False]

    table = pd.concat(vintages(), names=["vintage"]).reset_index()
    (tmp_path / "v.csv").write_text("Levels\n" + table.iloc[:, ::-1].to_csv(index=False))
    found = read_vintages(tmp_path / "v.csv")
    assert list(found) == list(vintages())
    pd.testing.assert_frame_equal(
        found["2006-07"], vintages()["2006-07"], check_like=True, check_names=False
    )
