"""Matching and comparing text, a column at a time."""

import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    """Mark the cells that match a pattern from end to end."""
    # pandas would first parse the pattern in Python, which costs more than a small file's rows.
    found = pc.match_substring_regex(pa.array(cells.array, pa.large_string()), f"^(?:{pattern})$")
    return pd.Series(np.asarray(found, dtype=bool), cells.index)


def fold(text: str) -> str:
    """Drop letter case, accents and stray spaces."""
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c)
        )
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
