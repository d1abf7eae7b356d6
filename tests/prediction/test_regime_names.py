"""Names follow what a regime is like, and not its number."""

import json

import numpy as np
import pytest
from matplotlib.text import Text

import ddms_bayes as dd
from ddms_bayes.bayes.credible_bands import Draws
from ddms_bayes.cli import main
from ddms_bayes.terms.assembly import terms_of

CHAIN = {"gamma1": [2, 2], "gamma2": [0, 0]}


def hamilton_at(mu, **choices):
    model = dd.DDMS(dd.datasets.gdp(), spec="hamilton", order=0, **choices)
    return model.fix({"mu": mu, "sigma": 0.7, **CHAIN})


def words(figure):
    return {text.get_text() for text in figure.findobj(Text)}


@pytest.mark.parametrize(("mu", "recession"), [([-0.5, 1.0], 0), ([1.0, -0.5], 1)])
def test_the_lowest_mean_is_the_recession_under_either_numbering(mu, recession, tmp_path):
    fit = hamilton_at(mu)
    assert fit.regime_names[recession] == "recession"
    assert fit.probabilities().columns.tolist() == [0, 1]
    assert list(fit.summary().tables["Regimes"]) == ["regime 0", "regime 1"]
    assert f"{recession}: recession" in str(fit.summary())

    figure = fit.plot()
    assert {"recession most likely", "P(recession), smoothed"} <= words(figure)
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), fit.probabilities()[recession])

    fit.save(tmp_path / "fit.nc")
    assert dd.load(tmp_path / "fit.nc").regime_names == fit.regime_names


def test_every_figure_of_the_regimes_has_the_names():
    fit = hamilton_at([-0.5, 1.0])
    for figure in (fit.plot_stay(), fit.plot_spells(), fit.plot_forecast(2, paths=100)):
        assert {"recession", "expansion"} <= words(figure)
    assert "expansion most likely" in words(fit.plot_overview(regime="expansion"))
    with pytest.raises(dd.SpecError, match="'recession', 'expansion'"):
        fit.plot(regime="slump")


def test_without_names_a_model_of_the_mean_still_shades_the_lowest():
    fit = hamilton_at([-0.5, 1.0], names_by_mean=None)
    assert fit.regime_names is None
    assert "regime 0 most likely" in words(fit.plot())


def test_three_regimes_by_volatility():
    choices = {"tau": 1, "link": "logit", "scale": "switching", "k_regimes": 3}
    spec = dd.Spec(**choices, names_by_volatility=["calm", "tense", "crisis"])
    params = terms_of(spec).examples() | {"sigma": [3.0, 0.5, 1.0]}
    fit = dd.DDMS(dd.datasets.sp500()[-100:], spec=spec).fix(params)
    assert fit.regime_names == ("crisis", "calm", "tense")
    assert {"crisis", "calm", "tense"} & words(fit.plot()) == {"crisis", "tense"}


def test_draws_are_named_by_their_median_and_counted_if_they_disagree():
    spec = dd.ModelFile.read("bull_bear").spec
    terms = terms_of(spec)
    means = [[1, -1], [2, 0], [1, 0], [0, 50]]
    vectors = np.array([terms.to_vector(terms.examples() | {"mu": mu}) for mu in means])
    draws = Draws(dd.DDMS(dd.datasets.gdp(), spec=spec)._model, vectors, periods=100)
    assert draws.regime_names == ("bull", "bear")
    assert draws.share_in_named_order == 0.75


def test_every_installed_model_names_its_regimes():
    for name in dd.ModelFile.installed():
        spec = dd.ModelFile.read(name).spec
        assert spec.names_by_mean or spec.names_by_volatility, name


def test_names_that_no_longer_apply_are_dropped_with_a_notice(caplog):
    y = dd.datasets.gdp()
    assert dd.DDMS(y, spec="hamilton", k_regimes=3).spec.names_by_mean is None
    assert "recession, expansion" in caplog.text
    renamed = dd.DDMS(y, spec="bull_bear", names_by_volatility=["calm", "wild"]).spec
    assert (renamed.names_by_mean, renamed.names_by_volatility) == (None, ("calm", "wild"))


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"names_by_volatility": ["a"]}, "2 different names"),
        ({"names_by_volatility": ["a", "a"]}, "2 different names"),
        ({"names_by_volatility": "ab"}, "2 different names"),
        ({"names_by_volatility": ["a", 1]}, "2 different names"),
        ({"names_by_mean": ["a", "b"]}, "the same mean"),
        (
            {"mean": "switching", "names_by_mean": ["a", "b"], "names_by_volatility": ["a", "b"]},
            "not both",
        ),
    ],
)
def test_bad_names_are_refused(choices, message):
    with pytest.raises(dd.SpecError, match=message):
        dd.Spec(**choices)


def test_the_command_uses_the_names(tmp_path, capsys):
    path = str(tmp_path / "fit.nc")
    lines = [
        f"fit --model appendix --tau 1 --starts 4 --json --save {path}",
        f"forecast {path} --horizon 1",
    ]
    printed = []
    for line in lines:
        with pytest.raises(SystemExit):
            main(line.split())
        printed.append(capsys.readouterr().out)
    content = json.loads(printed[0])
    low = int(content["params"]["mu[1]"] < content["params"]["mu[0]"])
    assert content["regime_names"][low] == "low mean"
    assert f"regime_{low} is low mean" in printed[1]
