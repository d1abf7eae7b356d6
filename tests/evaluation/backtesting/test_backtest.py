import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from pandas.testing import assert_frame_equal

import ddms_bayes as dd
from ddms_bayes.errors import ConvergenceWarning, DataError, FitError, SpecError, StorageError
from ddms_bayes.evaluation.backtesting.run import backtest
from ddms_bayes.evaluation.forecasters.protocol import Estimate, Prediction


@dataclass(frozen=True)
class Witness:
    """Reports what it was given. On the series 0, 1, 2, ... values are positions."""

    fails: tuple[int, ...] = ()
    fails_warm: tuple[int, ...] = ()

    def estimate(self, y, previous, *, search, seed):
        if y[-1] in self.fails or (y[-1] in self.fails_warm and not search):
            raise RuntimeError("no maximum")
        starts = previous.maxima if previous else []
        params = {"first": y[0], "last": y[-1], "search": search, "starts": len(starts)}
        y[:] = np.nan
        return Estimate(params | {"seed": seed}, len(starts), [[params["last"]]])

    def predict(self, y, estimate, horizon, levels):
        return Prediction(y[-1], estimate.params["last"], horizon, levels, levels)


COUNT = pd.Series(np.arange(100.0), pd.bdate_range("2020-01-06", periods=100))
QUICK_DDMS = dd.DDMSForecaster(dd.Spec(tau=3), search={"starts": 8})


def run(y=COUNT, models=None, **options):
    models = {"w": Witness()} if models is None else models
    return backtest(y, models, **{"start": 60, "workers": 1} | options)


def assert_same(first, second):
    assert_frame_equal(first.failures, second.failures)
    for name in first.models:
        assert_frame_equal(first.predictions(name), second.predictions(name), check_exact=True)
        assert_frame_equal(first.estimates(name), second.estimates(name), check_exact=True)


@pytest.fixture(scope="module")
def y():
    return dd.datasets.sp500().iloc[-330:]


@pytest.mark.parametrize(("horizon", "window"), [(1, None), (5, None), (3, 25)])
def test_each_window_ends_at_its_origin(horizon, window):
    result = run(horizon=horizon, window=window, search_every=7)
    origins, path = np.arange(60, 100) - horizon, result.estimates("w")
    assert result.forecasts.index.equals(COUNT.index[60:])
    assert result.origins.tolist() == path.index.tolist() == COUNT.index[origins].tolist()
    np.testing.assert_array_equal(path["last"], origins)
    np.testing.assert_array_equal(path["first"], origins - window + 1 if window else 0)
    np.testing.assert_array_equal(result.predictions("w")["mean"], origins)
    assert (result.cumulative_forecasts["w"] == horizon).all()


def test_between_refits_the_estimates_stay_and_the_data_move():
    made = run(refit_every=7, search_every=10).predictions("w")
    np.testing.assert_array_equal(made["variance"], 59 + np.arange(40) // 7 * 7)
    np.testing.assert_array_equal(made["mean"], np.arange(59, 99))


def test_a_block_starts_from_the_maxima_of_the_latest_searches():
    starts = run(search_every=5).estimates("w")["starts"].to_numpy().reshape(8, 5)
    assert starts[:, 0].tolist() == [0, 2, 3, 4, 4, 4, 4, 4]
    assert (starts[:, 1:] == 1).all()


def test_models_share_a_seed_that_changes_with_the_day():
    result = run(models={"a": Witness(), "b": Witness()})
    seeds = result.estimates("a")["seed"]
    assert seeds.is_unique
    assert seeds.equals(result.estimates("b")["seed"])
    assert not seeds.isin(run(seed=1).estimates("w")["seed"]).any()


def test_garch_forecasts_are_those_of_a_plain_loop_over_arch(y):
    result = run(y, dd.GARCH(), start=-6, horizon=3)
    for target, origin in result.origins.items():
        fit = arch_model(y[:origin], mean="Zero").fit(disp="off")
        expected = fit.forecast(horizon=3).variance.iloc[-1, -1]
        assert result.forecasts.loc[target, "garch"] == pytest.approx(expected, rel=5e-3)


def test_a_mean_is_a_further_model(y):
    result = run(y, {"mean": ["a", "b"], "a": dd.GARCH(), "b": dd.GJR()}, start=-3)
    for table in (result.forecasts, result.value_at_risk(0.05)):
        assert list(table) == ["mean", "a", "b"]
        np.testing.assert_allclose(table["mean"], (table["a"] + table["b"]) / 2)


@pytest.mark.parametrize("options", [{}, {"window": 250, "horizon": 3, "refit_every": 2}])
def test_nothing_after_an_origin_touches_its_forecast(y, options):
    models = [QUICK_DDMS, dd.GARCH(), dd.GJR(), dd.MSGARCH(starts=4)]
    options |= {"start": 320, "search_every": 4}
    # Other values, another scale and another length.
    changed = pd.concat([y[:325], 30 * y[325:328] + 1])
    before = run(y, models, **options)
    with pytest.warns(dd.DataWarning, match="at 2018-12-26"):
        after = run(changed, models, **options)
    for name in before.models:
        old, new = before.predictions(name), after.predictions(name)
        earlier = new.index[new["origin"] <= y.index[324]]
        assert len(earlier) >= 6
        assert_frame_equal(old.loc[earlier], new.loc[earlier], check_exact=True)
        later = new.index.difference(earlier)
        assert (old.loc[later, "variance"] != new.loc[later, "variance"]).all()


def test_the_value_at_risk_covers_simulated_returns():
    process = arch_model(None, mean="Zero")
    process.distribution = type(process.distribution)(seed=0)
    y = process.simulate([0.05, 0.1, 0.85], 2_500)["data"]
    result = run(y, dd.GARCH(), start=1_500, refit_every=500, levels=[0.1])
    assert result.coverage(0.1)["rate"].item() == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / 1_000))


