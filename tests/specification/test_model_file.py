from pathlib import Path

import pytest

import ddms_bayes as dd
from ddms_bayes.studies.monte_carlo.design import Design
from tests.reference import BULL_BEAR, VOLATILITY

MODELS = Path(__file__).parents[2] / "models"


@pytest.mark.parametrize(
    ("name", "mean", "scale"),
    [
        ("general", "switching", "duration"),
        ("bull_bear", "switching", "switching"),
        ("volatility", "zero", "duration"),
        ("empirical", "zero", "duration"),
        ("appendix", "switching", "constant"),
    ],
)
def test_the_papers_models_are_shipped(name, mean, scale):
    spec = dd.Spec.from_toml(MODELS / f"{name}.toml")
    assert (spec.mean, spec.scale) == (mean, scale)
    assert dd.ModelFile.read(MODELS / f"{name}.toml").search == dd.Search()


@pytest.mark.parametrize(
    ("study", "params", "cells"), [("bull-bear", BULL_BEAR, 5), ("volatility", VOLATILITY, 15)]
)
def test_the_built_in_designs_are_the_model_files(study, params, cells):
    built_in = Design.of(study, None, "paper", 0)
    assert built_in == Design.of(study, MODELS / f"{study.replace('-', '_')}.toml", "paper", 0)
    assert (built_in.params, len(built_in.cells)) == (params, cells)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tua = 5", "'tua'.*Did you mean 'tau'"),
        ('tau = "five"', "tau must be an integer"),
        ("link = 3", "link must be"),
        ("mean = ['zero']", "mean must be"),
        ("search = 3", "search must be a table"),
        ("[search]\nstarts = 1.5", r"\[search\].*starts"),
        ("[search]\nsd = 'wide'", r"\[search\].*sd"),
        ("[params]\nomgea = [1, 1]", r"\[params\].*'omgea'"),
        ("[priors]\nlambda = 1", r"\[priors\].*lambda"),
        ("[simulation]\nn = -1", r"\[simulation\].*n must be"),
        ("[study]\ntaus = 4", r"\[study\].*taus must be a list"),
        ("[study]\ntaus = [4]\ntau_offsets = [0]", "not both"),
        ("tau = ", "not valid TOML"),
        ("", "empty"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(dd.DDMSError, match=f"mine.toml.*{message}"):
        dd.Spec.from_toml(tmp_path / "mine.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1253", "cp949"])
def test_files_from_windows_editors_are_read(tmp_path, encoding):
    (tmp_path / "mine.toml").write_bytes("# λ\r\ntau = 7\r\n".encode(encoding))
    assert dd.Spec.from_toml(tmp_path / "mine.toml") == dd.Spec(tau=7)
