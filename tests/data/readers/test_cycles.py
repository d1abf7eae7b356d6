"""Indicators, chronologies and vintages as their publishers give them."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ddms_bayes as dd
from ddms_bayes.data.readers import numbers, records
from ddms_bayes.data.readers.cycles import read_chronology, read_releases, read_vintages
from ddms_bayes.data.readers.options import ReaderOptions
from ddms_bayes.data.readers.values import read_levels
from ddms_bayes.regimes.dating.table import reference_spans

MONTHS = pd.period_range("1988-01", "2021-12", freq="M", name="month")
QUARTERS = pd.period_range("1988Q1", "2021Q4", freq="Q", name="quarter")
GROWTH = np.random.default_rng(0).normal(0.002, 0.01, (len(MONTHS), 3))
LEVELS = pd.DataFrame(5000 * np.exp(GROWTH.cumsum(axis=0)), MONTHS, list("abc")).round(2)
TURNS = [("1990-07", "1991-03"), ("2007-12", "2009-06"), ("2020-02", "2020-04")]


def text(table, **options):
    return io.StringIO(table.to_csv(**options))


def turns_on(index, reference):
    spans, _ = reference_spans(index, reference)
    return [(str(index[span.start - 1]), str(index[span.stop - 1])) for span in spans]


# Chronologies

NBER = """US Business Cycle Expansions and Contractions
Peak and trough dates

Peak month (Peak Quarter),Trough month (Trough Quarter),Peak month number,"Duration, peak to trough"
Quarterly dates are in parentheses,,,Months
,December 1854 (1854Q4),,
July 1990 (1990Q3),March 1991 (1991Q1),2287,8
December 2007 (2007Q4),June 2009 (2009Q2),2496,18
February 2020 (2019Q4),April 2020 (2020Q2),2642,2

