"""Prices or returns, and in which units."""

import numpy as np
import pandas as pd
import pytest

from ddms_bayes.data.readers import read_prices, read_returns
from ddms_bayes.errors import DataError, DataWarning
from tests.data.readers.samples import CLEAN, assert_clean, file, rows

Y = np.random.default_rng(0).standard_normal(60).round(4)


def table(name, values, freq="B", form="{}"):
    days = pd.date_range("1960-01-01", periods=len(values), freq=freq)
    lines = (f"{day};{form.format(value)}\n" for day, value in zip(days, values, strict=True))
    return file(f"date;{name}\n" + "".join(lines))


@pytest.mark.parametrize("name", ["return", "log_ret", "SPX", "y", "value"])
@pytest.mark.parametrize("scale", [1, 0.01])
def test_returns_come_back_in_percent(name, scale):
    np.testing.assert_allclose(read_returns(table(name, scale * Y)), Y)


@pytest.mark.parametrize("form", ["{}%", "{} %"])
def test_a_percent_sign_settles_small_values(form):
    np.testing.assert_allclose(read_returns(table("x", Y / 100, form=form)), Y / 100)


@pytest.mark.parametrize("negative", ["({})", "−{}", "{}-"])
def test_negative_numbers(negative):
    cells = [negative.format(-y) if y < 0 else y for y in Y]
    np.testing.assert_allclose(read_returns(table("return", cells)), Y)


@pytest.mark.parametrize(("freq", "size"), [("B", 0.12), ("MS", 0.3), ("min", 0.01)])
def test_a_size_that_fits_both_units_is_asked_about(freq, size):
    with pytest.raises(DataError, match=r"percent or in fractions.*--units"):
        read_returns(table("return", size * Y, freq))
    for units, factor in (("percent", 1), ("fraction", 100)):
        returns = read_returns(table("return", size * Y, freq), units=units)
        np.testing.assert_allclose(returns, factor * size * Y)


@pytest.mark.parametrize(("freq", "size"), [("min", 0.001), ("MS", 0.1), ("YS", 0.25)])
def test_the_size_of_a_fraction_depends_on_the_period(freq, size):
    np.testing.assert_allclose(read_returns(table("return", size * Y, freq)), 100 * size * Y)


def test_fractions_under_a_percent_name_are_warned_of():
    with pytest.warns(DataWarning, match="as small as fractions"):
        read_returns(table("return_pct", Y / 100))
    np.testing.assert_allclose(read_returns(table("pct_change", Y / 100)), Y)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("x", 1 + Y / 100),
        ("x", np.abs(Y[:8])),
        ("x", np.linspace(-3, 5, 60)),
        ("cum_return", np.linspace(-3, 20, 60) + Y),
        ("log_close", np.log(100 + np.arange(60))),
        ("total return", 100 + np.arange(60) + Y),
    ],
)
def test_values_like_neither_kind_are_asked_about(name, values):
    with pytest.raises(DataError, match=r"--kind prices.*--kind returns"):
        read_returns(table(name, values))
    returns = read_returns(table(name, values), kind="returns", units="percent")
    np.testing.assert_allclose(returns, values)


def test_simple_returns_are_converted_on_request():
    returns = read_returns(table("ret", np.expm1(Y / 100)), kind="simple-returns")
    np.testing.assert_allclose(returns, Y)
    with pytest.raises(DataError, match="line 3: a simple return of -100%"):
        read_returns(table("ret", [1, -100, 2]), kind="simple-returns")


def test_a_missing_return_stays_unless_it_is_at_an_end():
    returns = read_returns(table("ret", ["NA", 1.5, "", -99.99, -0.5, "."]))
    np.testing.assert_array_equal(returns, [1.5, np.nan, np.nan, -0.5])


def test_prices_come_before_returns_unless_returns_are_asked_for():
    text = "date,return,close\n" + rows("{d:%F},-{i}.5,{p}")
    assert_clean(read_returns(file(text)))
    np.testing.assert_array_equal(read_returns(file(text), kind="returns"), -1.5 - np.arange(8))


@pytest.mark.parametrize("y", [Y, Y / 100, 5 + Y])
def test_a_simulated_series_is_read_as_it_is(y):
    frame = pd.DataFrame({"y": y, "regime": 1, "duration": 2, "variance": 1 + y**2})
    returns = read_returns(file(frame.rename_axis("t").to_csv()))
    pd.testing.assert_series_equal(returns, frame["y"].rename_axis("t"), check_index_type=False)


def test_the_first_of_several_tables_is_read_with_a_warning():
    months = pd.date_range("1926-07", periods=60, freq="MS")
    text = (
        "This file was created from the 202012 database.\nThe bill return is from a firm, Inc.\n\n"
        ",Mkt-RF,SMB,RF\n"
        + "".join(f"{m:%Y%m},{5 * y:8.3f},{y:8.3f}, 0.22\n" for m, y in zip(months, Y, strict=True))
        + "\n Annual Factors: January-December \n,Mkt-RF,SMB,RF\n"
        + "  1927,   29.47,   -2.04, 3.12\n  1928,   35.39,    4.51, 3.56\n\nCopyright 2020\n"
    )
    with pytest.warns(DataWarning, match="Line 66 starts another table"):
        returns = read_returns(file(text), column="Mkt-RF")
    assert list(returns.index) == list(months)
    np.testing.assert_allclose(returns, 5 * Y, atol=1e-3)


def test_units_do_not_apply_to_prices():
    with pytest.raises(DataError, match="holds prices"):
        read_returns(file(CLEAN), units="percent")


def test_read_prices_refuses_returns():
    with pytest.raises(DataError, match="holds returns, not prices"):
        read_prices(table("x", Y))


def test_a_slipped_decimal_mark_is_warned_of():
    with pytest.warns(DataWarning, match="99875 on line 4"):
        read_returns(file(CLEAN.replace("998.75", "99875")))
