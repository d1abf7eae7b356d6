import numpy as np
import pytest
from scipy import stats

from ddms_bayes.data.readers import read_returns
from ddms_bayes.errors import DataError
from ddms_bayes.evaluation.descriptive import describe


def test_against_scipy_and_a_regression():
    y = np.random.default_rng(0).standard_t(5, 500)
    table = describe(y, lags=1)
    squares = (y - y.mean()) ** 2
    assert table["kurtosis"] == pytest.approx(stats.kurtosis(y, fisher=False))
    assert table["jarque_bera"] == pytest.approx(stats.jarque_bera(y).statistic)
    assert table["arch_lm"] == pytest.approx(
        499 * np.corrcoef(squares[1:], squares[:-1])[0, 1] ** 2
    )


def test_the_table_in_the_paper(shared_data):
    table = describe(read_returns(shared_data / "sp500_2015_2020.csv") / 100)
    printed = [1259, 0.0004, 0.0085, 0.0484, -0.0418]
    assert table[["n", "mean", "sd", "max", "min"]].round(4).tolist() == printed
    shape = table[["skewness", "kurtosis", "jarque_bera", "ljung_box_squared"]]
    np.testing.assert_allclose(shape, [-0.5260, 6.8360, 829.9, 373.8], rtol=2e-3)


def test_too_short():
    with pytest.raises(DataError, match="too short for 8 lags"):
        describe(np.arange(10.0))
