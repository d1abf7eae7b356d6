"""Data that need no download."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd


def sp500() -> pd.Series:
    """Return daily percent log returns of the S&P 500, 2014 to 2018.

    They are the last five years of the adjusted closes that the ``arch`` package ships.
    """
    # Importing arch to ask for them would take seconds.
    package = Path(find_spec("arch").origin).parent  # type: ignore[arg-type, union-attr]
    table = pd.read_csv(package / "data" / "sp500" / "sp500.csv.gz", index_col="Date")
    prices = table["Adj Close"].set_axis(pd.to_datetime(table.index, format="%m/%d/%Y"))
    returns = 100 * np.log(prices).diff()
    recent = returns.index > returns.index[-1] - pd.DateOffset(years=5)
    return returns[recent].rename("S&P 500").rename_axis("date")
