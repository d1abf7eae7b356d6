import numpy as np
import pytest

from ddms_bayes.data.readers import read_measures
from ddms_bayes.errors import DataError, DataWarning
from tests.data.readers.samples import CLEAN, DAYS, file, rows

RV = np.arange(1, 9) / 10


@pytest.mark.parametrize("cell", ["0.{i}", "{i}e-5"])
def test_measures_come_back_in_percent_squared(cell):
    text = "date,RV,nobs,close,my proxy\n" + rows(f"{{d:%F}},{cell},7{{i}},{{p}},{cell}")
    measures = read_measures(file(text))
    assert list(measures.index) == list(DAYS)
    assert list(measures.columns) == ["RV", "my proxy"]
    np.testing.assert_allclose(measures, np.column_stack([RV, RV]))


def test_a_size_that_fits_both_units_is_asked_about():
    text = "date,rv\n" + rows("{d:%F},0.01{i}")
    with pytest.raises(DataError, match="--units"):
        read_measures(file(text))
    np.testing.assert_allclose(read_measures(file(text), units="fraction")["rv"], 100 + 100 * RV)


def test_columns_in_different_units_are_asked_about():
    text = "date,a,b\n" + rows("{d:%F},0.{i},{i}e-5")
    with pytest.raises(DataError, match=r"'a' seems to be in percent.*--column"):
        read_measures(file(text))
    np.testing.assert_allclose(read_measures(file(text), column="b")["b"], RV)


def test_a_volatility_may_not_be_a_variance():
    with pytest.warns(DataWarning, match="square them"):
        read_measures(file("date,volatility\n" + rows("{d:%F},0.{i}")))


def test_one_ticker_of_a_library_of_measures():
    text = ",Symbol,rv5,open_to_close\n" + rows(
        "{d:%F} 00:00:00+01:00,.AEX,9e-5,-0.01\n{d:%F} 00:00:00+01:00,.SPX,{i}e-5,0.01"
    )
    measures = read_measures(file(text), ticker=".SPX")
    np.testing.assert_allclose(measures, RV[:, None])
    assert list(measures.index) == list(DAYS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,rv\n" + rows("{d:%F},-0.{i}"), "line 2: -0.1 .* negative"),
        ("rv\n" + rows("0.{i}"), "no dates"),
        (CLEAN, "no measure of variance"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(DataError, match=message):
        read_measures(file(text))
