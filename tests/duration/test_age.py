"""An estimated τ and a logarithmic age give the likelihoods that they should."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import ddms_bayes as dd

Y = np.random.default_rng(0).standard_t(5, 40)
PARAMS = {
    "mu": [0.3, -0.2],
    "psi": [0.05, -0.1],
    "omega": [0.8, 1.3],
    "zeta": [0.04, -0.05],
    "gamma1": [0.2, -0.5],
    "gamma2": [0.3, 0.4],
}
SPEC = dd.Spec(link="logit", mean="duration")


def dense_loglik(tau, age):
    def line(intercept, slope):
        by_regime = np.c_[PARAMS[intercept]] + np.c_[PARAMS[slope]] * age(np.arange(1.0, tau + 1))
        return by_regime.ravel()

    matrix = np.zeros((2 * tau, 2 * tau))
    for state, stay in enumerate(expit(line("gamma1", "gamma2"))):
        regime, step = divmod(state, tau)
        matrix[state, regime * tau + min(step + 1, tau - 1)] = stay
        matrix[state, (1 - regime) * tau] = 1 - stay
    mass = np.linalg.matrix_power(matrix, 4096)[0]
    for value in Y:
        mass = mass * stats.norm(line("mu", "psi"), line("omega", "zeta") ** 2).pdf(value) @ matrix
    return np.log(mass.sum())


@pytest.mark.parametrize(("name", "age"), [("linear", lambda d: d), ("log", np.log)])
def test_set_and_estimated_tau_equal_a_dense_filter(name, age):
    auto = dd.DDMS(Y, "auto", spec=SPEC, age=name, tau_range=(1, 6))
    for tau in (1, 3, 6):
        expected = dense_loglik(tau, age)
        assert dd.DDMS(Y, tau, spec=SPEC, age=name).loglik(PARAMS) == pytest.approx(expected)
        assert auto.loglik(PARAMS | {"tau": tau}) == pytest.approx(expected)
    fixed = auto.fix(PARAMS | {"tau": 3})
    assert fixed.spec == SPEC.replace(tau=3, age=name)
    assert fixed.loglik == pytest.approx(dense_loglik(3, age))


def test_ar_terms_remember_the_capped_age():
    params = PARAMS | {"phi": [0.3]}
    auto = dd.DDMS(Y, "auto", spec=SPEC, order=1, tau_range=(1, 5))
    assert auto.loglik(params | {"tau": 2}) == pytest.approx(
        dd.DDMS(Y, 2, spec=SPEC, order=1).loglik(params)
    )


def test_a_log_age_is_fitted_with_held_intercepts_and_saved(ageing, tmp_path):
    model = dd.DDMS(ageing, 12, "logit", "switching", "switching", age="log")
    fit = model.fit(progress=False)
    assert abs(model.score(fit.params)).max() < 0.02
    assert fit.stay_probabilities().loc[1].tolist() == pytest.approx(
        expit(fit.params[["gamma1[0]", "gamma1[1]"]])
    )
    intercepts = fit.params[["gamma1[0]", "gamma1[1]"]]
    assert model.fit(fixed=intercepts, progress=False).loglik == pytest.approx(fit.loglik)

    fit.save(tmp_path / "fit.nc")
    assert dd.load(tmp_path / "fit.nc").spec.age == "log"


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"tau": "automatic"}, "or 'auto'"),
        ({"tau_range": (1, 9)}, "tau_range is the range for tau='auto'"),
        ({"tau": "auto", "tau_range": 9}, "two integers"),
        ({"tau": "auto", "tau_range": (4, 4)}, "end of tau_range must be an integer of at least 5"),
        ({"tau": "auto", "k_regimes": 1}, "no tau to estimate"),
        ({"age": "sqrt"}, "age must be one of"),
    ],
)
def test_bad_choices_are_named(choices, message):
    with pytest.raises(dd.SpecError, match=message):
        dd.Spec(**choices)


def test_a_model_file_gives_the_range():
    spec = dd.ModelFile.from_dict({"tau": "auto", "tau_range": [2, 9], "age": "log"}).spec
    assert spec == dd.Spec("auto", tau_range=(2, 9), age="log") == dd.Spec.from_dict(spec.to_dict())
    assert spec.replace(tau=3).tau_range is None
