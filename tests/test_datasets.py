import numpy as np
import pandas as pd
from arch.data import frenchdata
from arch.data import sp500 as source
from statsmodels.datasets import macrodata, sunspots

import ddms_bayes as dd


def test_the_built_in_returns_are_those_of_the_prices_that_arch_loads(sp500):
    expected = 100 * np.log(source.load()["Adj Close"]).diff().loc["2014":]
    assert list(sp500.index) == list(expected.index)
    np.testing.assert_array_equal(sp500, expected)


def test_gdp_and_the_market_are_their_packages_data():
    levels, factors = macrodata.load_pandas().data["realgdp"], frenchdata.load()
    np.testing.assert_allclose(dd.datasets.gdp(), 100 * np.diff(np.log(levels)))
    np.testing.assert_allclose(dd.datasets.market(), factors["Mkt-RF"] + factors["RF"], atol=1e-12)
    assert str(dd.datasets.gdp().index[0]) == "1959Q2"
    assert dd.datasets.market().idxmin() == pd.Period("1931-09")


def test_the_sunspots_are_the_root_of_statsmodels_and_their_model_names_rises_and_falls():
    y = dd.datasets.sunspots()
    table = sunspots.load_pandas().data
    np.testing.assert_allclose(y**2, table["SUNACTIVITY"])
    np.testing.assert_array_equal(y.index.year, table["YEAR"])

    fit = dd.DDMS(y, spec="sunspots").fit(progress=False)
    rising = fit.probabilities()[fit.regime_names.index("rising")] > 0.5
    assert y.diff()[rising].mean() > 0 > y.diff()[~rising].mean()
