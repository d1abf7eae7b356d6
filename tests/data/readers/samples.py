"""One small price series, and a way to write it in any form."""

import io

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2021-03-08", periods=8)
PRICES = np.array([1012.25, 1003.5, 998.75, 1021.13, 1019.07, 1034.4, 1030.02, 1041.66])
RETURNS = 100 * np.diff(np.log(PRICES))
_SWAP_MARKS = str.maketrans(".,", ",.")


def rows(template, days=DAYS, prices=PRICES):
    """Write a line a day.

    The fields are the day ``d``, its Unix time ``unix`` and Excel number ``serial``, the count
    ``i``, the price ``p``, a decoy ``x``, and the open, high and low. A ``c`` after a price's
    name gives a decimal comma.
    """
    lines = []
    for i, (day, price) in enumerate(zip(days, prices, strict=True)):
        opening = round(prices[i - 1] + 0.31, 2) if i else price - 1
        values = {
            "p": price,
            "x": round(500.5 + i * i / 8, 2),
            "o": opening,
            "h": round(max(opening, price) + 2.5, 2),
            "l": round(min(opening, price) - 1.5, 2),
        }
        commas = {f"{k}c": f"{v:.2f}".translate(_SWAP_MARKS) for k, v in values.items()}
        lines.append(
            template.format(
                d=day,
                i=i + 1,
                unix=int(day.timestamp()),
                serial=day.toordinal() - pd.Timestamp("1899-12-30").toordinal(),
                grouped=f"{price:,.2f}".translate(_SWAP_MARKS),
                spaced=f"{price:,.2f}".replace(",", "\u202f").replace(".", ","),
                swiss=f"{price:,.2f}".replace(",", "'"),
                **values,
                **commas,
            )
        )
    return "\n".join(lines) + "\n"


CLEAN = "date,close\n" + rows("{d:%F},{p}")


def file(content, encoding="utf-8"):
    return io.BytesIO(content.encode(encoding) if isinstance(content, str) else content)


def assert_clean(returns, dated=True):
    np.testing.assert_allclose(returns.to_numpy(), RETURNS, rtol=1e-9)
    if dated:
        assert list(returns.index) == list(DAYS[1:])
