"""A series written in any combination of forms reads back."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddms_bayes.data.readers import read_intraday, read_measures, read_returns
from ddms_bayes.errors import DataError
from tests.data.readers.samples import file
from tests.data.readers.test_exports import EXPORTS

DATES = ["%F", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%b %d, %Y", "%d-%b-%y", "%FT%T-05:00"]
# The decimal mark and the thousands separator.
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]


@st.composite
def written(draw, returns):
    """Draw a file's bytes, and the returns that it holds."""

    def pick(*choices):
        return draw(st.sampled_from(choices))

    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    days = pd.bdate_range(pick("1987-10-01", "1999-12-10", "2020-02-20"), periods=pick(25, 40))
    y = pd.Series(rng.standard_normal(len(days)).round(2), days)
    if returns:
        scale, sign = pick((1, "{}"), (1, "{}%"), (0.01, "{}"))
        values, name = scale * y, pick("Return", "log_ret", "SPX")
    else:
        values = (pick(2, 990, 35_000) * np.exp(y.cumsum() / 100)).round(4)
        sign, name = pick("{}", "${}", "{} €"), pick("Close", "Adj Close", "Price", "SPX")
    values.iloc[draw(st.lists(st.integers(1, 23), max_size=3))] = np.nan
    expected = y.where(values.notna()) if returns else 100 * np.log(values.dropna()).diff()[1:]

    marks = str.maketrans(dict(zip(".,", pick(*MARKS), strict=True)))
    form, missing = pick(*DATES), pick("", "NA", ".", "null", "#N/A", "-")
    table = [
        [f"{day:{form}}", missing if np.isnan(v) else sign.format(f"{v:,.4f}".translate(marks))]
        for day, v in values.items()
    ][:: pick(1, -1)]
    case = pick(str, str.upper, str.lower)
    header = [[case("Date"), case(name)]]
    if pick(False, True):
        header[0].append(case("Volume"))
        table = [[*row, str(rng.integers(1e8))] for row in table]
    else:
        header = pick(header, [], [*header, ["", "USD"]])
    pad = pick("{}", " {} ")
    table = [[pad.format(cell) for cell in row] for row in header + table]
    table.insert(draw(st.integers(0, len(table))), pick([], ["", ""]))
    title = pick([], [["Données de marché"], []], [["Exported", "2021-05-06"]]) if header else []
    footer = pick([], [[], ["Source: an exchange; all rights reserved, 2021"]])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick(",", ";", "\t", "|"),
        lineterminator=pick("\n", "\r\n"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(title + table + footer)
    return text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")), expected


@pytest.mark.parametrize("returns", [False, True])
@settings(max_examples=25)
@given(data=st.data())
def test_a_series_reads_back(returns, data):
    content, expected = data.draw(written(returns))
    found = read_returns(file(content))
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::ddms_bayes.errors.DataWarning")
@settings(max_examples=30)
@given(
    name=st.sampled_from(list(EXPORTS)),
    reader=st.sampled_from([read_returns, read_returns, read_intraday, read_measures]),
    edits=st.lists(
        st.tuples(
            st.integers(0, 300), st.integers(0, 200), st.text('\n,;"#.-/: 019ae', max_size=4)
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_file_gives_an_ordered_series_or_a_message(name, reader, edits):
    text = EXPORTS[name]
    for start, length, patch in edits:
        text = text[:start] + patch + text[start + length :]
    try:
        found = reader(file(text))
    except DataError as error:
        assert str(error).startswith("the input: ")
    else:
        assert found.index.is_monotonic_increasing and found.index.is_unique
        assert not np.isinf(found.to_numpy()).any()
