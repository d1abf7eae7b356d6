from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ddms_bayes as dd
from ddms_bayes.studies import calibration

DESIGN = {"n": 60, "draws": 20, "tune": 30, "chains": 1, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def study():
    return dd.calibration_study(3, **DESIGN)


def test_a_run_extends_without_repeats_and_refuses_other_settings(study, tmp_path, monkeypatch):
    dd.calibration_study(2, out=tmp_path, **DESIGN)
    numbers, replicate = [], calibration._replicate
    monkeypatch.setattr(
        calibration, "_replicate", lambda *a: numbers.append(a[-1]) or replicate(*a)
    )
    assert dd.calibration_study(3, out=tmp_path, **DESIGN).ranks.equals(study.ranks)
    assert numbers == [2]
    with pytest.raises(dd.StorageError, match="n was 60"):
        dd.calibration_study(3, out=tmp_path, **DESIGN | {"n": 70})


def test_coverage_tells_a_right_posterior_from_a_narrow_one(study):
    even = (np.arange(1000) + 0.5) / 1000
    ranks = pd.DataFrame({"right": even, "narrow": stats.norm.cdf(2 * stats.norm.ppf(even))})
    table = replace(study, ranks=ranks).coverage()
    np.testing.assert_allclose(table["90%"], [0.9, 2 * stats.norm.cdf(1.645 / 2) - 1], atol=0.002)
    assert table.loc["narrow", "uniform_p"] < 0.001 < table.loc["right", "uniform_p"]
