"""What `Panel` takes, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd

PLAIN = {"tau": 1, "link": "logit", "mean": "switching", "scale": "constant"}
PARAMS = {"mu": [-1, 1], "sigma": 1, "gamma1": [1, 2], "gamma2": [0, 0]}
DATES = pd.date_range("2000", periods=40, freq="MS", name="date")


def wide(seed):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(40, 3)), DATES, list("abc"))


def test_every_form_of_a_panel_gives_the_same():
    table = wide(0)
    forms = [table, table.reset_index(), table.to_numpy(), dict(table.items()), table[::-1]]
    forms += [[column for _, column in table.items()], table.to_xarray()]
    expected = sum(dd.DDMS(table[name], **PLAIN).loglik(PARAMS) for name in table)
    for form in forms:
        assert dd.Panel(form, **PLAIN, standardise=False).loglik(PARAMS) == pytest.approx(expected)


def test_every_form_of_own_and_common_covariates_gives_the_same():
    table, spread, oil = wide(0), wide(1), wide(2)["a"].rename("oil")
    by_series = {name: pd.DataFrame({"spread": spread[name], "oil": oil}) for name in table}
    params = PARAMS | {"beta": [[0.1, 0.2], [0.3, 0.4]]}
    expected = sum(dd.DDMS(table[k], **PLAIN, exog=by_series[k]).loglik(params) for k in table)
    forms = [by_series, {"spread": spread, "oil": oil}, pd.concat(by_series)]
    forms += [pd.concat(by_series, axis=1), by_series | {"c": by_series["c"][["oil", "spread"]]}]
    for exog in forms:
        panel = dd.Panel(table, **PLAIN, exog=exog, standardise=False)
        assert panel.loglik(params) == pytest.approx(expected)

    fit = dd.Panel(table, **PLAIN, exog=spread).fix(PARAMS | {"beta": [0.1, 0.2]})
    ahead = fit.forecast(1, exog={"a": [1.0], "b": [2.0], "c": [3.0]})
    assert ahead.loc[("b", 1), "mean"] == fit["b"].forecast(1, exog=[2.0])["mean"].item()


def test_a_covariate_may_be_constant_within_each_series():
    size = {name: np.full(40, number) for number, name in enumerate("abc")}
    fit = dd.Panel(wide(0), **PLAIN, exog_tvtp=size).fix(PARAMS | {"delta": [1, 0]})
    assert fit["c"].stay_probabilities().loc[1, 0] == pytest.approx(1 / (1 + np.exp(-3)))
    with pytest.raises(dd.DataError, match=r"constant.*standardise=False"):
        dd.Panel(wide(0), **PLAIN, exog=size)
    with pytest.raises(dd.DataError, match=r"Series 'a': .*constant"):
        dd.Panel(wide(0), **PLAIN, exog_tvtp=size, own="delta")


@pytest.mark.parametrize(
    ("series", "options", "error", "message"),
    [
        (wide(0), {"own": ["lam"], "link": "aranda-ordaz"}, dd.SpecError, "one link"),
        (wide(0), {"own": ["gamma"]}, dd.SpecError, "This model has mu, sigma, gamma1, gamma2"),
        (wide(0), {"standardise": "no"}, dd.SpecError, "True or False"),
        (wide(0)["a"], {}, dd.DataError, "a column for each series"),
        ({}, {}, dd.DataError, "at least one series"),
        (wide(0).set_axis(list("aab"), axis=1), {}, dd.DataError, "both called 'a'"),
        (wide(0).reset_index().melt("date"), {}, dd.DataError, "seems to be long"),
        (wide(0).assign(b=np.nan), {}, dd.DataError, "Series 'b': y is empty"),
        (wide(0).assign(b=2.0), {}, dd.DataError, "Series 'b': y is constant"),
        (wide(0).assign(b="x"), {}, dd.DataError, "Series 'b': y must be numeric"),
        (wide(0), {"exog": wide(1)[["a", "b"]]}, dd.DataError, "by series, but not for 'c'"),
        (np.ones((5, 2001)), {}, dd.LimitError, "2,001 series is past the limit of 2,000"),
        (np.ones((1100, 2000)), {}, dd.LimitError, "2,200,000 observations"),
        (wide(0).to_numpy().repeat(90, 1), {"own": "mu"}, dd.LimitError, "545 in all"),
    ],
)
def test_bad_input_is_refused_with_its_cause(series, options, error, message):
    with pytest.raises(error, match=message):
        dd.Panel(series, **PLAIN | options)


def test_a_series_that_is_too_short_for_its_own_parameters_is_named():
    table = {"a": wide(0)["a"], "b": wide(0)["b"][:5]}
    with pytest.raises(dd.DataError, match="Series 'b': y is too short"):
        dd.Panel(table, **PLAIN, own="gamma1").fit()


def test_warnings_name_the_series():
    table = wide(0)
    with pytest.warns(dd.DataWarning, match="Series 'b': y has 900 at 2000-03-01"):
        dd.Panel(table.assign(b=table["b"].mask(table.index == "2000-03", 900)), **PLAIN)
    with pytest.warns(dd.DataWarning, match="'b' has no dates"):
        dd.Panel({"a": table["a"], "b": table["b"].to_numpy()}, **PLAIN)
    with pytest.warns(dd.DataWarning, match="'a' by the month and 'b' by the quarter"):
        dd.Panel({"a": table["a"], "b": table["b"][::3]}, **PLAIN)


def test_a_warning_that_many_series_share_is_given_once():
    with pytest.warns(dd.DataWarning, match="Series 'a', and 2 more alike: y has a mean") as caught:
        dd.Panel(wide(0) + 3)
    assert len(caught) == 1


def test_a_later_file_reaches_only_the_series_that_it_names(tmp_path):
    table = wide(0)
    fit = dd.Panel(table[:30], **PLAIN).fix(PARAMS)
    table[["c", "a"]].to_csv(tmp_path / "later.csv")
    table["b"].rename("return").to_csv(tmp_path / "b.csv")
    table["b"].rename("return").to_csv(tmp_path / "unknown.csv")
    for file, expected in {"later.csv": [40, 30, 40], "b.csv": [30, 40, 30]}.items():
        updated = fit.update(tmp_path / file)
        assert [len(updated[name].y) for name in table] == expected
    with pytest.raises(dd.DataError, match="none of the panel's series"):
        fit.update(tmp_path / "unknown.csv")


def test_own_values_must_be_given_for_every_series():
    panel = dd.Panel(wide(0), **PLAIN, own="gamma1")
    with pytest.raises(dd.ParameterError, match=r"just the panel's series; see \['c'\]"):
        panel.loglik(PARAMS | {"gamma1": {"a": [1, 2], "b": [1, 2]}})
    with pytest.raises(dd.ParameterError, match=r"gamma1\[0\] for every series, or for none"):
        panel.fit(fixed={"gamma1.a[0]": 1})