def test_a_failed_window_falls_back_to_the_last_good_estimates():
    # 69 opens a block, so its last good estimates are in the block before.
    with pytest.warns(ConvergenceWarning, match="'w' failed on 4 window.*no maximum"):
        result = run(models={"w": Witness(fails=(62, 63, 69, 70))}, search_every=10)
    expected = [59, 60, 61, 61, 61, 64, 65, 66, 67, 68, 68, 68, 71]
    assert result.forecasts["w"][:13].tolist() == expected
    assert result.estimates("w")["last"][:13].tolist() == expected
    assert result.predictions("w")["mean"].tolist() == list(range(59, 99))
    assert result.failures["origin"].tolist() == COUNT.index[[62, 63, 69, 70]].tolist()
    assert result.failures["fell_back"].all()
    assert set(result.failures["cause"]) == {"RuntimeError: no maximum"}


def test_a_failed_refit_is_rescued_by_a_search():
    result = run(models={"w": Witness(fails_warm=(65,))})
    assert result.failures.empty
    assert result.estimates("w").query("search == 1")["last"].tolist() == [59, 65]


def test_without_earlier_estimates_a_forecast_is_missing():
    models = {"w": Witness(fails=(59, 60)), "fine": Witness(), "mean": ["w", "fine"]}
    with pytest.warns(ConvergenceWarning, match=r"2 forecast\(s\) are missing"):
        result = run(models=models)
    assert result.forecasts.isna().sum().to_dict() == {"w": 2, "fine": 0, "mean": 2}
    assert not result.failures["fell_back"].any()


def test_a_forecast_that_is_not_a_number_is_a_failure():
    class Blank(Witness):
        def predict(self, y, estimate, horizon, levels):
            return Prediction(0, np.nan, 1, levels, levels)

    with pytest.raises(FitError, match=r"No model could forecast.*not finite"):
        run(models=[Blank()])


def test_a_gap_in_the_data_does_not_stop_any_model(y):
    gapped = y.mask(y.index.isin(y.index[[100, -3]]))
    result = run(gapped, [dd.Spec(tau=3, link="logit"), dd.GARCH()], start=-5)
    assert result.forecasts.notna().all(axis=None)
    assert result.losses().attrs["dropped"] == 1


@pytest.fixture(scope="module")
def serial(y):
    models = {"ddms": QUICK_DDMS, "ms": dd.MSGARCH(starts=4)}
    options = {"y": y, "models": models, "start": -8, "search_every": 4}
    return options, run(**options)


def test_workers_do_not_change_the_result(serial):
    options, expected = serial
    assert_same(run(**options, workers=2), expected)