,1854-2020,,17.0
Source: NBER
"""
OLD_NBER = (
    "Peak\tTrough\nJuly 1990(III)\tMarch 1991(I)\nDecember 2007 (IV)\tJune 2009 (II)\n"
    "February 2020 (IV)\tApril 2020 (II)\n"
)


@pytest.mark.parametrize("content", [NBER, OLD_NBER])
def test_the_nber_gives_its_months_to_monthly_data_and_its_quarters_to_quarterly(content):
    reference = read_chronology(io.StringIO(content))
    assert turns_on(MONTHS, reference) == TURNS
    assert turns_on(QUARTERS, reference) == [
        ("1990Q3", "1991Q1"),
        ("2007Q4", "2009Q2"),
        ("2019Q4", "2020Q2"),
    ]


def test_the_nbers_table_may_come_from_pandas():
    table = pd.read_csv(io.StringIO(NBER), skiprows=[0, 1, 2, 4], nrows=4)
    assert turns_on(MONTHS, table) == TURNS


@pytest.mark.parametrize("dayfirst", [None, True, False])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m",
        "%m/%d/%Y",
        "%d/%m/%Y",
        "%d.%m.%Y",
        "%b-%y",
        "%B %Y",
        "%Y:%m",
        "%YM%m",
        "%Y%m",
    ],
)
def test_turns_in_any_spelling_whatever_is_said_of_another_file(form, dayfirst):
    table = pd.DataFrame(TURNS, columns=["Peak", "Trough"]).map(
        lambda month: pd.Timestamp(month).strftime(form)
    )
    reference = read_chronology(text(table, index=False, sep=";"), dayfirst)
    assert turns_on(MONTHS, reference) == TURNS


def test_days_that_could_be_months_take_the_option():
    content = "peak,trough\n7/3/1990,3/4/1991\n"
    with pytest.raises(dd.DataError, match=r"line 2.*--monthfirst"):
        read_chronology(io.StringIO(content))
    assert turns_on(MONTHS, read_chronology(io.StringIO(content), dayfirst=False)) == TURNS[:1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("peak,trough\nsummer 1990,spring 1991\n", "line 2: 'summer 1990' is not a date"),
        ("peak,trough\n1990-07,1991-03\nlate 2007,mid 2009\n", "line 3: 'late 2007' is not"),
        ("peak,trough\n1990-07,1991-03\n2007-12,ongoing\n", "line 3: 'ongoing' is not a date"),
        ("peak,trough\n", "found no dates"),
        ("date,turn\n1990-07,Peak\n1991-03,Trough\n", "has the columns peak and trough"),
    ],
)
def test_a_chronology_that_is_not_read_names_the_cause(content, cause):
    with pytest.raises(dd.DataError, match=cause):
        read_chronology(io.StringIO(content))


def test_an_indicator_may_have_codes_beside_it():
    flag = sum((peak < MONTHS) & (trough >= MONTHS) for peak, trough in TURNS)
    table = pd.DataFrame({"AREA": "US", "USREC": flag, "DECIMALS": 0}, MONTHS.to_timestamp())
    assert turns_on(MONTHS, read_chronology(text(table))) == TURNS


# Vintages

VINTAGES = {f"2021-{month:02}": LEVELS[: f"2021-{month - 1:02}"] * month for month in (9, 10, 11)}


@pytest.mark.parametrize("form", ["%Y-%m", "%m/%d/%Y", "%b-%y", "%Y%m%d", "edition %b"])
def test_vintages_in_rows_are_put_in_order(form):
    named = {pd.Timestamp(name).strftime(form): VINTAGES[name] for name in reversed(VINTAGES)}
    table = pd.concat(named, names=["Vintage date"])
    found = read_vintages(text(table, sep=";", decimal=","))
    assert list(found) == list(reversed(named))
    for levels, expected in zip(found.values(), VINTAGES.values(), strict=True):
        assert_frame_equal(levels, expected, check_names=False)


@pytest.mark.parametrize("form", ["M1%yM%m", "GDPC1_%Y%m%d", "%Y-%m", "%m/%d/%Y", "%b-%y"])
def test_vintages_in_columns_are_replayed_and_never_averaged(form):
    columns = {pd.Timestamp(name).strftime(form): each["a"] for name, each in VINTAGES.items()}
    table = pd.DataFrame(columns)
    found = read_vintages(text(table.iloc[:, ::-1], na_rep="#N/A"))
    for levels, expected in zip(found.values(), VINTAGES.values(), strict=True):
        assert levels.iloc[:, 0].to_dict() == pytest.approx(expected["a"].to_dict())
    with pytest.raises(dd.DataError, match="vintages of one series"):
        dd.composite(table)


def test_vintages_of_several_indicators_in_columns_are_refused():
    table = pd.concat(VINTAGES, axis=1)
    table.columns = [f"{name}_{vintage}" for vintage, name in table.columns]
    with pytest.raises(dd.DataError, match="not all of one indicator"):
        read_vintages(text(table))


def test_vintages_under_another_name_are_refused():
    with pytest.raises(dd.DataError, match="call their column vintage"):
        read_vintages(text(pd.concat(VINTAGES, names=["realtime_start"])))


def test_revised_vintages_are_told_from_ragged_indicators_by_the_order_of_their_ends():
    revisions = np.random.default_rng(1).normal(0, 0.01, (len(MONTHS), 6))
    table = pd.DataFrame(np.exp((GROWTH[:, :1] + revisions).cumsum(axis=0)), MONTHS)
    for k in range(6):
        table.iloc[len(table) - k :, k] = np.nan
    with pytest.warns(dd.DataWarning, match="look like vintages"):
        as_vintages = dd.composite(table)
    # Any warning here would be an error.
    assert dd.composite(table[[2, 0, 5, 1, 4, 3]]).tolist() == pytest.approx(as_vintages.tolist())


def test_vintages_without_dates_in_their_names_are_warned_of():
    table = pd.DataFrame({f"v{k}": each["a"] for k, each in enumerate(VINTAGES.values())})
    with pytest.warns(dd.DataWarning, match="look like vintages"):
        dd.composite(table)


@pytest.mark.parametrize(
    "titles",
    [
        ["PAYEMS_20240105", "INDPRO_20240117", "RSAFS_20240117"],
        ["Age 16-19", "Age 20-24", "Age 25-54"],
        ["market 10", "market 11", "market 12"],
        ["M1", "M2", "M3"],
    ],
)
def test_other_titles_with_numbers_are_indicators(titles):
    (levels,) = read_vintages(text(LEVELS.set_axis(titles, axis=1))).values()
    assert dd.composite(levels).tolist() == pytest.approx(dd.composite(LEVELS).tolist())


def test_releases_take_the_forms_of_any_table():
    content = "Probabilities\n\nmonth;5/1/2001;4/1/2001\n1/2001;9,5;10\n2/2001;30;20\n3/2001;40;\n"
    releases = read_releases(io.StringIO(content))
    assert releases.columns.tolist() == ["4/1/2001", "5/1/2001"]
    np.testing.assert_allclose(releases, [[0.1, 0.095], [0.2, 0.3], [np.nan, 0.4]])


# Indicators


@pytest.mark.parametrize(
    "titles",
    [
        MONTHS[:12].strftime("%b"),
        ["Jan", "Feb", "März", "Apr", "Mai", "Juni", "Juli", "Aug", "Sept", "Okt", "Nov", "Dez"],
        [f"M{month:02}" for month in range(1, 13)],
        range(1, 13),
        ["Qtr1", "Qtr2", "Qtr3", "Qtr4"],
        ["I", "II", "III", "IV"],
    ],
)
def test_months_or_quarters_across_the_columns_are_refused(titles):
    values = LEVELS["a"].to_numpy().reshape(-1, len(titles))[:30]
    table = pd.DataFrame(values, pd.RangeIndex(1990, 2020, name="Year"), titles)
    table["Annual"] = table.mean(axis=1)
    for read in (
        lambda: read_levels(text(table)),
        lambda: read_vintages(text(table)),
        lambda: dd.composite(table),
        lambda: dd.composite(table.reset_index()),
    ):
        with pytest.raises(dd.DataError, match="run across the columns"):
            read()


def test_quartiles_are_no_quarters():
    table = LEVELS.assign(d=LEVELS["a"] * LEVELS["b"]).set_axis(["Q1", "Q2", "Q3", "Q4"], axis=1)
    assert read_levels(text(table)).shape == table.shape


def test_counts_may_be_named_for_time():
    table = LEVELS.round().set_axis(["Part time employment", "Hours", "Index"], axis=1)
    np.testing.assert_array_equal(read_levels(text(table, float_format="%.0f")), table)


def test_constant_codes_are_left_out_and_named(caplog):
    table = LEVELS.assign(UNIT_MULT=0, BASE_PER=2015, year=MONTHS.year)
    assert read_levels(text(table)).columns.tolist() == ["a", "b", "c"]
    assert "not read: 'UNIT_MULT', 'BASE_PER', 'year'" in caplog.text


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ("Payrolls, total", ["Payrolls, total"]),
        ("c,Payrolls, total", ["c", "Payrolls, total"]),
        ('"Payrolls, total", Payrolls', ["Payrolls, total", "Payrolls"]),
        ("Payrolls, 4", ["Payrolls", "c"]),
    ],
)
def test_a_name_may_have_a_comma(listed, expected):
    table = LEVELS.set_axis(["Payrolls, total", "Payrolls", "c"], axis=1)
    assert read_levels(text(table), ReaderOptions(column=listed)).columns.tolist() == expected


@pytest.mark.parametrize("form", ["%.0f", "{:,.0f}".format])
def test_a_wide_table_is_searched_for_its_decimal_mark_once(monkeypatch, form):
    wide = pd.concat([LEVELS[:30]] * 10, axis=1, ignore_index=True).add_prefix("area ")
    wide["last"] = wide["area 0"].astype(str)
    searches = []
    monkeypatch.setattr(
        records, "evident_mark", lambda cells: searches.append(1) or numbers.evident_mark(cells)
    )
    levels = read_levels(text(wide, float_format=form))
    np.testing.assert_array_equal(levels["area 0"], wide["area 0"].round())
    assert len(searches) <= 3 * wide.shape[1]


@pytest.mark.parametrize(
    ("part", "content"),
    [
        ("docProps/core.xml", None),
        ("docProps/core.xml", b"<broken"),
        ("docProps/custom.xml", b"<Properties><property/></Properties>"),
    ],
)
def test_a_workbooks_properties_do_not_matter(tmp_path, part, content):
    book = io.BytesIO()
    LEVELS.to_timestamp().to_excel(book)
    with zipfile.ZipFile(book) as old, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new:
        parts = {name: old.read(name) for name in old.namelist()}
        parts[part] = content or re.sub(rb"T\d\d:", b"T 8:", parts[part])
        for name, data in parts.items():
            new.writestr(name, data)
    np.testing.assert_array_equal(read_levels(tmp_path / "a.xlsx"), LEVELS)


def test_a_reference_takes_the_commands_order_of_day_and_month(run):
    Path("turns.csv").write_text("Peak,Trough\n12/3/2007,6/2/2009\n")
    line = "fit --model recession_quarterly --tau 1 --starts 2 --reference turns.csv"
    assert "--monthfirst" in run(line, 2).err
    assert "2007Q4 to 2009Q2" in run(f"{line} --monthfirst").out
