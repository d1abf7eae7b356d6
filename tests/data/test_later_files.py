"""A series knows how it was read, and a later file of it is read alike."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.data.observations import Data
from ddms_bayes.data.origin import origin_of
from ddms_bayes.data.update import extend_data
from tests.data.forms import PARAMS

DAYS = pd.bdate_range(end="2019-02-05", periods=62, name="date")
PRICES = pd.Series(2000 * np.exp(np.random.default_rng(0).normal(0, 0.01, 62).cumsum()), DAYS)
PRICES = PRICES.round(2).rename("close")
RETURNS = 100 * np.log(PRICES).diff().iloc[1:]


def as_file(rows, **options):
    return io.StringIO(rows if isinstance(rows, str) else rows.to_csv(**options))


def reading_of(y):
    return origin_of(y).reading


def take_in(y, new, revise):
    return extend_data(Data.of(y), new, {}, revise).users_y()


def after(y, *files, revise=False):
    for rows in files:
        y = take_in(y, as_file(rows), revise)
    return y


def same(y, expected):
    return y.to_numpy() == pytest.approx(np.asarray(expected), nan_ok=True, abs=1e-10)


@pytest.fixture
def y():
    return dd.read_returns(as_file(PRICES[:-3]))


def test_from_python_a_saved_fit_takes_one_price(y, tmp_path):
    dd.DDMS(y).fix(PARAMS).save(tmp_path / "fit.nc")
    for row in (-3, -2, -1, -2):
        PRICES.iloc[[row]].to_csv(tmp_path / "today.csv")
        fit = dd.load(tmp_path / "fit.nc").update(tmp_path / "today.csv")
        pickle.loads(pickle.dumps(fit)).save(tmp_path / "fit.nc")
    assert same(fit.y, RETURNS) and fit.y.index.equals(RETURNS.index)
    assert reading_of(dd.DDMS(fit.y[-40:]).y).last_price == PRICES.iloc[-1]


def test_the_last_price_follows_cuts_new_labels_and_updates_with_returns(y):
    for part in (y[10:-2], y[:-2].to_period("D"), y[:-2].tz_localize("Asia/Tokyo")):
        assert reading_of(dd.DDMS(part).y).last_price == PRICES.iloc[-6]
    fit = dd.DDMS(y).fix(PARAMS).update(RETURNS[-3:-1])
    assert same(fit.update(as_file(PRICES[-1:])).y, RETURNS)


def test_a_series_that_was_rescaled_is_not_said_to_be_as_read(y, tmp_path):
    assert reading_of(dd.DDMS(y / 100).y) is None
    assert reading_of(dd.DDMS(y - y.mean()).y) is None
    with pytest.raises(dd.DataError, match=r"only one new price.*price of 2019-01-31"):
        after(y / 100, PRICES[-3:-2])
    with pytest.warns(dd.DataWarning, match="no return for 2019-02-01"):
        after(RETURNS[:-3], PRICES[-3:])
    y.to_frame().to_parquet(tmp_path / "attrs_are_text.parquet")
    assert same(pd.read_parquet(tmp_path / "attrs_are_text.parquet").iloc[:, 0], y)


def test_the_column_the_kind_and_the_units_are_not_guessed_again():
    both = pd.DataFrame({"Close": PRICES, "Adj Close": PRICES[::-1].to_numpy()})
    assert same(after(dd.read_returns(as_file(both[:-1]), column="Close"), both[-1:]), RETURNS)

    crash = "date,return\n2019-02-06,-0.22\n"
    fractions = (RETURNS / 100).rename("return")
    assert after(dd.read_returns(as_file(fractions)), crash).iloc[-1] == -22
    simple = dd.read_returns(as_file(fractions), kind="simple-returns")
    assert after(simple, crash).iloc[-1] == pytest.approx(100 * np.log(0.78))
    percent = dd.read_returns(as_file(100 * fractions))
    assert after(percent, "date,return\n2019-02-06,0.01\n").iloc[-1] == 0.01
    assert after(percent, "date,return\n2019-02-06,-99.99\n").equals(percent)


def test_a_reading_that_differs_or_is_in_doubt_is_named(y):
    crash = "date,return\n2019-02-06,-0.22\n"
    fractions = dd.read_returns(as_file((RETURNS / 100).rename("return")))
    with pytest.warns(dd.DataWarning, match="in fractions, but the new values.*in percent"):
        take_in(fractions, dd.read_returns(as_file(crash)), revise=False)
    with pytest.warns(dd.DataWarning, match="too few values to show their units"):
        assert reading_of(after(RETURNS, crash)) is None
    with pytest.warns(dd.DataWarning, match="no column 'close'.*'return' is read in its place"):
        assert same(after(y, RETURNS.rename("return")), RETURNS)
    percent = dd.read_returns(as_file(RETURNS[:-9].rename("return")))
    with pytest.warns(dd.DataWarning, match="as small as fractions"):
        after(percent, (RETURNS[-9:] / 100).rename("return"))


FORMS = {
    "day first": {"date_format": "%d/%m/%Y"},
    "month first": {"date_format": "%m/%d/%y"},
    "year first": {"date_format": "%y-%m-%d"},
    "german": {"date_format": "%d.%m.%Y", "sep": ";", "decimal": ","},
    "no header": {"header": False},
    "no dates": {"index": False},
}


@pytest.mark.parametrize("form", FORMS)
def test_one_row_is_read_as_the_whole_file_was(form):
    # With three decimals, 2,012 could be two thousand.
    prices = (PRICES / 1000).round(3) + 0.001 * (np.arange(62) % 2)
    options = FORMS[form] | {"float_format": "%.3f"}
    decimal = options.get("decimal")
    y = dd.read_returns(as_file(prices[:-2], **options), decimal=decimal)
    y = after(y, prices[-2:-1].to_csv(**options), prices[-1:].to_csv(**options))
    whole = dd.read_returns(as_file(prices, **options), decimal=decimal)
    assert same(y, whole) and y.index.equals(whole.index)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2019-01-02 09:30", periods=62, freq="5min", name="time"),
        pd.Index(np.arange(1950, 2012) - 1000, name="t"),
        pd.Index([f"{1990 + k // 4}{k % 4 + 1}" for k in range(62)], name="date"),
        pd.Index([f"{1990 + k // 12}.{k % 12 + 1:02}" for k in range(62)], name="date"),
    ],
    ids=["minutes", "numbers", "quarters", "months"],
)
def test_one_label_is_read_as_the_others_were(labels):
    prices = PRICES.set_axis(labels)
    y = after(dd.read_returns(as_file(prices[:-2])), prices[-2:-1], prices[-1:], prices[-1:])
    assert same(y, RETURNS) and y.index.equals(dd.read_returns(as_file(prices)).index)


def test_the_ticker_and_the_sheet_are_kept_where_they_apply(tmp_path):
    ours = PRICES.to_frame().assign(ticker="AAA")
    both = pd.concat([ours, ours.assign(ticker="BBB", close=7.0)]).sort_index()
    with pd.ExcelWriter(tmp_path / "history.xlsx") as book:
        ours.to_excel(book, sheet_name="other")
        both[:-6].to_excel(book, sheet_name="ours")
    y = dd.read_returns(tmp_path / "history.xlsx", sheet="ours", ticker="AAA")
    assert same(after(y, both[-6:-4], PRICES[-2:]), RETURNS)
    with pytest.raises(dd.DataError, match="rows are of 'BBB', and the series is of 'AAA'"):
        after(y, ours[-3:].assign(ticker="BBB"))


def test_a_holiday_without_a_price_changes_nothing(y):
    assert after(y, "date,close\n2019-02-01,.\n").equals(y)


def test_empty_rows_stay_unobserved_in_a_series_that_has_them():
    returns = RETURNS.rename("return").mask(RETURNS.index.isin(DAYS[[20, -2]]))
    y = dd.read_returns(as_file(returns[:-2]))
    assert same(after(y, returns[-2:-1], returns[-1:]), returns)
    assert same(after(y, returns[-2:]), returns)


@pytest.mark.parametrize("rows", [slice(-3, -2), slice(-3, None), slice(None)])
def test_a_day_that_was_skipped_can_be_given_later(y, rows):
    skipped = after(y, PRICES[-2:-1], PRICES[-1:])
    assert skipped.sum() == pytest.approx(RETURNS.sum())
    assert same(after(skipped, PRICES[rows]), RETURNS)


def test_a_corrected_price_is_taken_only_on_request(y):
    early = after(y, PRICES[-3:-2] * 1.01)
    with pytest.raises(dd.DataError, match="disagree with the series on 2019-02-01"):
        after(early, PRICES[-3:-2])
    assert same(after(early, PRICES[-3:-2], PRICES[-2:], revise=True), RETURNS)
    assert same(after(early, PRICES[-3:], revise=True), RETURNS)
    assert same(after(early, PRICES[-2:], PRICES[-3:-2], revise=True), RETURNS)


def test_prices_that_are_adjusted_anew_give_the_same_returns(y):
    assert same(after(y, PRICES[-5:-1] / 2, PRICES[-1:] / 2), RETURNS)
    adjusted = PRICES.rename("Adj Close")
    assert same(after(dd.read_returns(as_file(adjusted[:-3])), adjusted[-4:] * 0.99), RETURNS)
    with pytest.warns(dd.DataWarning, match="taken for an adjustment"):
        assert same(after(y, PRICES[-4:] * 0.99), RETURNS)
    with pytest.warns(dd.DataWarning, match="as after a split"):
        after(y, PRICES[-3:-2] / 1.5)


def test_undated_rows_are_not_taken_twice():
    y = dd.read_returns(as_file(PRICES[:-2], index=False))
    today = PRICES[-2:].to_csv(index=False)
    with pytest.warns(dd.DataWarning, match="no dates, and repeat"):
        assert same(after(y, today, today), RETURNS)
    assert same(after(y, PRICES[-4:].to_csv(index=False)), RETURNS)
    assert same(after(y, PRICES.to_csv(index=False)), RETURNS)


def test_a_table_whose_past_has_changed_is_named():
    rate = pd.Series(np.linspace(0, 2, 61), RETURNS.index, name="rate")
    for y, x in [(RETURNS, rate), (RETURNS.reset_index(drop=True), rate.reset_index(drop=True))]:
        fit = dd.DDMS(y[:-3], exog=x[:-3]).fix(PARAMS | {"beta": [0.1, 0.2]})
        assert fit.update(y, exog=x).covariates["exog"]["rate"].equals(x)
        with pytest.warns(dd.DataWarning, match="past of exog's column 'rate' has changed"):
            fit.update(y, exog=2 * x)
        assert fit.update(y, exog=2 * x, revise=True).covariates["exog"]["rate"].equals(2 * x)


def test_lags_are_made_again_only_if_the_table_is_as_it_was_made(y):
    table = dd.ModelFile(covariates={"exog": ["y:1"]}).tables(y=y)["exog"]
    params = PARAMS | {"beta": [0.1, 0.2]}
    fit = dd.DDMS(y[1:], exog=table).fix(params).update(RETURNS[-3:])
    assert same(fit.covariates["exog"]["y:1"], RETURNS[:-1])
    with pytest.raises(dd.SpecError, match="give exog="):
        dd.DDMS(y[1:], exog=table.abs()).fix(params).update(RETURNS[-3:])


def test_a_model_file_in_python_is_updated_from_a_file_too(tmp_path):
    table = PRICES.to_frame().assign(rv5=1e-4 * (1 + np.arange(62) % 7))
    y = dd.read_returns(as_file(table[:-2]))
    rv = dd.read_measures(as_file(table[:-2]))["rv5"]
    spec = dd.ModelFile(covariates={"exog_scale": ["rv:har"]})
    fit = dd.DDMS(y, spec=spec, data={"rv": rv}).fix(PARAMS | {"kappa": [0.3, 0.3, 0.3]})
    fit.update(as_file(table[-2:-1])).save(tmp_path / "fit.nc")
    fit = dd.load(tmp_path / "fit.nc").update(as_file(table[-1:]))

    terms = dd.har_terms(1e4 * table["rv5"], next_day="2019-02-06").to_numpy()
    assert fit.covariates["exog_scale"].to_numpy() == pytest.approx(terms[22:-1])
    expected = fit.forecast(1, exog_scale=terms[-1:])["variance"]
    assert same(fit.forecast(1)["variance"], expected)


@pytest.mark.parametrize("are_numbered", [True, False])
def test_a_lone_bar_without_a_date_gives_its_range_variance(are_numbered):
    closes = PRICES.reset_index(drop=True).rename_axis("obs")
    opens = 0.999 * closes
    bars = pd.DataFrame({"open": opens, "high": closes + 5, "low": opens - 5, "close": closes})
    spec = dd.ModelFile(covariates={"exog_scale": ["rv:1"]})

    def fixed(rows):
        y = dd.read_returns(as_file(rows, index=are_numbered))
        rv = dd.range_variance(dd.read_ohlc(as_file(rows, index=are_numbered)))
        return dd.DDMS(y, spec=spec, data={"rv": rv}).fix(PARAMS | {"kappa": [0.3]})

    updated = fixed(bars[:-1]).update(as_file(bars[-1:], index=are_numbered))
    assert same(updated.forecast(1)["variance"], fixed(bars).forecast(1)["variance"])


def test_a_lone_positive_value_in_the_column_of_the_series_is_no_price():
    assert after(RETURNS.rename("fund"), "date,fund\n2019-02-06,1.5\n").iloc[-1] == 1.5


def test_lags_are_carried_ahead_where_the_next_times_are_not_known():
    minutes = np.random.default_rng(0).integers(1, 4, 61).cumsum()
    y = RETURNS.set_axis(pd.Timestamp("2019-01-02 09:30") + pd.to_timedelta(minutes, unit="min"))
    spec = dd.ModelFile(
        dd.Spec(1, k_regimes=1, scale="constant"), covariates={"exog": ["x:2", "y:2"]}
    )
    fit = dd.DDMS(y, spec=spec, data={"x": y**2}).fix({"sigma": 1.0, "beta": [0.1, 0.2]})
    assert same(fit.forecast(2)["mean"], 0.1 * y[-2:] ** 2 + 0.2 * y[-2:])


def test_a_failed_fit_warns_whenever_it_forecasts(y, tmp_path):
    with pytest.warns(dd.ConvergenceWarning):
        fit = dd.DDMS(y, tau=3, link="logit").fit(search={"sd_floor": 0.99, "starts": 2})
    fit.save(tmp_path / "fit.nc")
    loaded = dd.load(tmp_path / "fit.nc")
    for ahead in (loaded.forecast, loaded.simulate):
        with pytest.warns(dd.ConvergenceWarning, match="fit that failed"):
            ahead(1)
