"""Tables for reading keep the digits that tell their rows apart, and no more."""

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.cli.output import print_scores
from ddms_bayes.support.formatting import format_column


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0.5, 0.00123456, 0.0, np.nan, -np.inf], "0.5000 0.00123 0.0000 - -inf"),
        ([-1336.797, -133679.72, -13367972.31], "-1336.8 -133679.7 -13367972.3"),
        ([-1336.797, -1336.803, -1340.0], "-1336.797 -1336.803 -1340.000"),
        ([0.123411, 0.123419, 0.123419], "0.12341 0.12342 0.12342"),
        ([1.2341e-9, 1.2342e-9], "1.2341e-09 1.2342e-09"),
        ([5000.0, 0.25, 3e20], "5000 0.2500 3e+20"),
        ([0.3, 0.1 + 0.2], "0.3000 0.3000"),
        ([1e10 + 0.5, 1e10 + 0.50002], "10000000000.5 10000000000.5"),
        (["text", 7, 1234.56], "text 7 1234.6"),
    ],
)
def test_the_digits_of_a_column(values, expected):
    assert format_column(pd.Series(values)).tolist() == expected.split()


def test_given_decimals_grow_too():
    assert format_column(pd.Series([2.501, 2.504]), decimals=2).tolist() == ["2.501", "2.504"]


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(200),
        pd.RangeIndex(30, name="horizon"),
        pd.period_range("2000", periods=30, freq="Q"),
    ],
)
def test_a_series_gains_digits_only_if_it_would_look_constant(labels):
    decay = pd.Series(0.5 ** np.arange(len(labels)), labels)
    assert format_column(1 + decay).iloc[0] == "2.0000"
    assert format_column(1 + 2e-5 * decay).iloc[0] == "1.00002"


@pytest.mark.parametrize("ending", ["tex", "md", "html"])
def test_files_tell_scores_apart(ending, tmp_path):
    path = tmp_path / f"loo.{ending}"
    dd.save_table(pd.DataFrame({"elpd": [-1336.797, -1337.28], "loss": [0.51231, 0.51234]}), path)
    text = path.read_text("utf-8")
    assert all(number in text for number in ("1336.8", "1337.3", "0.51231", "0.51234"))


def test_the_command_tells_tiny_losses_apart(capsys):
    print_scores("Losses", pd.DataFrame({"mse": [1.231e-8, 1.232e-8]}, ["a", "b"]))
    assert capsys.readouterr().out.split() == ["Losses:", "mse", "a", "1.231e-08", "b", "1.232e-08"]
