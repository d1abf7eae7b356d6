"""Tables that go into a paper as one tabular."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import ddms_bayes as dd
from ddms_bayes.support.latex import latex_document
from ddms_bayes.support.tabular import latex_pages, latex_table

WORDS = ["two", "regimes,", "skewed", "Student-t", "AR(2)", "GJR", "MS-GARCH", "λ", "Wm", "[x]"]


def random_table(rng):
    def label(most_words):
        return " ".join(rng.choice(WORDS, rng.integers(1, most_words + 1)))

    n_rows, n_columns = rng.integers(1, 9), rng.integers(1, 15)
    numbers = rng.normal(size=(n_rows, n_columns)) * 10.0 ** rng.integers(0, 5, n_columns)
    rows = [label(rng.integers(1, 10)) for _ in range(n_rows)]
    return pd.DataFrame(numbers, rows, [label(3) for _ in range(n_columns)]).map("{:.2f}".format)


@pytest.mark.filterwarnings("error::ddms_bayes.DDMSWarning")
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("points", [10, 11, 12])
def test_whatever_is_said_to_fit_does(points, tmp_path):
    rng = np.random.default_rng(0)
    tall = pd.DataFrame("1.00", [f"row {k}" for k in range(60)], ["a", "b"])
    tabulars = []
    for table in [tall, *(random_table(rng) for _ in range(150))]:
        try:
            tabulars.append(latex_table(table))
        except dd.DDMSWarning:
            assert table.shape[0] >= 5 and table.shape[1] >= 6
    for layout in ("shortstack", "raggedright", "footnotesize", "scriptsize"):
        assert any(layout in each for each in tabulars)

    pages = "\n\\newpage\n".join(rf"\noindent {each}" for each in tabulars)
    text = latex_document(pages).replace("{article}", f"[{points}pt]{{article}}")
    (tmp_path / "page.tex").write_text(text, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert not re.findall(r"Overfull \\hbox.*", done.stdout)
    assert points > 10 or "Overfull" not in done.stdout


def test_a_wide_comparison_has_its_models_across_the_top(tmp_path):
    table = pd.DataFrame(np.arange(24.0).reshape(2, 12) - 1000, ["A", "B"]).add_prefix("score ")
    dd.save_table(table, tmp_path / "table.tex", bare=True)
    lines = (tmp_path / "table.tex").read_text("utf-8").splitlines()
    assert lines[0].startswith(r"\begin{tabular}") and lines[-1] == r"\end{tabular}"
    assert lines[2] == r" & A & B \\"
    assert lines[5] == r"score 1 & $-$999.0000 & $-$987.0000 \\"
    dd.save_table(table, tmp_path / "document.tex")
    assert (tmp_path / "document.tex").read_text("utf-8").count(r"\begin{tabular}") == 1
    with pytest.raises(dd.SpecError, match=r"\.tex"):
        dd.save_table(table, tmp_path / "table.csv", bare=True)


def test_a_table_that_cannot_fit_says_so_and_loses_nothing():
    table = pd.DataFrame(np.arange(900).reshape(30, 30) + 1000).astype(str)
    with pytest.warns(dd.DDMSWarning, match="30 rows and 30 columns does not fit"):
        whole = latex_table(table)
    for text in (whole, latex_pages(table)):
        assert sorted(map(int, re.findall(r"\d{4}", text))) == list(range(1000, 1900))
