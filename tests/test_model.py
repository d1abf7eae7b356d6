import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from tests.reference import VOLATILITY

Y = np.random.default_rng(1).normal(size=80)
PARAMS = VOLATILITY | {"lam": 1.0}


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([], "empty"),
        ([np.nan] * 5, "empty"),
        ([0.5] * 100, "constant"),
        ([*Y, np.inf], "infinite"),
        ([*Y, "n/a"], "numeric.*'n/a'"),
        (["1.0", "2.0"], "numeric"),
        (Y > 0, "numeric"),
        (Y + 1j, "numeric"),
        (pd.date_range("2020", periods=50), "numeric"),
        ("prices.csv", "read_returns"),
        (None, "list, array or Series"),
        (np.ones((50, 2)), "one-dimensional"),
        (pd.DataFrame({"a": Y, "b": Y}), "2 columns"),
        (Y * 1e-60, "Rescale"),
        (Y[:1], "too short"),
        (Y[:12], "too short.*12"),
    ],
)
def test_a_bad_series_is_refused_by_name(y, message):
    with pytest.raises(dd.DataError, match=message):
        dd.DDMS(y).fit()


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        *[({"tau": tau}, "tau") for tau in (0, -1, 2.5, "5", True, None)],
        ({"link": "probit"}, "link"),
        ({"mean": "ar"}, "mean"),
        ({"dist": "skew"}, "dist"),
        ({"scale": "constant"}, "nothing switches"),
        ({"backend": "jax"}, "backend"),
        ({"spec": "model.toml"}, "model.toml.*no such file"),
        ({"spec": 5}, "spec must be a Spec, a ModelFile"),
    ],
)
def test_a_bad_choice_is_refused_by_name(choices, message):
    with pytest.raises(dd.SpecError, match=message):
        dd.DDMS(Y, **choices)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (VOLATILITY, "lacks 'lam'"),
        (PARAMS | {"lam": 0}, "lam must be.*cloglog"),
        (PARAMS | {"lam": -1}, "lam must be"),
        (PARAMS | {"omega": [1.0]}, "omega must be two"),
        (PARAMS | {"zeta": [0, np.nan]}, r"zeta\[1\]"),
        (PARAMS | {"gamma1": ["a", "b"]}, "gamma1"),
        (PARAMS | {"omega": [0, 1], "zeta": [0, 0]}, "standard deviation of 0"),
        (PARAMS | {"sigma": 1}, "'sigma'"),
        ([1, 2, 3], "must be a dict"),
    ],
)
def test_an_impossible_parameter_is_refused_by_name(params, message):
    model = dd.DDMS(Y)
    for use in (model.loglik, model.score, model.fix, lambda p: dd.simulate(model.spec, p, 5)):
        with pytest.raises(dd.ParameterError, match=message):
            use(params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "fast"}, "strategy"),
        ({"seed": -1}, "seed"),
        ({"seed": "a"}, "seed"),
        ({"search": {"start": 5}}, "Did you mean 'starts'"),
        ({"search": {"sd": (2, 1)}}, "sd must increase"),
        ({"search": {"radii": (1, 2)}}, "radii must be 3"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, message):
    with pytest.raises(dd.SpecError, match=message):
        dd.DDMS(Y).fit(**options)


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(dd.LimitError, match="tau"):
        dd.DDMS(Y, tau=10**9)
    with pytest.raises(dd.LimitError, match="observations is past"):
        dd.DDMS(np.broadcast_to(1.0, 10**10))
    with pytest.raises(dd.LimitError, match="times tau"):
        dd.DDMS(np.tile(Y, 1000), tau=1000)
    with pytest.raises(dd.LimitError):
        dd.simulate(dd.Spec(), PARAMS, 10**10)


def test_price_levels_get_a_warning_and_growth_rates_do_not():
    with pytest.warns(dd.DataWarning, match="price levels.*diff") as caught:
        dd.DDMS(100 * np.exp(np.cumsum(np.tile(Y, 5)[::-1] - 0.1) / 100))
    assert caught[0].filename == __file__
    dd.DDMS(Y + 10, mean="constant")


