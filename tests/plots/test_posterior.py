import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ddms_bayes as dd
from tests.posteriors import posterior


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_lambda_has_two_densities_of_its_logarithm():
    prior, sampled, _ = posterior().plot_lambda().axes[0].lines
    for line in (prior, sampled):
        area = np.trapezoid(line.get_ydata(), np.log(line.get_xdata()))
        assert area == pytest.approx(1, abs=0.02)
    assert prior.get_ydata().max() == pytest.approx(1 / np.sqrt(2 * np.pi), rel=0.05)


def test_bands_span_the_credible_intervals():
    post = posterior()
    for axes, upper in [
        (post.plot().axes[1], post.probability_bands()["upper"][1]),
        (post.plot_stay().axes[0], post.stay_bands()["upper"][0]),
        (post.plot_forecast(4).axes[0], post.forecast(4)["variance_upper"]),
    ]:
        assert np.isin(upper, axes.collections[0].get_paths()[0].vertices[:, 1]).all()


def test_modes_have_a_panel_for_each_quantity():
    labels = [axes.get_xlabel() for axes in posterior().plot_modes().axes if axes.get_visible()]
    assert labels == ["draw", *posterior().modes().columns[5:]]


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_a_models_name_stays_text():
    figure = dd.Stack({r"$\bad{$": posterior(), "b": posterior(tau=1)}).plot()
    figure.canvas.draw()
    assert figure.axes[0].get_yticklabels()[0].get_text() == r"\$\bad{\$"


@pytest.mark.filterwarnings("ignore:(DataTree|Dataset).* is deprecated:FutureWarning")
def test_arviz_draws_its_own_diagnostics():
    idata, checks = posterior().idata, posterior().predictive(20)
    az.plot_trace(idata, var_names=["lam"])
    az.plot_rank(idata, var_names=["lam"])
    az.plot_ppc_tstat(checks, t_stat="std")
    az.plot_ppc_dist(checks, group="prior_predictive", num_samples=5)
    assert len(plt.get_fignums()) == 4
    assert az.psense(idata)["lam"] > 0
