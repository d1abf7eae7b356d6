import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd


@pytest.fixture(scope="session")
def spec():
    return dd.Spec(tau=4, mean="switching", scale="constant", names_by_mean=["low", "high"])


@pytest.fixture(scope="session")
def countries(spec):
    """Four independent quarterly series, with dates, lengths and units of their own."""
    params = {"mu": [-2, 2], "sigma": 1, "gamma1": [2.5, 0.5], "gamma2": [-0.6, 0.5], "lam": 1}
    shapes = {"US": (1970, 160, 0, 1), "GB": (1975, 130, 3, 2), "JP": (1980, 120, -1, 0.1)}
    shapes["DE"] = (1970, 90, 0, 5)
    series = {}
    for seed, (name, (year, n, level, scale)) in enumerate(shapes.items()):
        y = level + scale * dd.simulate(spec, params, n, seed)["y"].to_numpy()
        series[name] = pd.Series(y, pd.date_range(str(year), periods=n, freq="QS"))
    series["GB"].iloc[40] = np.nan
    return pd.concat(series, axis=1, sort=True)


@pytest.fixture(scope="session")
def panel_fit(countries, spec):
    return dd.Panel(countries, spec=spec).fit(progress=False)
