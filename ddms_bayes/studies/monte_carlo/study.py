"""Running a study so that it can resume, and its tables with their Monte Carlo errors."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ddms_bayes.errors import SpecError, notice
from ddms_bayes.evaluation.task_runner import TaskRunner
from ddms_bayes.mle.inference.lambda_profile import profile_drop
from ddms_bayes.regimes.filtered import KINDS
from ddms_bayes.specification.search import Strategy, with_old_default_floor
from ddms_bayes.studies.monte_carlo.design import (
    MAX_REPLICATIONS,
    Design,
    ModelSource,
    ReplicationKey,
    ReplicationRecord,
    matching_regime,
    replicate,
    result_at,
    true_model,
)
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.export import to_csv
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.options import check_integer
from ddms_bayes.support.parallel import Scheduler
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.assembly import terms_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The levels of an index that name a cell of the design.
_CELL = ["true_tau", "tau"]
_LINKS = ("logit", "aranda-ordaz")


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

    def __init__(self, design: Design, records: dict[ReplicationKey, ReplicationRecord]) -> None:
        self._design = design
        keys = sorted(records)
        levels = [*_CELL, "replication"]

        fits = {}
        for key in keys:
            for link in _LINKS:
                fits[*key, link] = records[key]["links"][link]
        fit_index = pd.MultiIndex.from_tuples(fits, names=[*levels, "link"])
        self.fits = pd.DataFrame(list(fits.values()), fit_index).sort_index()

        seconds = [records[key]["seconds"] for key in keys]
        replication_index = pd.MultiIndex.from_tuples(keys, names=levels)
        self.seconds = pd.Series(seconds, replication_index, name="seconds")

    def __repr__(self) -> str:
        return f"<MonteCarlo: the {self._design.study} study, {len(self.fits):,} fits>"

    def counts(self) -> pd.DataFrame:
        """Count each cell's replications, and its failed and irregular fits."""
        status = self.fits["status"].unstack("link")
        counted = {"replications": status["logit"].notna()}
        for link in _LINKS:
            counted[f"{link} failed"] = status[link] == "failed"
            counted[f"{link} irregular"] = status[link] == "irregular"
        return pd.DataFrame(counted).groupby(_CELL).sum()

    def likelihood(self, *, only_regular: bool = False) -> pd.DataFrame:
        """Compare the links' log-likelihoods. Each column has its standard error in ``..._se``.

        Parameters
        ----------
        only_regular : bool
            Whether to keep only the replications in which both fits are regular maxima.
        """
        logit, aranda_ordaz = self._by_link("loglik", only_regular)
        gain = aranda_ordaz - logit
        # Log-likelihoods closer than this are equal, to the precision of a search.
        tolerance = 1e-5
        columns = {
            "higher": gain > tolerance,
            "lower": gain < -tolerance,
            "gain": gain,
            "significant": gain > profile_drop(0.95),
        }
        return _cell_means(columns)

    def accuracy(self, *, only_regular: bool = False) -> pd.DataFrame:
        """Compare the links' errors, by measure and kind of probability, or by horizon.

        ``difference`` is the logit's error less the Aranda-Ordaz link's: the paper's D(h) for
        forecasts. ``better`` is the share of replications in which that is positive.
        ``only_regular`` is as in `likelihood`.
        """
        if self._design.study == "bull-bear":
            by_measure = {
                (measure, kind): self._compare_errors(f"{measure}_{kind}", only_regular)
                for measure in ("mape", "mae")
                for kind in KINDS
            }
            return pd.concat(by_measure, names=["measure", "probability"]).sort_index()

        horizons = range(1, self._design.horizon + 1)
        by_horizon = {h: self._compare_errors(f"mape_{h}", only_regular) for h in horizons}
        return pd.concat(by_horizon, names=["horizon"]).sort_index()

    def _compare_errors(self, column: str, only_regular: bool) -> pd.DataFrame:
        """Return the rows of `accuracy` for one column of errors."""
        logit, aranda_ordaz = self._by_link(column, only_regular)
        columns = {
            "difference": logit - aranda_ordaz,
            "better": logit > aranda_ordaz,
            "logit": logit,
            "aranda-ordaz": aranda_ordaz,
        }
        return _cell_means(columns)

    def _by_link(self, column: str, only_regular: bool) -> tuple[pd.Series, pd.Series]:
        """Return a column of ``fits`` for the logit link, and for the Aranda-Ordaz link."""
        values = self.fits[column].unstack("link")
        if only_regular:
            status = self.fits["status"].unstack("link")
            values = values[(status == "regular").all(axis=1)]
        return values["logit"], values["aranda-ordaz"]

    def summary(self) -> Summary:
        """Return the paper's tables for this study, to print or to show in Jupyter."""
        design = self._design
        # The true τ differs from cell to cell, so the model is named without it.
        true_spec = f"{design.spec}, n = {design.n}".replace(f"tau = {design.spec.tau}, ", "")
        facts = {
            "True model": true_spec,
            "Search": f"{design.strategy} strategy, seed {design.seed}",
            "Cost": f"{self.seconds.mean():.2f} processor seconds for a pair of fits",
        }

        accuracy = self.accuracy()
        tables = {}
        if design.study == "bull-bear":
            for measure in ("mape", "mae"):
                heading = f"{measure.upper()} of the probability of regime 0"
                tables[heading] = _with_standard_errors(accuracy.loc[measure])
        else:
            differences = _with_standard_errors(accuracy)["difference"].unstack(_CELL)
            for true_tau in differences.columns.unique("true_tau"):
                tables[f"D(h), where the true tau is {true_tau}"] = differences[true_tau]
        tables["Log-likelihood"] = _with_standard_errors(self.likelihood())
        tables["Fits"] = self.counts()
        notes = (
            "Standard errors are in brackets. A difference is the logit's error less the "
            "Aranda-Ordaz link's, so a positive one favours Aranda-Ordaz; 'better' is the share of "
            "replications in which it is positive.",
            "'higher' and 'lower' are the shares in which the Aranda-Ordaz log-likelihood is above "
            "and below the logit's, 'gain' is its mean lead, and 'significant' the share in which "
            "the likelihood-ratio test rejects the logit at 5%.",
            "Failed and irregular fits are counted above, and kept in every figure at their best "
            "point.",
        )
        return Summary(f"The {design.study} study", facts, tables, notes)

    def plot(self, replication: int = 0, cell: tuple[int, int] | None = None) -> "Figure":
        """Draw D(h) in every cell; or, for the bull-bear study, one set of filtered probabilities.

        Parameters
        ----------
        replication : int
        cell : (int, int), optional
            The true and the fitted τ of those probabilities; by default the first cell.
        """
        from ddms_bayes.plots.monte_carlo import plot_differences, plot_filtered

        if self._design.study == "volatility":
            return plot_differences(self.accuracy())

        true_tau, tau = cell or self._design.cells[0]
        if (true_tau, tau, replication) not in self.seconds.index:
            raise SpecError(f"The study has no replication {replication} in cell {true_tau, tau}.")

        # Draw the series again, and filter it at the truth and at both estimates.
        design = self._design
        y = design.series(true_tau, replication)["y"].iloc[: design.n]
        truth = true_model(design, true_tau, y)

        curves = {"true": truth.probabilities("filtered")[0]}
        for link in _LINKS:
            spec = design.spec.replace(tau=tau, link=link)
            row = self.fits.loc[true_tau, tau, replication, link]
            estimates = row[terms_of(spec).labels].to_numpy(float)
            fitted = result_at(y, spec, estimates)
            curves[link] = fitted.probabilities("filtered")[matching_regime(fitted, truth)]
        title = f"Replication {replication}: fitted τ = {tau}, true τ = {true_tau}"
        return plot_filtered(pd.DataFrame(curves), title)

    def write(self, folder: FilePath) -> None:
        """Write the fits and the tables as CSV, the figure as PNG, and the summary as text."""
        from ddms_bayes.plots.canvas import save_figure

        folder = Path(folder).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        tables = {
            "fits": self.fits,
            "seconds": self.seconds,
            "counts": self.counts(),
            "accuracy": self.accuracy(),
            "likelihood": self.likelihood(),
            "accuracy_regular": self.accuracy(only_regular=True),
            "likelihood_regular": self.likelihood(only_regular=True),
        }
        for name, table in tables.items():
            to_csv(table, folder / f"{name}.csv")
        (folder / "summary.txt").write_text(f"{self.summary()}\n", encoding="utf-8")
        save_figure(self.plot(), folder / "figure.png")