@pytest.mark.parametrize(
    "form",
    [
        list,
        tuple,
        lambda y: y[:, None],
        lambda y: pd.DataFrame({"r": y}),
        lambda y: pd.Series(y, dtype="Float64"),
        lambda y: pd.Series(y, [f"row {i}" for i in range(len(y))]),
        lambda y: pd.Series(y, pd.period_range("1990Q1", periods=len(y), freq="Q")),
        lambda y: pd.Series(y, pd.date_range("2020", periods=len(y))).iloc[::-1],
        lambda y: np.r_[np.nan, y, np.nan, np.nan],
    ],
)
def test_every_container_gives_the_same_likelihood(form):
    assert dd.DDMS(form(Y)).loglik(PARAMS) == dd.DDMS(Y).loglik(PARAMS)


def test_a_gap_is_a_period_that_passes_with_a_notice(capsys):
    gapped = np.insert(Y, 40, np.nan)
    model = dd.DDMS(gapped)
    assert "1 missing value" in capsys.readouterr().err
    assert model.loglik(PARAMS) != pytest.approx(dd.DDMS(Y).loglik(PARAMS), abs=1e-6)
    fixed = model.fix(PARAMS)
    assert fixed.n == 80
    np.testing.assert_allclose(*(fixed.probabilities(k).loc[40] for k in ("predicted", "filtered")))


def test_the_callers_data_and_the_models_stay_apart():
    y = pd.Series(Y.copy())
    model = dd.DDMS(y)
    fixed = model.fix(PARAMS)
    before = model.loglik(PARAMS)
    for series in (y, model.y, fixed.y, fixed.params):
        series.iloc[3] = 99.0
    assert model.loglik(PARAMS) == before
    assert fixed.loglik == pytest.approx(before)


def test_choices_beside_a_spec_replace_its_own():
    assert dd.DDMS(Y, tau=5, spec=dd.Spec(9, "logit")).spec == dd.Spec(5, "logit")


def test_a_model_survives_pickle():
    model = dd.DDMS(Y, tau=3)
    assert pickle.loads(pickle.dumps(model)).loglik(PARAMS) == model.loglik(PARAMS)


def test_the_built_in_series_is_five_years_of_percent_returns(sp500):
    assert (len(sp500), sp500.index[0].year, sp500.index[-1].year) == (1258, 2014, 2018)
    assert sp500["2018-12-26"] == pytest.approx(100 * np.log(2467.70 / 2351.10), abs=1e-4)


def test_every_exported_name_resolves():
    assert all(getattr(dd, name) is not None for name in dd.__all__)
    assert not hasattr(dd, "nothing")


def test_a_warning_from_a_decorated_function_points_at_the_caller():
    y = np.random.default_rng(0).normal(size=200)
    far_apart = {"mu[0]": 0.0, "mu[1]": 100.0}
    with pytest.warns(dd.ConvergenceWarning) as caught:
        dd.DDMS(y, tau=1, link="logit", mean="switching", scale="constant").fit(
            fixed=far_apart, progress=False
        )
    assert caught[0].filename == __file__


def test_the_signature_shows_each_choices_real_default():
    parameters = inspect.signature(dd.DDMS).parameters
    for name, default in vars(dd.Spec()).items():
        assert repr(parameters[name].default) == repr(default)


def test_no_public_signature_shows_a_bare_marker():
    public = [getattr(dd, name) for name in dd.__all__]
    methods = [
        method
        for cls in filter(inspect.isclass, public)
        for _, method in inspect.getmembers(cls, inspect.isroutine)
    ]
    for function in [*public, *methods]:
        module = getattr(function, "__module__", None)
        if inspect.isroutine(function) and (module or "").startswith("ddms_bayes"):
            for parameter in inspect.signature(function).parameters.values():
                shown = repr(parameter.default)
                assert shown != "Ellipsis" and " object at " not in shown, function


def test_a_choice_replaces_the_specs_even_when_it_is_the_default(sp500):
    spec = dd.Spec(tau=3, link="logit", dist="t", garch="gjr")
    model = dd.DDMS(sp500, tau=5, garch=None, spec=spec)
    assert model.spec == dd.Spec(tau=5, link="logit", dist="t")