def test_a_dask_cluster_does_not_change_the_result(serial):
    distributed = pytest.importorskip("distributed")
    options, expected = serial
    with distributed.LocalCluster(
        n_workers=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert_same(run(**options, scheduler=cluster.scheduler_address), expected)


@pytest.mark.parametrize("calls_allowed", [2, 25])
def test_an_interrupted_run_resumes_without_repeating_work(tmp_path, calls_allowed):
    calls = []

    class Interrupted(Witness):
        def estimate(self, y, previous, **options):
            calls.append(y[-1])
            if len(calls) == calls_allowed + 1:
                raise KeyboardInterrupt
            return super().estimate(y, previous, **options)

    options = {"models": {"w": Interrupted()}, "search_every": 10, "checkpoint": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        run(**options)
    assert_same(run(**options), run(search_every=10))
    # An unbroken run makes 4 searches and 39 refits; only the broken task is done again.
    assert 43 < len(calls) <= 43 + 3
    calls.clear()
    run(**options)
    assert not calls


def test_real_models_resume_to_the_same_numbers(serial, tmp_path):
    options, expected = serial
    run(**options, checkpoint=tmp_path)
    records = tmp_path / "records.jsonl"
    records.write_bytes(b"".join(records.read_bytes().splitlines(keepends=True)[:6])[:-20])
    assert_same(run(**options, checkpoint=tmp_path), expected)


@pytest.mark.parametrize(
    ("change", "named"),
    [({"y": COUNT - 1}, "data"), ({"seed": 1}, "seed"), ({"models": {"w": dd.GJR()}}, "models.w")],
)
def test_a_checkpoint_of_other_settings_is_refused(tmp_path, change, named):
    run(checkpoint=tmp_path)
    with pytest.raises(StorageError, match=f"other settings: {named}"):
        run(checkpoint=tmp_path, **change)


@pytest.mark.parametrize(
    ("index", "start", "end"),
    [
        (COUNT.index, "2020-03-28", "2020-04"),
        (COUNT.index, datetime.date(2020, 3, 30), np.datetime64("2020-04-30")),
        (COUNT.index, -40, 83),
        (COUNT.index.tz_localize("Asia/Tokyo"), "2020-03-30", pd.Timestamp("2020-04-30")),
        (COUNT.index + pd.Timedelta(hours=16), "2020-03-30", "2020-04-30"),
        (COUNT.index.date, "2020-03-30", "2020-04-30"),
        (pd.period_range("2000Q1", periods=100, freq="Q"), "2015Q1", "2020Q4"),
        (pd.RangeIndex(1, 101), 61, 84),
        (pd.Index([f"row {k}" for k in range(100)]), "row 60", "row 83"),
    ],
)
def test_start_and_end(index, start, end):
    result = run(COUNT.set_axis(index), start=start, end=end)
    assert result.forecasts.index.tolist() == list(index[60:84])


def test_an_array_is_forecast_over_its_last_third():
    assert run(COUNT.to_numpy(), start=None).forecasts.index.tolist() == list(range(67, 100))


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"start": "2021"}, SpecError, "nothing to forecast.*2020-01-06 to 2020-05-22"),
        ({"start": "soon"}, SpecError, "start must be a date"),
        ({"start": 0.5}, SpecError, "start must be"),
        ({"y": COUNT.to_numpy(), "start": "2020-03-30"}, SpecError, "has no dates"),
        ({"start": "2019"}, DataError, "first window is too short"),
        ({"window": 61}, DataError, "may use 60 observation.*shorter window"),
        ({"horizon": 50}, DataError, "first window is too short"),
        ({"horizon": 0}, SpecError, "horizon"),
        ({"refit_every": 0}, SpecError, "refit_every"),
        ({"levels": [0.99]}, SpecError, "tail probability"),
        ({"workers": 0}, SpecError, "workers"),
        ({"y": pd.concat([COUNT, COUNT])}, DataError, "two values at 2020-01-06"),
        ({"y": 0 * COUNT}, DataError, "constant"),
        ({"models": {}}, SpecError, "empty"),
        ({"models": {"g": 5}}, SpecError, "'g' must be a dd.Spec"),
        ({"models": {"g": "garch"}}, SpecError, "The installed models are"),
        ({"models": {1: Witness()}}, SpecError, "name must be text"),
        ({"models": [Witness]}, SpecError, "pass an instance"),
        ({"models": [Witness(), Witness()]}, SpecError, "Two models"),
        ({"models": {"w": Witness(), "m": ["w", "x"]}}, SpecError, "names 'x'"),
    ],
)
def test_bad_input(options, error, cause):
    with pytest.raises(error, match=cause):
        run(**options)
