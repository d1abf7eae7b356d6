"""A summary prints whatever the encoding of standard output."""

import io
from contextlib import redirect_stdout

import pandas as pd
import pytest

from ddms_bayes.support.summary import Summary

TABLE = pd.DataFrame({"τ": ["χ²", "1"]}, index=pd.Index(["λ", "é"], name="Δ"))
SUMMARY = Summary("On λ", {"γ₁": "−1 ≤ 株"}, {"By ν": TABLE}, notes=["ω"])


def printed(summary, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n")
    with redirect_stdout(stream):
        print(summary, end="", flush=True)
    return stream.buffer.getvalue().decode(encoding)


def test_what_the_encoding_lacks_is_spelt_out_before_the_layout():
    lines = printed(SUMMARY, "ascii").splitlines()
    assert lines[:3] == ["On lambda", "=========", r"gamma1  -1 <= \u682a"]
    assert lines[6:10] == ["          tau", "Delta", "lambda  chi^2", "e           1"]


def test_what_the_encoding_has_is_kept():
    assert "chi²" in printed(SUMMARY, "cp1252")
    assert printed(SUMMARY, "utf-8") == SUMMARY.as_text()


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_fits_summary_needs_no_escapes(sp500_fit, encoding):
    text = printed(sp500_fit.summary(), encoding)
    assert "lambda" in text
    assert "\\" not in text
