import numpy as np
from arch.data import sp500 as source


def test_the_built_in_returns_are_those_of_the_prices_that_arch_loads(sp500):
    expected = 100 * np.log(source.load()["Adj Close"]).diff().loc["2014":]
    assert list(sp500.index) == list(expected.index)
    np.testing.assert_array_equal(sp500, expected)
