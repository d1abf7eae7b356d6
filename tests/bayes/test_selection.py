import numpy as np
import pytest

import ddms_bayes as dd
from ddms_bayes.bayes import compare, stacking
from tests.posteriors import SMALL, SPEC, posterior, series

pytestmark = pytest.mark.filterwarnings("ignore::ddms_bayes.errors.SamplingWarning")


def test_one_call_compares_and_stacks_values_of_tau():
    stack = dd.compare_tau(series(), [1, 8], spec=SPEC, **SMALL)
    assert list(stack.table.index) == [8, 1]
    assert stack.posteriors[8].params.equals(posterior().params)
    assert stack.weights.sum() == pytest.approx(1) and stack.weights[8] > 0.8
    parts = [w * stack.posteriors[tau].forecast(2)["variance"] for tau, w in stack.weights.items()]
    np.testing.assert_allclose(stack.forecast(2)["variance"], sum(parts))
    assert "Stacked forecast" in repr(stack.summary())


def test_refits_see_nothing_of_the_future(monkeypatch):
    refits = []

    def recording(model, **options):
        refits.append(draw(model, **options))
        return refits[-1]

    draw = compare.draw_posterior
    monkeypatch.setattr(compare, "draw_posterior", recording)
    posteriors = {"tau 8": posterior(), "tau 1": posterior(tau=1)}
    table = dd.compare_future(posteriors, 60, cores=1, progress=False)
    assert list(table.index) == ["tau 8", "tau 1"]
    assert len(refits) == 2 + table["refits"].sum()
    past = series().iloc[:240]
    assert refits[0].y.equals(past)
    assert refits[0].priors["sd_first"]["mu"] == pytest.approx(np.log(past.std(ddof=0)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"taus": 5}, "two or more"),
        ({"taus": [5, 5]}, "two or more"),
        ({"taus": [0, 5]}, "Each of taus must be an integer"),
        ({"spec": "logit"}, "spec must be a Spec"),
        ({"holdout": 290}, "smaller holdout"),
    ],
)
def test_a_bad_request_is_refused_before_any_sampling(arguments, message, monkeypatch):
    monkeypatch.delattr(stacking, "draw_posterior")
    with pytest.raises(dd.SpecError, match=message):
        dd.compare_tau(series(), **arguments)
