r"""Matching and comparing text, a column at a time.

Patterns run in Arrow's engine, RE2. It has no look-around, and it writes any letter as ``\pL``.
"""

import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# Digits alone: "250".
WHOLE_NUMBER = r"\d+"


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    """Mark the cells that match a pattern from end to end."""
    # pandas would first parse the pattern in Python, which costs more than a small file's rows.
    texts = pa.array(cells.array, pa.large_string())
    is_match = pc.match_substring_regex(texts, f"^(?:{pattern})$")
    return pd.Series(np.asarray(is_match, dtype=bool), cells.index)


def matches_in_rows(rows: pd.DataFrame, pattern: str) -> pd.DataFrame:
    """Mark the cells of several columns that match a pattern from end to end."""
    # One call for all the cells: compiling the pattern costs more than running it on a sample.
    cells = pd.Series(rows.to_numpy().ravel(), dtype="str")
    is_match = matches(cells, pattern).to_numpy()
    return pd.DataFrame(is_match.reshape(rows.shape), rows.index, rows.columns)


def share_matching(cells: pd.Series, pattern: str) -> float:
    """Return the share of the non-empty cells that match a pattern from end to end.

    A long column is judged by about 500 evenly spaced cells. An empty column gives 0.
    """
    texts = pa.array(cells.array)
    filled = pc.filter(texts, pc.not_equal(texts, ""))
    stride = max(1, len(filled) // 500)
    sample = filled.take(np.arange(0, len(filled), stride))
    is_match = pc.match_substring_regex(sample, f"^(?:{pattern})$")
    return pc.mean(is_match).as_py() or 0.0


def mostly_matches(cells: pd.Series, pattern: str) -> bool:
    """Whether more than half of the non-empty cells match a pattern, by `share_matching`."""
    return share_matching(cells, pattern) > 0.5


def fold(text: str) -> str:
    """Drop letter case, accents and stray spaces, so that two spellings compare equal."""
    if not text.isascii():
        decomposed = unicodedata.normalize("NFD", text)
        text = "".join(char for char in decomposed if not unicodedata.combining(char))
    lower_case = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(lower_case.split())
