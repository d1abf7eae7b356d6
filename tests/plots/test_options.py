"""Any number of regimes, a user's axes, shading, overlays and labels."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date
from matplotlib.figure import Figure

import ddms_bayes as dd
from ddms_bayes.plots.canvas import plain_label
from tests.posteriors import posterior

DAYS = pd.bdate_range("2020-01-01", periods=120)
Y = pd.Series(np.random.default_rng(0).normal(size=120) * np.repeat([0.5, 3, 0.5], 40), DAYS)
SINGLE = ["probabilities", "volatility", "stay", "spells", "qq", "acf"]


def fixed(regimes=2, y=Y):
    model = dd.DDMS(y, 3, "logit", scale="switching", k_regimes=regimes)
    values = model._model.terms.examples() | {"sigma": np.linspace(0.5, 3, regimes)}
    return model.fix(values | ({"gamma1": [2.0] * regimes} if regimes > 1 else {}))


def covered(collection):
    """The days under each of a collection's stretches."""
    spans = [num2date(path.vertices[:, 0]) for path in collection.get_paths()]
    days = DAYS.tz_localize("UTC")
    return DAYS[np.any([(days >= min(x)) & (days <= max(x)) for x in spans], axis=0)]


@pytest.mark.parametrize("regimes", [1, 3, 6])
def test_every_figure_takes_any_number_of_regimes(regimes):
    fit = fixed(regimes)
    figure, grid = plt.subplots(2, 3)
    for name, ax in zip(SINGLE, grid.flat, strict=True):
        assert getattr(fit, f"plot_{name}")(ax=ax) is figure
        assert ax.has_data() and ax.get_ylabel()
    assert plt.get_fignums() == [figure.number]
    assert len({line.get_color() for line in grid[0, 2].lines}) == regimes
    np.testing.assert_array_equal(grid[0, 1].lines[0].get_ydata(), fit.volatility())
    assert len(fit.plot_forecast(1).axes) == 2 + (regimes > 1)
    assert len(fit.plot_overview().axes) == 3 + (regimes > 1)


def test_a_posterior_and_a_profile_draw_on_given_axes(sp500_fit):
    figure, grid = plt.subplots(2, 4)
    draws = [getattr(posterior(), f"plot_{name}") for name in (*SINGLE, "lambda")]
    for draw, ax in zip([*draws, sp500_fit.plot_profile], grid.flat, strict=True):
        assert draw(ax=ax) is figure and ax.has_data()
    with pytest.raises(dd.SpecError, match="one Matplotlib Axes"):
        sp500_fit.plot_stay(ax=grid)


def test_the_forecast_and_the_residuals_show_their_own_numbers():
    fit = fixed()
    table, (variance, regimes, risk) = fit.forecast(1), fit.plot_forecast(1).axes
    drawn = [line.get_ydata()[0] for line in (variance.lines[0], regimes.lines[1], risk.lines[1])]
    assert drawn == [table["variance"][1], table["regime_1"][1], -table["VaR_0.01"][1]]
    qq = fit.plot_residuals().axes[1].lines[0].get_ydata()
    np.testing.assert_array_equal(qq, np.sort(fit.quantile_residuals()))


@pytest.mark.parametrize("regime", [0, 1])
def test_the_chosen_regime_is_shaded(regime):
    upper, lower = fixed().plot(regime=regime).axes
    chances = fixed().probabilities()[regime]
    assert covered(upper.collections[0]).equals(DAYS[chances > 0.5])
    np.testing.assert_array_equal(lower.lines[0].get_ydata(), chances)


@pytest.mark.parametrize(
    "overlay",
    [
        ("2020-02", "2020-03"),
        [("1990", "1991"), ("2020-02-01", "2020-03-31")],
        {"recession": [["2020-02", "2020-03"]]},
        pd.DataFrame({"peak": ["2020-02"], "trough": ["2020-03"]}),
        pd.Series([0, 0, 1, 1, 0], pd.date_range("2019-12", periods=5, freq="MS")),
        pd.Series(DAYS.month.isin([2, 3]), DAYS),
        DAYS.month.isin([2, 3]),
    ],
)
def test_each_form_of_overlay_marks_the_same_days(overlay):
    (hatched,) = fixed().plot_volatility(overlay=overlay).axes[0].collections
    assert covered(hatched).equals(DAYS[DAYS.month.isin([2, 3])])


def test_single_dates_are_ruled_if_they_are_in_the_sample():
    (rules,) = (
        fixed().plot_volatility(overlay=["2019-05-01", "2020-03-02", "2021"]).axes[0].collections
    )
    assert [str(num2date(x[0, 0]).date()) for x in rules.get_segments()] == ["2020-03-02"]


@pytest.mark.parametrize("options", [{"regime": 2}, {"overlay": [0, 1]}, {"overlay": "soon"}])
def test_impossible_options_are_refused(options):
    with pytest.raises(dd.SpecError):
        fixed().plot(**options)


def test_axes_name_the_quantity_and_its_units():
    prices = (100 * np.exp(Y.cumsum() / 100)).rename("close").rename_axis("date")
    y = dd.read_returns(io.StringIO(prices.to_csv()))
    assert fixed(y=y).plot().axes[0].get_ylabel() == "log return of close (%)"
    assert fixed(y=y).plot_volatility().axes[0].get_ylabel() == "predicted volatility (%)"
    result, ax = dd.backtest(y, dd.GARCH(), start=-2, workers=1), plt.subplots()[1]
    result.plot_forecasts(ax=ax)
    assert ax.get_legend().texts[0].get_text() == "absolute return"
    with pytest.raises(dd.SpecError, match="several panels"):
        result.plot_estimates("garch", ax=ax)


@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning", "ignore:.*Pareto")
def test_the_comparison_shows_probabilities_where_there_are_some():
    stack = dd.Stack({"a": posterior(), "b": posterior(tau=1)})
    widths = [bar.get_width() for bar in stack.plot().axes[2].patches]
    assert widths == stack.probabilities[["a", "b"]].tolist()
    assert len(dd.Stack(stack.posteriors, stack.table.drop(columns="probability")).plot().axes) == 2


def test_labels_are_drawn_and_stay_in_the_legend():
    figure = Figure()
    axes = figure.subplots()
    for name in [r"$\nonsense{$", "_hidden", "tab\there"]:
        axes.plot([0, 1], label=plain_label(name))
    assert len(axes.legend().get_texts()) == 3
    figure.savefig(io.BytesIO())
