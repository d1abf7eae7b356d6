"""Predictive checks: statistics of the data, beside the same in series simulated from the model.

The method is that of Gelman, Meng and Stern (1996), *Statistica Sinica* 6. With B replicates, of
which k are as far out on the data's side as the data are, the p-value is 2(k + 1)/(B + 1). Each of
m statistics is judged at 1/m of the size (Bonferroni), so that the table as a whole keeps it.

Regimes can hide heavy tails and clusters in the series itself. So those, and the mean, are also
checked in the quantile residuals, whose replicates are independent standard normal values.
"""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ddms_bayes.errors import DDMSWarning, LimitError, warn
from ddms_bayes.regimes.weights import Weights, evenly_spaced
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import MAX_PATHS
from ddms_bayes.support.options import Seed, check_fraction, check_integer, random_generator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_RESIDUALS = {
    "mean": "residuals: mean",
    "kurtosis": "residuals: kurtosis",
    "autocorrelation of sizes, lags 2 to 10": "residuals: autocorrelation of sizes",
}


class PredictiveChecks:
    """The checks of any result that can simulate its own sample."""

    _weights: Weights

    def _sample_to_check(self) -> tuple[pd.DataFrame, Sequence[slice]]:
        """Return the data, a row a period and a column a variable, and where each series lies."""
        raise NotImplementedError

    def _replicates(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Simulate the sample under each of these vectors, as (vectors, periods, variables)."""
        raise NotImplementedError

    def _residuals_to_check(self) -> list[np.ndarray]:
        """Return each series' quantile residuals, with NaN in the gaps, if the model has any."""
        return []

    def check(self, level: float = 0.95, *, draws: int = 2000, seed: Seed = 0) -> pd.DataFrame:
        """Set the series beside series simulated from the model, in tails, skew, memory and runs.

        The simulated series have the sample's length, gaps and covariates, and regimes of their
        own. A panel's statistics are averages over its series.

        Parameters
        ----------
        level : float
            If the model is right, all the statistics together lie within their ranges with at least
            this probability.
        draws : int
            How many series are simulated. More are, if a ``level`` near 1 needs them.
        seed : int, numpy.random.Generator or None

        Returns
        -------
        DataFrame
            A row a statistic: its ``observed`` value; its range in the simulated series, from
            ``lower`` to ``upper``; its own two-sided ``pvalue``; and whether it is ``flagged`` as
            outside the range.
        """
        return _judged(*self._statistics(level, draws, seed), level)

    def plot_check(self, level: float = 0.95, *, draws: int = 2000, seed: Seed = 0) -> "Figure":
        """Draw each statistic of `check`: its histogram in simulated series, and the data's."""
        from ddms_bayes.plots.residuals import plot_check

        observed, simulated = self._statistics(level, draws, seed)
        return plot_check(_judged(observed, simulated, level), simulated)

    @interruptible()
    def _statistics(self, level: float, draws: int, seed: Seed) -> tuple[pd.Series, pd.DataFrame]:
        """Return the statistics of the data, and those of the replicates with a row for each."""
        size = 1 - check_fraction("level", level)
        rng = random_generator(seed)
        sample, spans = self._sample_to_check()
        residuals = self._residuals_to_check()

        def statistics(values: np.ndarray, normal: list[np.ndarray]) -> pd.DataFrame:
            """Of (draws, periods, variables), and of each series' (draws, periods) residuals."""
            tables = []
            for position, (name, column) in enumerate(sample.items()):
                series = [(values[:, span, position], column.to_numpy()[span]) for span in spans]
                # The mean has units, which may differ among a panel's series.
                table = _mean_over_series(series).drop(columns="mean", errors="ignore")
                tables.append(table.add_prefix(f"{name}: ") if sample.shape[1] > 1 else table)
            table = _mean_over_series(zip(normal, residuals, strict=True))
            tables.append(table.filter(list(_OF_RESIDUALS)).rename(columns=_OF_RESIDUALS))
            return pd.concat(tables, axis=1)

        observed = statistics(sample.to_numpy()[None], [each[None] for each in residuals]).iloc[0]

        # With fewer, even the most extreme value would not be flagged.
        count = max(
            check_integer("draws", draws, 1, MAX_PATHS), math.ceil(2 * len(observed) / size)
        )
        if count > MAX_PATHS:
            raise LimitError(f"level = {level} needs {count:,} simulated series. Use a lower one.")
        vectors = self._weights.equally_likely
        rows = vectors[evenly_spaced(count, among=len(vectors))]

        # A batch has about two million values, so that long samples fit in memory.
        n_batches = min(math.ceil(count * sample.size / 2_000_000), count)
        batches = []
        for batch in np.array_split(rows, n_batches):
            normal = [rng.standard_normal((len(batch), len(each))) for each in residuals]
            batches.append(statistics(self._replicates(batch, rng), normal))
        simulated = pd.concat(batches, ignore_index=True)

        share_lost = simulated.iloc[:, 0].isna().mean()
        if share_lost > 0.01:
            warn(
                f"{share_lost:.0%} of the simulated series explode or never vary, and are left out "
                "of the ranges. Look at any AR terms.",
                DDMSWarning,
            )
        return observed, simulated


def _judged(observed: pd.Series, simulated: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return the table of `check`. A statistic that the data do not define is left out."""
    observed = observed.dropna()
    tail = (1 - level) / (2 * max(len(observed), 1))
    rows = {}
    for name, value in observed.items():
        ordered = np.sort(simulated[name].dropna())
        if not ordered.size:
            continue
        rank = max(int(tail * (len(ordered) + 1)), 1)
        lower, upper = ordered[rank - 1], ordered[-rank]
        n_as_far_out = min((ordered <= value).sum(), (ordered >= value).sum())
        pvalue = min(2 * (n_as_far_out + 1) / (len(ordered) + 1), 1.0)
        rows[name] = (value, lower, upper, pvalue, not lower <= value <= upper)
    columns = ["observed", "lower", "upper", "pvalue", "flagged"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("statistic")


def _mean_over_series(series: Iterable[tuple[np.ndarray, np.ndarray]]) -> pd.DataFrame:
    """Return each statistic's mean over the series that define it.

    A series is a pair: its values with a row a draw, and the data whose gaps they are to have.
    """
    tables = [_statistics_of(y, ~np.isnan(data)) for y, data in series if not np.isnan(data).all()]
    return pd.concat(tables).groupby(level=0).mean() if tables else pd.DataFrame()


def _statistics_of(y: np.ndarray, is_observed: np.ndarray) -> pd.DataFrame:
    """Return the statistics of each row of y, in the periods that are observed."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        values = y[:, is_observed]
        z = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
        p1, p25, median, p75, p99 = np.quantile(z, [0.01, 0.25, 0.5, 0.75, 0.99], axis=1)
        deviations = z - median[:, None]
        of_values = _autocorrelations(z, is_observed)
        of_sizes = _autocorrelations(abs(deviations), is_observed)
        mean_run, sd_of_runs, longest_run = _runs(deviations > 0)
        squares = z * z
        table = pd.DataFrame(
            {
                "mean": values.mean(axis=1),
                "kurtosis": (squares * squares).mean(axis=1),
                "98% range over interquartile range": (p99 - p1) / (p75 - p25),
                "skewness": (squares * z).mean(axis=1),
                "autocorrelation, lag 1": of_values[0],
                "autocorrelation, lags 2 to 10": of_values[1:].mean(axis=0),
                "autocorrelation of sizes, lag 1": of_sizes[0],
                "autocorrelation of sizes, lags 2 to 10": of_sizes[1:].mean(axis=0),
                "mean length of runs": mean_run,
                "sd of runs over their mean": sd_of_runs / mean_run,
                "longest run": longest_run,
            }
        )
    # A series that overflowed, or is constant, has no kurtosis, and no other statistic either.
    return table.where(np.isfinite(table)).mask(table["kurtosis"].isna())


def _autocorrelations(values: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
    """Return each row's at lags 1 to 10, as (lags, rows). The gaps keep their places in time."""
    centred = np.zeros((len(values), len(is_observed)))
    centred[:, is_observed] = values - values.mean(axis=1, keepdims=True)
    products = [np.vecdot(centred[:, lag:], centred[:, :-lag]) for lag in range(1, 11)]
    return np.array(products) / np.vecdot(centred, centred)


def _runs(is_above: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean, the sd and the greatest length of each row's runs of equal values."""
    n = is_above.shape[1]
    starts_run = np.ones_like(is_above)
    starts_run[:, 1:] = is_above[:, 1:] != is_above[:, :-1]
    n_runs = starts_run.sum(axis=1)

    # The runs of all the rows lie end to end.
    lengths = np.diff(np.flatnonzero(starts_run), append=is_above.size)
    first_of_row = n_runs.cumsum() - n_runs
    mean = n / n_runs
    variance = np.add.reduceat(lengths**2, first_of_row) / n_runs - mean**2
    return mean, np.sqrt(variance), np.maximum.reduceat(lengths, first_of_row)