def _cell_means(columns: dict[str, pd.Series]) -> pd.DataFrame:
    """Average over each cell's replications. Each column is followed by its standard error."""
    by_cell = pd.DataFrame(columns).astype(float).groupby(_CELL)
    table = {}
    for name in columns:
        table[name] = by_cell[name].mean(skipna=False)
        table[f"{name}_se"] = by_cell[name].sem(skipna=False)
    return pd.DataFrame(table)


def _with_standard_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Return `_cell_means` as text, with each standard error in brackets after its mean."""
    text = {}
    for name in table.columns[::2]:
        is_share = name in ("better", "higher", "lower", "significant")
        pattern = "{:.2f}" if is_share else "{:.4f}"
        means = table[name].map(pattern.format)
        errors = table[f"{name}_se"].map(pattern.format, na_action="ignore")
        # A cell with one replication has no standard error.
        text[name] = means + " (" + errors.astype(object).fillna("-") + ")"
    return pd.DataFrame(text)


def bull_bear_study(
    model: ModelSource = None,
    *,
    replications: int = 100,
    strategy: Strategy = "thorough",
    starts: int | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = True,
) -> MonteCarlo:
    """Compare the links' regime probabilities with the true ones: the paper's section 4.1.

    Parameters
    ----------
    model : path or ModelFile, optional
        The true model, with ``[params]``, ``[simulation]`` and ``[study]``; else the paper's.
    replications : int
        For each cell. The paper has 1,000.
    strategy : {"thorough", "paper"}
    starts : int, optional
        Replaces the number of starts in the model's `Search`.
    seed : int
        With a replication's number, it fixes that replication's result.
    out : path, optional
        A folder for each result as it finishes, and then the tables and the figure. Give it again
        to resume a run, or to extend one with more replications.
    workers : int, optional
        Local processes; one for each core by default.
    scheduler : str or distributed.Client, optional
        A Dask scheduler to use instead.
    progress : bool
        Whether to show the progress and the time left.
    """
    design = Design.of("bull-bear", model, strategy=strategy, seed=seed, starts=starts)
    return _run(design, replications, out, workers, scheduler, progress)


def volatility_study(
    model: ModelSource = None,
    *,
    replications: int = 100,
    strategy: Strategy = "thorough",
    starts: int | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = True,
) -> MonteCarlo:
    """Compare the links' variance forecasts with the true variances: the paper's section 4.2.

    The parameters are those of `bull_bear_study`.
    """
    design = Design.of("volatility", model, strategy=strategy, seed=seed, starts=starts)
    return _run(design, replications, out, workers, scheduler, progress)


def _run(
    design: Design,
    replications: int,
    out: FilePath | None,
    workers: int | None,
    scheduler: Scheduler,
    progress: bool,
) -> MonteCarlo:
    numbers = range(check_integer("replications", replications, 1, MAX_REPLICATIONS))
    # By replication, so that an interrupted run has made the same progress in every cell.
    keys = [(true_tau, tau, number) for number in numbers for true_tau, tau in design.cells]
    tasks = {key: partial(replicate, design, key) for key in keys}

    settings = vars(design) | {"spec": design.spec.to_dict(), "search": asdict(design.search)}
    former = {"search": asdict(with_old_default_floor(design.search))}
    journal = Journal(None if out is None else Path(out) / "journal", settings, former)
    runner = TaskRunner(journal, workers, scheduler, progress)
    with interruptible(journal.how_to_resume("out")):
        records = runner.run(f"The {design.study} study", tasks)

    result = MonteCarlo(design, records)
    if out is not None:
        result.write(out)
        notice(f"The tables and the figure are in {out}.")
    return result
