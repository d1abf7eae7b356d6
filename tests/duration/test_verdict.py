"""The verdict on duration. ``ddms study verdict`` measures its error rates."""

import pickle

import numpy as np
import pytest

import ddms_bayes as dd
from ddms_bayes.cli import main
from ddms_bayes.mle.inference.bootstrap import bootstrap_pvalue
from ddms_bayes.mle.verdict import full

FAT_TAILS = (
    dd.Spec(tau=1, link="logit", scale="switching", dist="t"),
    {"sigma": [0.7, 1.8], "gamma1": [4.6, 4.0], "gamma2": [0, 0], "nu": 6.0},
)
QUICK = {"draws": 60, "tune": 60, "chains": 2, "cores": 1, "progress": False}


def claims(result):
    return any(text.startswith("Duration matters") for text in result.summary().findings)


@pytest.fixture(scope="module")
def fat_tailed():
    return dd.simulate(*FAT_TAILS, 1000, seed=31)["y"]


def test_the_search_goes_on_past_rough_ends_that_slide_to_the_floor(fat_tailed):
    model = dd.DDMS(fat_tailed, link="logit", dist="t")
    fit = model.fit(progress=False)
    assert fit.converged and fit.regular
    assert abs(model.score(fit.params)).max() < 0.05


def test_fat_tails_are_not_taken_for_durations():
    y = dd.simulate(*FAT_TAILS, 1000)["y"]
    fit = dd.DDMS(y, link="logit").fit(progress=False)
    verdict = fit.duration_verdict(bootstrap=19, progress=False)

    assert fit.duration_test().pvalue < 0.01
    assert not claims(fit) and verdict.matters is False
    assert "Student-t errors, accounts for the series" in str(verdict)
    truth = dd.DDMS(y, spec=FAT_TAILS[0]).fit(progress=False)
    assert verdict.table.loc["2 regimes, t", "bic"] == pytest.approx(truth.bic, abs=0.01)
    assert verdict.table["bic"].idxmin() == "2 regimes, t"


def test_it_names_the_part_that_changes_though_a_value_is_missing(ageing):
    y = ageing.mask(ageing.index == 50)
    fit = dd.DDMS(y, 4, "logit", "switching", "duration").fit(progress=False)
    verdict = fit.duration_verdict(bootstrap=19, progress=False)

    assert claims(fit) and verdict.matters is True and verdict.pvalue == 0.05
    assert verdict.parts == ("stay",) and "age is the chance of staying." in str(verdict)
    assert {"2 regimes, t, GARCH", "3 regimes, t"} <= set(verdict.table.index)


def test_the_bootstrap_waits_for_the_pvalue_if_a_rival_has_won(monkeypatch):
    runs = []

    def counted(*arguments, **options):
        runs.append(bootstrap_pvalue(*arguments, **options))
        return runs[-1]

    monkeypatch.setattr(full, "bootstrap_pvalue", counted)
    fit = dd.DDMS(dd.datasets.sp500()[:400], 3, "logit").fit(progress=False)
    verdict = fit.duration_verdict(progress=False)
    copy = pickle.loads(pickle.dumps(verdict))
    assert "lower than with durations" in f"{verdict!r} {verdict.summary()}" and not runs

    assert [verdict.pvalue] == [verdict.to_dict()["pvalue"]] == runs
    assert copy.pvalue == verdict.pvalue


def test_workers_and_a_cluster_do_not_change_the_verdict(monkeypatch):
    distributed = pytest.importorskip("distributed")
    # The ratios themselves are compared, since different ones often give the same p-value.
    runs = []

    def recorded(observed, ratios, count, **options):
        runs.append(list(ratios))
        return bootstrap_pvalue(observed, runs[-1], count, **options)

    monkeypatch.setattr(full, "bootstrap_pvalue", recorded)
    fit = dd.DDMS(dd.simulate("bull_bear", n=400)["y"], spec="bull_bear").fit(progress=False)
    options = {"bootstrap": 19, "progress": False}
    fit.duration_verdict(**options)
    fit.duration_verdict(**options, workers=2)
    with (
        distributed.Client(
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as client,
        distributed.get_task_stream(client) as stream,
    ):
        fit.duration_verdict(**options, scheduler=client)
    assert len(stream.data) == 19
    assert runs[0] == runs[1] == runs[2]


def test_the_sequential_pvalue_is_valid_and_decides_as_the_whole_bootstrap_does():
    rng = np.random.default_rng(0)
    pvalues = []
    for observed, *simulated in rng.random((4000, 100)):
        pvalues.append(bootstrap_pvalue(observed, simulated, 99, stop_above=0.05))
        whole = (1 + sum(ratio >= observed for ratio in simulated)) / 100
        assert bootstrap_pvalue(observed, simulated, 99) == whole
        assert (pvalues[-1] <= 0.05) == (whole <= 0.05)
    for size in (0.01, 0.05, 0.25, 0.5):
        error = np.sqrt(size * (1 - size) / 4000)
        assert np.mean(np.array(pvalues) <= size) == pytest.approx(size, abs=4 * error)


def test_a_part_is_tested_against_the_fit_without_its_slopes(ageing):
    model = dd.DDMS(ageing, 4, "logit", "switching", "duration")
    fit = model.fit(progress=False)
    for part, slope in (("stay", "gamma2"), ("scale", "zeta")):
        restricted = model.fit(fixed={slope: 0}, progress=False)
        test = fit.duration_test(part=part)
        assert test.df == 2
        assert test.statistic == pytest.approx(2 * (fit.loglik - restricted.loglik), abs=0.01)
    with pytest.raises(dd.SpecError, match="The parts that do are 'stay', 'scale'"):
        fit.duration_test(part="mean")


def test_a_model_without_durations_has_no_verdict(ageing):
    fit = dd.DDMS(ageing, 1, mean="switching").fit(progress=False)
    with pytest.raises(dd.SpecError, match="no dependence on duration to test"):
        fit.duration_verdict()


@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
def test_a_posterior_is_judged_by_the_evidence_of_each_model(ageing):
    model = dd.DDMS(ageing[:300], 4, "logit", "switching", "switching")
    post = model.sample(**QUICK)
    verdict = post.duration_verdict(cores=1, progress=False)
    without = dd.DDMS(model.y, spec=verdict.best_without).sample(**QUICK)

    assert claims(post) and verdict.matters is True
    assert verdict.log_bayes_factor == pytest.approx(
        post.log_evidence - without.log_evidence, abs=0.2
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ddms_bayes.SamplingWarning")
def test_a_posterior_does_not_take_fat_tails_for_durations(fat_tailed):
    post = dd.DDMS(fat_tailed).sample(**QUICK)
    assert not claims(post) and post.duration_verdict(progress=False).matters is False


@pytest.mark.parametrize(("study", "process"), [("verdict", "normal"), ("tau", "faint")])
def test_a_study_resumes(study, process, tmp_path, capsys):
    arguments = f"study {study} --process {process} --replications 1 --workers 1 --out".split()
    printed = []
    for _ in range(2):
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, str(tmp_path)])
        printed.append(capsys.readouterr())
    assert process in printed[0].out and printed[1].out == printed[0].out
    assert "Resuming: 1 of 1" in printed[1].err
