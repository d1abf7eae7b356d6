"""A composite knows its indicators, and takes in their later levels by every route."""

import io
import json
import pickle
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest

import ddms_bayes as dd
from ddms_bayes.evaluation.backtesting.lineup import series_to_forecast
from tests.cli.test_fit import ddms  # noqa: F401

MONTHS = pd.date_range("1995-01-01", periods=200, freq="MS", name="month")
RNG = np.random.default_rng(0)
CYCLE = np.tile(np.r_[np.full(40, 0.3), np.full(10, -0.4)], 4)
GROWTH = CYCLE[:, None] + RNG.normal(0, [0.15, 0.3], (200, 2))
LEVELS = pd.DataFrame([1000, 50] * np.exp(GROWTH.cumsum(axis=0) / 100), MONTHS, ["jobs", "sales"])
PARAMS = {"mu": [-2, 0.2], "sigma": 0.7, "gamma1": [2, 3], "gamma2": [0, 0]}


def frozen(levels, n_known, window=120):
    """The composite of complete levels, with the scales and correlations of the first rows."""
    growth = np.log(levels).diff().iloc[1:]
    if n_known > window:
        surprise = growth - growth.rolling(window).median().bfill()
    else:
        surprise = growth - growth[: n_known - 1].median()
    known = surprise[: n_known - 1]
    scaled = (surprise / (known.quantile(0.75) - known.quantile(0.25))).clip(-3, 3)
    return scaled.sum(axis=1) / np.sqrt(scaled[: n_known - 1].corr().to_numpy().sum())


def fit_of(y):
    return dd.DDMS(y, spec="recession").fix(PARAMS)


def as_file(rows, **options):
    return io.StringIO(rows.to_csv(**options))


def same(y, expected):
    return y.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-9)


@pytest.fixture(scope="module")
def fit():
    return fit_of(dd.composite(LEVELS[:-3]))


