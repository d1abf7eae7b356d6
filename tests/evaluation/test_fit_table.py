import pytest
from arch import arch_model

import ddms_bayes as dd
from tests.posteriors import fixed, posterior


def test_criteria_are_each_librarys_own(sp500, sp500_fit):
    summary = dd.compare_fits({"ours": sp500_fit, "garch": dd.GARCH().fit(sp500)})
    theirs, models = arch_model(sp500, mean="zero").fit(disp="off"), summary.tables["Models"]
    assert list(models["AIC"]) == pytest.approx([sp500_fit.aic, theirs.aic], abs=0.01)
    assert list(models["BIC"]) == pytest.approx([sp500_fit.bic, theirs.bic], abs=0.01)
    assert summary.findings[1].startswith(f"BIC prefers ours, by {theirs.bic - sp500_fit.bic:.1f}")
    assert f"({sp500_fit.stderr['zeta[0]']:.4f})" in summary.as_latex("Parameters")
    assert list(summary.tables["Rivals' parameters"].index) == ["omega", "alpha", "beta"]


def test_what_cannot_be_ranked_is_not(sp500):
    garch = dd.GARCH().fit(sp500)
    with pytest.warns(dd.DataWarning, match="not of the same series"):
        assert not dd.compare_fits([garch, dd.GARCH().fit(sp500 / 100)]).findings
    later = dd.compare_fits([garch, dd.GARCH().fit(sp500[20:]), dd.HAR(sp500**2 + 0.1).fit(sp500)])
    assert "cannot choose" in later.findings[0]
    assert "no AIC" in later.notes[0] and "20 more" in later.notes[1]


@pytest.mark.parametrize("fits", [[], {"a": 1}, None])
def test_only_fits_are_taken(fits):
    with pytest.raises(dd.SpecError, match="dict or a list of fits"):
        dd.compare_fits(fits)


@pytest.mark.filterwarnings("ignore::ddms_bayes.DDMSWarning")
def test_posteriors_have_their_scores_and_means():
    posteriors = {"durations": posterior(), "none": posterior(tau=1)}
    summary = dd.compare_fits(posteriors)
    models, scores = summary.tables["Models"], dd.compare(posteriors)
    for column in ("elpd", "elpd_diff", "dse", "weight", "log_evidence"):
        assert models[column].to_dict() == pytest.approx(scores[column].to_dict())
    assert models[["observations", "parameters"]].to_numpy().tolist() == [[297, 7], [297, 4]]
    assert summary.findings[0].startswith("The elpd prefers durations")
    assert "leave-one-out" in summary.as_latex("Models")
    lam = posterior().draws["lam"].to_numpy()
    assert summary.tables["Parameters"].loc["lam", "durations"] == pytest.approx(lam.mean())
    assert f"({lam.std(ddof=1):.4f})" in summary.as_latex("Parameters")
    assert summary.as_latex("Models").count(r"\begin{tabular}") == 1

    (fit,) = fixed(posterior(), [0])
    mixed = dd.compare_fits({"post": posterior(), "fit": fit}).tables["Models"]
    assert mixed.loc["post", "log_evidence"] == posterior().log_evidence
    assert mixed["AIC"].isna().to_dict() == {"post": True, "fit": False}
