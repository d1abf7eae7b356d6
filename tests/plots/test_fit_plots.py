import io

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from tests.reference import VOLATILITY


def test_the_figures_show_the_fits_own_numbers(sp500_fit):
    returns, probability = (axes.lines[0].get_ydata() for axes in sp500_fit.plot("filtered").axes)
    np.testing.assert_array_equal(returns, sp500_fit.y)
    np.testing.assert_array_equal(probability, sp500_fit.probabilities("filtered")[1])
    stay = [line.get_ydata() for line in sp500_fit.plot_stay().axes[0].lines]
    np.testing.assert_array_equal(stay, sp500_fit.stay_probabilities().T)
    profile, _, cutoff, _ = sp500_fit.plot_profile().axes[0].lines
    np.testing.assert_allclose(
        profile.get_ydata(), sp500_fit.profile() - sp500_fit.loglik, atol=1e-5
    )
    assert cutoff.get_ydata()[0] == pytest.approx(-1.9207, abs=1e-4)
    assert len(sp500_fit.plot_overview().axes) == 4


def test_figure_one_has_two_panels_of_two_surfaces():
    labels = [[text.get_text() for text in axes.get_legend().texts] for axes in dd.plot_link().axes]
    assert labels == [["λ = 1", "λ = 12"], ["d = 3", "d = 12"]]


@pytest.mark.parametrize(
    "index", [pd.period_range("2000", periods=30, freq="Q"), [f"day {i}" for i in range(30)]]
)
def test_any_index_and_any_name_can_be_drawn(index):
    y = pd.Series(np.random.default_rng(0).normal(size=30), index, name=r"US$ \frac{ over A$")
    figure = dd.DDMS(y, tau=1, link="logit").fix(VOLATILITY).plot_overview()
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_ylabel() == r"US\$ \frac{ over A\$"
