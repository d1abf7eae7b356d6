"""The main classes and functions have an example in their docstring, and it runs as written."""

import doctest
import inspect

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import ddms_bayes as dd

# The docs show these in use: a study takes minutes, and the rest are parts of a model of one's own.
SHOWN_IN_THE_DOCS = {
    "bull_bear_study",
    "calibration_study",
    "empirical_study",
    "EmpiricalStudy",
    "volatility_study",
    "Covariate",
    "Estimate",
    "Prediction",
}


def is_main(name):
    value = getattr(dd, name)
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    return callable(value) and not is_error and name not in SHOWN_IN_THE_DOCS


# Examples use short chains, to be quick.
@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
@pytest.mark.parametrize("name", [name for name in dd.__all__ if is_main(name)])
def test_the_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"dd": dd, "np": np, "pd": pd, "pm": pm}
    test = doctest.DocTestParser().get_doctest(getattr(dd, name).__doc__, namespace, name, None, 0)
    assert test.examples, f"dd.{name} has no example"
    report = []
    result = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not result.failed, "".join(report)
