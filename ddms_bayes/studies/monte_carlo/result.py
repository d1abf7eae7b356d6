"""A study's replications, and its tables with their Monte Carlo standard errors."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ddms_bayes.errors import SpecError
from ddms_bayes.mle.inference.uncertainty import profile_drop
from ddms_bayes.prediction.filtered import KINDS
from ddms_bayes.studies.monte_carlo.design import Design
from ddms_bayes.studies.monte_carlo.replication import Key, matching_regime, result_at, true_model
from ddms_bayes.support.summary import Summary
from ddms_bayes.support.text import to_csv
from ddms_bayes.terms.assembly import terms_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELL = ["true_tau", "tau"]
_LINKS = ("logit", "aranda-ordaz")
# Log-likelihoods closer than this are equal, to the precision of a search.
_TIE = 1e-5
_NOTES = (
    "Standard errors are in brackets. A difference is the logit's error less the Aranda-Ordaz "
    "link's, so a positive one favours Aranda-Ordaz; 'better' is the share of replications in "
    "which it is positive.",
    "'higher' and 'lower' are the shares in which the Aranda-Ordaz log-likelihood is above and "
    "below the logit's, 'gain' is its mean lead, and 'significant' the share in which the "
    "likelihood-ratio test rejects the logit at 5%.",
    "Failed and irregular fits are counted above, and kept in every figure at their best point.",
)


class MonteCarlo:
    """The result of `bull_bear_study` or `volatility_study`.

    Attributes
    ----------
    fits : DataFrame
        A row for each true τ, fitted τ, replication and link: the ``status`` ("regular",
        "irregular" or "failed"), the ``loglik``, the errors and the estimates.
    seconds : Series
        The processor time that each pair of fits took.
    """

    def __init__(self, design: Design, records: dict[Key, dict[str, Any]]) -> None:
        self._design, levels = design, [*_CELL, "replication"]
        keys = sorted(records)
        rows = {(*key, link): records[key]["links"][link] for key in keys for link in _LINKS}
        index = pd.MultiIndex.from_tuples(rows, names=[*levels, "link"])
        self.fits = pd.DataFrame(list(rows.values()), index).sort_index()
        index = pd.MultiIndex.from_tuples(keys, names=levels)
        self.seconds = pd.Series([records[key]["seconds"] for key in keys], index, name="seconds")

    def __repr__(self) -> str:
        return f"<MonteCarlo: the {self._design.study} study, {len(self.fits):,} fits>"

    def counts(self) -> pd.DataFrame:
        """Count each cell's replications, and its failed and irregular fits."""
        status = self.fits["status"].unstack("link")
        marks = {"replications": status["logit"].notna()}
        marks |= {
            f"{link} {s}": status[link] == s for link in _LINKS for s in ("failed", "irregular")
        }
        return pd.DataFrame(marks).groupby(_CELL).sum()

    def likelihood(self, *, only_regular: bool = False) -> pd.DataFrame:
        """Compare the links' log-likelihoods. Each column has its standard error in ``..._se``.

        Parameters
        ----------
        only_regular : bool
            Whether to keep only the replications in which both fits are regular maxima.
        """
        logit, general = self._paired("loglik", only_regular)
        gain = general - logit
        marks = {"higher": gain > _TIE, "lower": gain < -_TIE, "gain": gain}
        return _means(marks | {"significant": gain > profile_drop(0.95)})

    def accuracy(self, *, only_regular: bool = False) -> pd.DataFrame:
        """Compare the links' errors, by measure and kind of probability, or by horizon.

        ``difference`` is the logit's error less the Aranda-Ordaz link's: the paper's D(h) for
        forecasts. ``better`` is the share of replications in which that is positive.
        ``only_regular`` is as in `likelihood`.
        """
        columns: dict[Any, str]
        if self._design.study == "bull-bear":
            names = ["measure", "probability"]
            columns = {(m, kind): f"{m}_{kind}" for m in ("mape", "mae") for kind in KINDS}
        else:
            names = ["horizon"]
            columns = {h: f"mape_{h}" for h in range(1, self._design.horizon + 1)}
        tables = {}
        for key, column in columns.items():
            logit, general = self._paired(column, only_regular)
            marks = {"difference": logit - general, "better": logit > general}
            tables[key] = _means(marks | {"logit": logit, "aranda-ordaz": general})
        return pd.concat(tables, names=names).sort_index()

    def _paired(self, column: str, only_regular: bool) -> tuple[pd.Series, pd.Series]:
        values = self.fits[column].unstack("link")
        if only_regular:
            values = values[(self.fits["status"].unstack("link") == "regular").all(axis=1)]
        return values["logit"], values["aranda-ordaz"]

    def summary(self) -> Summary:
        """Return the paper's tables for this study, to print or to show in Jupyter."""
        design, accuracy = self._design, self.accuracy()
        facts = {
            "True model": f"{design.spec}, n = {design.n}".replace(
                f"tau = {design.spec.tau}, ", ""
            ),
            "Search": f"{design.strategy} strategy, seed {design.seed}",
            "Cost": f"{self.seconds.mean():.2f} processor seconds for a pair of fits",
        }
        if design.study == "bull-bear":
            tables = {
                f"{measure.upper()} of the probability of regime 0": _bracketed(
                    accuracy.loc[measure]
                )
                for measure in ("mape", "mae")
            }
        else:
            differences = _bracketed(accuracy)["difference"].unstack(_CELL)
            tables = {
                f"D(h), where the true tau is {true_tau}": differences[true_tau]
                for true_tau in differences.columns.unique("true_tau")
            }
        tables |= {"Log-likelihood": _bracketed(self.likelihood()), "Fits": self.counts()}
        return Summary(f"The {design.study} study", facts, tables, _NOTES)

    def plot(self, replication: int = 0, cell: tuple[int, int] | None = None) -> "Figure":
        """Draw D(h) in every cell; or, for the bull-bear study, one set of filtered probabilities.

        Parameters
        ----------
        replication : int
        cell : (int, int), optional
            The true and the fitted τ of those probabilities; by default the first cell.
        """
        from ddms_bayes.plots.monte_carlo import plot_differences, plot_filtered

        design = self._design
        if design.study == "volatility":
            return plot_differences(self.accuracy())
        true_tau, tau = cell or design.cells[0]
        if (true_tau, tau, replication) not in self.seconds.index:
            raise SpecError(f"The study has no replication {replication} in cell {true_tau, tau}.")
        y = design.series(true_tau, replication)["y"].iloc[: design.n]
        truth = true_model(design, true_tau, y)
        curves = {"true": truth.probabilities("filtered")[0]}
        for link in _LINKS:
            spec, row = (
                design.spec.replace(tau=tau, link=link),
                self.fits.loc[true_tau, tau, replication, link],
            )
            fitted = result_at(y, spec, row[terms_of(spec).labels].to_numpy(float))
            curves[link] = fitted.probabilities("filtered")[matching_regime(fitted, truth)]
        title = f"Replication {replication}: fitted τ = {tau}, true τ = {true_tau}"
        return plot_filtered(pd.DataFrame(curves), title)

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the fits and the tables as CSV, the figure as PNG, and the summary as text."""
        from ddms_bayes.plots.canvas import save_figure

        folder = Path(folder).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        tables = {"fits": self.fits, "seconds": self.seconds, "counts": self.counts()}
        for suffix, only in (("", False), ("_regular", True)):
            tables[f"accuracy{suffix}"] = self.accuracy(only_regular=only)
            tables[f"likelihood{suffix}"] = self.likelihood(only_regular=only)
        for name, table in tables.items():
            to_csv(table, folder / f"{name}.csv")
        (folder / "summary.txt").write_text(f"{self.summary()}\n", encoding="utf-8")
        save_figure(self.plot(), folder / "figure.png")


def _means(marks: dict[str, pd.Series]) -> pd.DataFrame:
    cells = pd.DataFrame(marks).astype(float).groupby(_CELL)
    table = cells.mean(skipna=False).join(cells.sem(skipna=False).add_suffix("_se"))
    return table[[name + suffix for name in marks for suffix in ("", "_se")]]


def _bracketed(table: pd.DataFrame) -> pd.DataFrame:
    def text(name: str) -> pd.Series:
        digits = "{:.2f}" if name in ("better", "higher", "lower", "significant") else "{:.4f}"
        error = (
            table[f"{name}_se"].map(digits.format, na_action="ignore").astype(object).fillna("-")
        )
        return table[name].map(digits.format) + " (" + error + ")"

    return pd.DataFrame({name: text(name) for name in table.columns[::2]})
