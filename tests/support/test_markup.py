import shutil
import subprocess

import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.support.formatting import column_blocks
from ddms_bayes.support.latex import latex_document, latex_text
from ddms_bayes.support.summary import Summary

ODD = r"a_b & 5% $ #{}~^\input{x} <i>|"
TABLE = pd.DataFrame({"λ": [-1.5, 2.0]}, ["x_1|y", "[2]"])
SUMMARY = Summary(ODD, {"[Data]": ODD}, {"T": TABLE}, [f"[{ODD}]"])


def test_a_table_in_latex_and_in_markdown():
    assert SUMMARY.as_latex("T").splitlines()[2:6] == [
        r" & $\lambda$ \\",
        r"\midrule",
        r"x\_1$|$y & $-$1.5000 \\",
        r"{}[2] & 2.0000 \\",
    ]
    assert SUMMARY.as_markdown("T").splitlines() == [
        "|         |       λ |",
        "| :------ | ------: |",
        r"| x\_1\|y | -1.5000 |",
        "| [2]     |  2.0000 |",
    ]
    assert r"\input" not in SUMMARY.as_latex() and r"\<i>" in SUMMARY.as_markdown()
    with pytest.raises(dd.SpecError, match="table"):
        SUMMARY.as_latex("U")


def test_a_wide_table_is_split_evenly():
    wide = pd.DataFrame([["x" * 15] * 6])
    assert [block.shape[1] for block in column_blocks(wide, 76)] == [3, 3]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_the_page(sp500_fit, tmp_path):
    parts = [SUMMARY, sp500_fit.summary(), dd.compare_fits([sp500_fit, sp500_fit])]
    text = latex_document("\n".join(part.as_latex() for part in parts))
    (tmp_path / "page.tex").write_text(text, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Overfull" not in done.stdout


def test_greek_letters_accents_and_scripts_become_commands():
    assert latex_text("Δπ σ_oil") == r"$\Delta$$\pi$ $\sigma$\_oil"
    assert latex_text("β₁ ≤ σ̂ é ř") == r"$\beta$\textsubscript{1} $\leq$ $\hat{\sigma}$ é \v{r}"
    with pytest.warns(dd.DDMSWarning, match="cannot set 油"):
        assert latex_text("油 price") == "[U+6CB9] price"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_any_character_compiles(tmp_path):
    codes = [*range(0x20, 0x530), *range(0x1D00, 0x2300), 0x4E2D, 0xFB01, 0xFF05, 0x1D70E, 0x1F600]
    with pytest.warns(dd.DDMSWarning, match="cannot set"):
        lines = [latex_text(f"{chr(code)} a{chr(code)} σ{chr(code)}") for code in codes]
    (tmp_path / "page.tex").write_text(latex_document("\n\n".join(lines)), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "page.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