FORMS = {
    "table": lambda: LEVELS[-3:],
    "whole table, with more columns": lambda: LEVELS.iloc[::-1, ::-1].assign(other=1.0),
    "periods": lambda: LEVELS[-5:].to_period(),
    "polars": lambda: pl.from_pandas(LEVELS[-3:].reset_index()),
    "dict": lambda: dict(LEVELS[-3:].items()),
    "array": lambda: LEVELS[-4:].to_numpy(),
    "lists": lambda: LEVELS[-3:].to_numpy().tolist(),
    "file": lambda: as_file(LEVELS[-3:]),
    "file without a header": lambda: as_file(LEVELS[-3:], header=False),
    "file without dates": lambda: as_file(LEVELS[-3:], index=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_later_levels_give_the_composites_own_values(fit, form):
    updated = fit.update(FORMS[form]()).y
    assert same(updated, frozen(LEVELS, 197)) and updated.index.equals(MONTHS[1:])


@pytest.mark.parametrize("n_known", [60, 197])
def test_a_row_at_a_time_survives_saving_and_pickling(n_known, tmp_path):
    fit = fit_of(dd.composite(LEVELS[:n_known])).update(LEVELS[:-3])
    for row in (-3, -2, -2, -1):
        pickle.loads(pickle.dumps(fit)).save(tmp_path / "fit.nc")
        fit = dd.load(tmp_path / "fit.nc").update(LEVELS.iloc[row])
    assert same(fit.y, frozen(LEVELS, n_known))


def test_one_indicator_may_come_without_its_name():
    jobs = LEVELS["jobs"]
    expected = frozen(LEVELS[["jobs"]], 199)
    assert same(fit_of(jobs[:-1]).update(jobs.iloc[-1]).y, expected)
    assert same(fit_of(jobs[:-1].to_numpy()).update(jobs.to_numpy()).y, expected)
    assert fit_of(jobs[:-1]).update(0.3).y.iloc[-1] == 0.3
    assert same(fit_of(jobs[:-1] / 300).update(jobs.iloc[-1] / 300).y, expected)
    # A level of 1.3 could as well be the composite's own value.
    with pytest.raises(dd.DataError, match="under those names"):
        fit_of(jobs[:-1] / 1000).update(jobs.iloc[-1] / 1000)


def test_a_composite_that_was_cut_goes_on_from_its_own_end():
    whole = dd.composite(LEVELS)
    assert same(fit_of(whole[50:-5]).update(LEVELS[-5:-2]).y, whole[50:-2])


def test_an_indicator_that_is_late_completes_its_period(fit):
    ragged = fit.update(LEVELS[-3:-2].assign(sales=np.nan))
    assert ragged.y.iloc[-1] == pytest.approx(frozen(LEVELS[["jobs"]], 197).iloc[-3])
    assert same(ragged.update(LEVELS[-3:]).y, frozen(LEVELS, 197))
    with pytest.warns(dd.DataWarning, match="lack the indicator 'sales'"):
        assert same(fit.update(LEVELS["jobs"][-3:-2]).y, ragged.y)


def test_revisions_are_taken_on_request_and_a_new_base_is_no_growth(fit):
    revised = LEVELS.copy()
    revised.iloc[-4, 0] *= 1.001
    with pytest.raises(dd.DataError, match=r"'jobs' disagree.*revise=True"):
        fit.update(revised[-6:])
    taken = fit.update(revised[-6:], revise=True).y
    assert same(taken[:-4], fit.y[:-1]) and taken.iloc[-4] > fit.y.iloc[-1] + 0.1
    with pytest.warns(dd.DataWarning, match="taken for a new base"):
        assert same(fit.update(LEVELS[-4:] * [0.9, 1]).y, frozen(LEVELS, 197))

    anew = fit.update(dd.composite(LEVELS[:-1]), revise=True)
    assert same(anew.update(LEVELS[-1:]).y[-1:], frozen(LEVELS, 199)[-1:])


def test_a_value_in_place_of_levels_needs_them_later(fit):
    guessed = fit.update(0.3)
    with pytest.raises(dd.DataError, match="period before are not known"):
        guessed.update(LEVELS[-2:-1])
    assert same(guessed.update(LEVELS[-3:], revise=True).y, frozen(LEVELS, 197))


@pytest.mark.parametrize(
    "new",
    [
        lambda: dd.read_returns(as_file(LEVELS[-4:]), column="jobs", kind="prices"),
        lambda: as_file(LEVELS[-4:].set_axis(["close", "open"], axis=1)),
        lambda: as_file(pd.Series(0.3, MONTHS[-3:], name="return")),
        lambda: LEVELS["jobs"][-3:].rename("other"),
        lambda: pd.Series(0.3, MONTHS[-3:], name="jobs").to_frame().assign(sales=0.2),
    ],
)
def test_what_is_neither_levels_nor_the_composite_is_refused(fit, new):
    with pytest.raises(dd.DataError, match=r"Give (their later|its) levels"):
        fit.update(new())


def test_a_composite_without_its_levels_takes_only_its_own_values(fit, tmp_path):
    fit.save(tmp_path / "old.nc")
    with h5py.File(tmp_path / "old.nc", "r+") as file:
        metadata = json.loads(file.attrs["ddms_metadata"])
        del metadata["composite"], file.attrs["ddms_checksum"]
        file.attrs["ddms_metadata"] = json.dumps(metadata)

    later = fit.update(LEVELS).y[-3:]
    for old in (
        dd.load(tmp_path / "old.nc"),
        fit_of(2 * fit.y.rename("doubled")),
        fit_of(dd.read_returns(as_file(fit.y))),
    ):
        for levels in (as_file(LEVELS[["jobs"]][-4:]), LEVELS[-3:], LEVELS["jobs"][-3:]):
            with pytest.raises(dd.DataError, match="Fit it again from the levels"):
                old.update(levels)
        assert same(old.update(as_file(later)).y[-3:], later)


def test_a_model_file_makes_levels_into_their_composite_and_leaves_growth():
    for levels in (LEVELS, LEVELS["jobs"], LEVELS["sales"][::-1], LEVELS.to_numpy()):
        assert same(dd.DDMS(levels, spec="recession").y, dd.composite(levels))
    for growth in (dd.composite(LEVELS), dd.datasets.gdp(), dd.datasets.gdp() + 5):
        assert dd.DDMS(growth, spec="recession").y.equals(growth)
    year_on_year = 100 * np.log(LEVELS["sales"]).diff(12).dropna() + 8
    with pytest.warns(dd.DataWarning, match="taken for growth rates"):
        assert dd.DDMS(year_on_year, spec="recession").y.equals(year_on_year)

    model = dd.DDMS(LEVELS, spec="recession", exog=GROWTH[:, 0]).fix(PARAMS | {"beta": [0, 0]})
    assert model.covariates["exog"]["x1"].tolist() == GROWTH[1:, 0].tolist()


def test_a_backtest_scales_the_composite_by_what_its_first_origin_knew():
    y = series_to_forecast(LEVELS, ["recession", dd.GARCH()], start=-10, end=None, horizon=2)
    assert same(y.dropna(), frozen(LEVELS, 189))
    whole = dd.composite(LEVELS)
    assert series_to_forecast(whole, "recession", -10, None, 1) is whole
    plain = replace(dd.ModelFile.read("recession"), composite=False)
    assert series_to_forecast(LEVELS, plain, -10, None, 1) is LEVELS


def test_no_forecast_from_levels_depends_on_later_ones():
    model = dd.ModelFile(dd.Spec(1, k_regimes=1, scale="constant"), composite=True)
    shaken = LEVELS.copy()
    shaken.iloc[-20:] *= np.exp(np.random.default_rng(1).normal(0, 0.05, (20, 2)))
    first, second = (
        dd.backtest(levels, [model], start=-21, refit_every=21, workers=1)
        for levels in (LEVELS, shaken)
    )
    assert same(first.y, frozen(LEVELS, 179))
    assert first.forecasts[:2].equals(second.forecasts[:2])


@pytest.mark.filterwarnings("always::ddms_bayes.DDMSWarning")
def test_the_command_updates_and_backtests_the_composite(ddms):  # noqa: F811
    german = {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y"}
    LEVELS[:-1].to_csv("levels.csv", **german)
    LEVELS[-1:].to_csv("today.csv", header=False, **german)
    model = "--k-regimes 1 --mean constant --scale constant --exog sales:1"
    assert ddms(f"fit levels.csv --composite --column jobs {model} --save fit.nc")[0] == 0
    status, _, said = ddms("forecast fit.nc --update today.csv --save fit.nc --horizon 1")
    assert status == 0 and "Warning" not in said, said
    fit = dd.load("fit.nc")
    assert same(fit.y, frozen(LEVELS[["jobs"]], 199))
    assert same(fit.covariates["exog"]["sales:1"], LEVELS["sales"][:-1])

    Path("plain.toml").write_text('k_regimes = 1\nscale = "constant"\ncomposite = true')
    assert ddms("backtest levels.csv -m plain.toml --start -3 --workers 1 --save bt.nc")[0] == 0
    assert same(dd.load("bt.nc").y, frozen(LEVELS[:-1], 196))
