"""The same data give the same result in every form of index, in either order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.data.matching import match_rows
from tests.data.forms import PARAMS, PERIODS, indexes, read_back, stamps, write

COUNT, OLD = 48, 42


@dataclass(frozen=True)
class LastSquare:
    def estimate(self, y, previous, *, search, seed):
        return dd.Estimate({}, loglik=0.0)

    def predict(self, y, estimate, horizon, levels):
        variance = 1 + y[-1] ** 2
        return dd.Prediction(0.0, variance, variance, np.ones(2), np.ones(2))


def draw(frequency):
    random = np.random.default_rng(list(PERIODS).index(frequency))
    start = pd.Timestamp("1950") + pd.Timedelta(days=int(random.integers(9000)))
    return stamps(frequency, start, COUNT + 2), random.normal(size=COUNT), random


@pytest.mark.parametrize("frequency", PERIODS)
def test_every_form_gives_the_same_results(frequency, tmp_path):
    days, values, random = draw(frequency)
    periods, forms = list(days.to_period(PERIODS[frequency])), indexes(days[:COUNT], frequency)
    loglik = dd.DDMS(values).loglik(PARAMS)
    start, end = (f"{day:%Y-%m-%d}" for day in days[[40, 44]])

    def part(form, rows, step):
        return write(values[rows][::step], forms[form][rows][::step], form)

    for form in forms:
        other, fits = random.choice(list(forms)), []
        old = dd.DDMS(part(form, slice(OLD), -1)).fix(PARAMS)
        news = [part(other, slice(OLD - 3, None), random.choice([1, -1])), values[OLD:]]
        for step in (1, -1):
            news.append(y := part(form, slice(None), step))
            fits.append(fit := dd.DDMS(y).fix(PARAMS))
            assert fit.loglik == pytest.approx(loglik, rel=1e-12), form
            assert read_back(fit.forecast(2)["target"], frequency) == periods[COUNT:], form
            result = dd.backtest(y, [LastSquare()], start=start, end=end, workers=1, progress=False)
            assert read_back(result.forecasts.index, frequency) == periods[40:45], form
            assert result.forecasts.iloc[:, 0].tolist() == (1 + values[39:44] ** 2).tolist(), form

        for new in news:
            updated = old.update(new).y
            assert updated.tolist() == values.tolist(), (form, other)
            assert read_back(updated.index, frequency) == periods[:COUNT], (form, other)

        proxy = write(2 + values**2, forms[other], other)
        errors = 1 + values[39:44] ** 2 - (2 + values[40:45] ** 2)
        np.testing.assert_allclose(result.losses(proxy, "mse").iloc[:, 0], errors**2 / 2)

        fit.save(tmp_path / "fit.nc")
        loaded = dd.load(tmp_path / "fit.nc")
        assert list(loaded.y.items()) == list(fits[0].y.items()) == list(fit.y.items()), form
        assert read_back(loaded.forecast(2)["target"], frequency) == periods[COUNT:], form


@pytest.mark.parametrize("frequency", PERIODS)
def test_pairs_of_forms_are_matched_by_period(frequency):
    days, _, random = draw(frequency)
    rows = random.permutation(np.arange(3, COUNT))
    expected = [-1] * 3 + list(np.argsort(rows))
    forms = indexes(days[:COUNT], frequency)
    for form, index in forms.items():
        for other in random.choice(list(forms), 4, replace=False):
            assert match_rows(index, forms[other][rows]).tolist() == expected, (form, other)


@pytest.mark.parametrize("step", [1, -1])
def test_named_row_numbers_give_the_same_results(step, tmp_path):
    _, values, _ = draw("daily")
    y = pd.Series(values, pd.RangeIndex(1, COUNT + 1, name="t"))
    fit = dd.DDMS(y.iloc[:OLD].iloc[::step]).fix(PARAMS).update(y.iloc[OLD - 3 :].iloc[::step])
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(dd.load(tmp_path / "fit.nc").y, y)
    assert fit.forecast(2)["target"].tolist() == [49, 50]
    result = dd.backtest(y.iloc[::step], [LastSquare()], start=41, end=43, workers=1)
    assert result.forecasts.index.tolist() == [41, 42, 43]
