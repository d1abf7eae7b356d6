import json

import pytest
from matplotlib.image import imread

import ddms_bayes as dd
from tests.posteriors import posterior

pytestmark = pytest.mark.filterwarnings("default::ddms_bayes.errors.SamplingWarning")
QUICK = "--draws 20 --tune 30 --chains 2 --cores 1"


@pytest.fixture(autouse=True)
def _returns_file(run):
    dd.datasets.sp500().iloc[-100:].rename("return").to_csv("y.csv", index_label="date")


def test_sample_takes_a_model_files_priors_and_saves(run, tmp_path):
    text = 'tau = 3\n[priors]\nlam = { dist = "LogNormal", mu = 1.0, sigma = 0.01 }\n'
    (tmp_path / "m.toml").write_text(text)
    files = "--save p.nc --plot p.png --plot-lambda l.png"
    output = run(f"sample y.csv --model m.toml {QUICK} --json {files}")
    content, post = json.loads(output.out), dd.load("p.nc")
    assert content["params"]["lam"]["mean"] == pytest.approx(post.params["lam"].mean())
    assert content["params"]["lam"]["50%"] == pytest.approx(2.718, rel=0.02)
    assert content["problems"][0] in output.err
    assert imread("p.png").std() > 0 and imread("l.png").std() > 0
    forecasts = json.loads(run("forecast p.nc --horizon 1 --json").out)["forecasts"]
    assert forecasts[0]["variance"] == pytest.approx(post.forecast(1)["variance"].item())
    printed = run("forecast p.nc --horizon 1").out
    assert f"{forecasts[0]['variance_upper']:.4f}" in printed
    assert max(map(len, printed.splitlines())) <= 120


def test_sample_prints_what_it_held(run):
    assert "Held at the fit's" in run(f"sample y.csv --tau 3 --over transitions {QUICK}").out


def test_compare_takes_every_combination(run):
    line = f"compare y.csv --tau 1 --tau 3 --link logit --link cloglog {QUICK} --horizon 2 --json"
    content = json.loads(run(line).out)
    assert set(content["models"]) == {
        f"tau={t} link={k}" for t in (1, 3) for k in ("logit", "cloglog")
    }
    assert sum(row["weight"] for row in content["models"].values()) == pytest.approx(1)
    assert [row["horizon"] for row in content["forecasts"]] == [1, 2]


def test_compare_takes_the_links_by_default_and_can_leave_the_future_out(run):
    text = run(f"compare y.csv --tau 3 {QUICK} --holdout 2").out
    assert "leave-future-out" in text
    assert all(f"link={name}" in text for name in ("aranda-ordaz", "logit", "cloglog"))


def test_compare_takes_saved_posteriors(run):
    posterior(tau=1).save("none.nc")
    posterior().save("strong.nc")
    text = run("compare none.nc strong.nc --plot c.png").out
    assert text.index("strong.nc") < text.index("none.nc")
    assert imread("c.png").std() > 0
    assert (
        "--tau, --draws cannot apply" in run("compare none.nc strong.nc --tau 3 --draws 50", 2).err
    )
    assert "two or more" in run("compare none.nc", 2).err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sample y.csv --draws 1", "draws must be an integer"),
        ("compare y.csv --link logit", "one model"),
        ("compare y.csv --link logit --link probit", "link must be one of"),
        ("compare y.csv y.csv", "two or more different"),
        ("study calibration --replications 0", "replications must be an integer"),
    ],
)
def test_a_mistake_gets_a_message(run, line, message):
    assert message in run(line, 2).err


def test_calibration_prints_the_coverage(run):
    line = "study calibration --replications 2 --n 40 --draws 10 --tune 20 --chains 1 --workers 1"
    assert "2 series of 40" in run(f"{line} --out sbc").out
    content = json.loads(run(f"{line} --out sbc --json").out)
    assert content["replications"] == 2 and content["coverage"]["lam"]["90%"] in (0, 0.5, 1)
