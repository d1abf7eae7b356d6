"""`Regimes`: what the draws of a user's PyMC model say of its regimes and its future."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from ddms_bayes.bayes.own_model.by_draw import chosen_variable
from ddms_bayes.bayes.own_model.forecast import draw_forecast
from ddms_bayes.bayes.own_model.matching import relabelled
from ddms_bayes.bayes.own_model.one_series import MatchedDraws, OneSeries
from ddms_bayes.bayes.own_model.past_values import has_past_y
from ddms_bayes.bayes.own_model.predictive import predictive_tree
from ddms_bayes.bayes.own_model.summary import describe_data, free_draws, label_notes, summary_of
from ddms_bayes.data.marks import Marks
from ddms_bayes.errors import SamplingWarning, SpecError, notice, warn
from ddms_bayes.prediction.checks import PredictiveChecks
from ddms_bayes.regimes.backward_sampling import check_regime_paths, paths_at
from ddms_bayes.regimes.dating.rule import CERTAIN, THRESHOLD
from ddms_bayes.regimes.filtered import Kind
from ddms_bayes.regimes.labels import unmatched_notes
from ddms_bayes.regimes.result import LONGEST_SPELL, At, Regime
from ddms_bayes.regimes.weights import THINNED_DRAWS
from ddms_bayes.support.interrupts import interruptible
from ddms_bayes.support.limits import check_horizon, check_paths
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.support.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ddms_bayes.plots.regimes import Overlay


class Regimes(PredictiveChecks):
    """The regimes of your own PyMC model: when they held, how long they last, and what comes next.

    The labels of the regimes are matched across the draws, by the periods that each explains. The
    tables mean what they do on a `Fit`. Those of a panel have the series first in their index, and
    ``regimes["US"]`` has the tables and the figures of one series.

    Parameters
    ----------
    idata : DataTree
        From `sample`, ``pm.sample``, `multistart_MAP` or ``pm.find_MAP``.
    model : pm.Model, optional
        By default, the one in context. Its ``pm.Data`` are taken as they are now.
    var_name : str, optional
        The observed `RegimeSwitching` or `DDMSDistribution`, if the model has several.

    Examples
    --------
    >>> with pm.Model(coords={"regime": ["quiet", "busy"]}) as mine:
    ...     rate = pm.LogNormal("rate", np.log([1, 10]), 0.5, dims="regime")
    ...     parts = [pm.Poisson.dist(rate[0]), pm.Poisson.dist(rate[1])]
    ...     _ = dd.RegimeSwitching("y", parts, stay=[[0.8, 0.8]], observed=[2, 0, 1, 9, 12])
    >>> best = dd.multistart_MAP(mine, starts=2, compile_kwargs={"mode": "FAST_COMPILE"})
    >>> regimes = dd.Regimes(best, mine)
    >>> regimes.spells()[["regime", "start", "end"]].values.tolist()
    [[0, 0, 2], [1, 3, 4]]
    >>> regimes.forecast(3, draws=500)["y"].sizes
    Frozen({'draw': 500, 'step': 3})
    """

    @interruptible()
    def __init__(
        self, idata: xr.DataTree, model: pm.Model | None = None, var_name: str | None = None
    ) -> None:
        self._sampled = idata
        self._variable = chosen_variable(idata, model, var_name)
        self._matched = MatchedDraws(self._variable)
        self._weights = self._matched.weights
        for note in unmatched_notes(self._matched.unmatched, "draws"):
            warn(note, SamplingWarning)
        for note in label_notes(self._matched):
            notice(note)

        *series_dims, _ = self._variable.coords
        labels = [self._variable.coords[dim] for dim in series_dims]
        self._series_labels: pd.Index | None = None
        if labels:
            self._series_labels = pd.MultiIndex.from_product(labels) if labels[1:] else labels[0]

    def __repr__(self) -> str:
        variable = self._variable
        n_series, n_periods = variable.missing.shape
        return (
            f"<Regimes of {variable.name!r}: {variable.n_regimes} regimes, {n_series:,} series of "
            f"{n_periods:,} periods, {variable.n_draws:,} draw(s)>"
        )

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws, with their labels matched along the dimension "regime"."""
        matched = self._sampled.copy()
        matched["posterior"] = relabelled(self._variable.draws, self._matched.orders)
        return matched

    @property
    def _run(self) -> Mapping[Hashable, object]:
        """What `sample` recorded of its run. It is empty after any other sampler."""
        statistics = self._sampled.children.get("sample_stats")
        return statistics.attrs if statistics and "log_evidence" in statistics.attrs else {}

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood, from `sample`. It is NaN where that gave none."""
        return float(np.asarray(self._run.get("log_evidence", np.nan)))

    @property
    def log_evidence_se(self) -> float:
        """The Monte Carlo standard error of `log_evidence`."""
        return float(np.asarray(self._run.get("log_evidence_se", np.nan)))

    def summary(self, level: float = 0.9) -> Summary:
        """Return the regimes, the current spells, the estimates and any problems, to print."""
        return summary_of(self._matched, self._series(), self.idata, self._run, level)

    @property
    def _params(self) -> pd.DataFrame:
        return free_draws(self._variable, self.idata)

    def _describe_data(self) -> str:
        return describe_data(self._series(), self._variable)

    # The series

    def __getitem__(self, series: Hashable) -> OneSeries:
        """Return the regimes of one series of a panel, by its label."""
        labels = self._series_labels
        if labels is None:
            raise SpecError(f"{self._variable.name!r} is one series, so none is to be chosen.")
        position = labels.get_loc(series) if series in labels else None
        if not isinstance(position, int | np.integer):
            listed = ", ".join(map(repr, labels[:8].tolist())) + (
                ", ..." if len(labels) > 8 else ""
            )
            raise SpecError(f"No one series is called {series!r}. The series are {listed}.")
        return OneSeries(self._matched, int(position), series)

    # Python would otherwise iterate by asking for the series 0, 1, 2 and so on.
    __iter__ = None

    def _series(self) -> list[tuple[Hashable, OneSeries]]:
        """Return each series that has any observation, with its label."""
        labels = [self._variable.y.name] if self._series_labels is None else self._series_labels
        return [
            (label, OneSeries(self._matched, position, label))
            for position, label in enumerate(labels)
            if not self._variable.missing[position].all()
        ]

    def _by_series(
        self, table_of: Callable[[OneSeries], pd.DataFrame], unless_shared: bool = False
    ) -> pd.DataFrame:
        """Stack the series' tables. With ``unless_shared``, one stands for all if all are equal."""
        labels, series = zip(*self._series(), strict=True)
        tables = [table_of(each) for each in series]
        if self._series_labels is None or (unless_shared and all(map(tables[0].equals, tables))):
            return tables[0]
        return pd.concat(tables, keys=labels, names=self._series_labels.names)

    def _only_series(self, figure: str, is_shared: bool = False) -> OneSeries:
        """Return the series that a figure is of, which must be the only one, or like all others."""
        (label, first), *others = self._series()
        if others and not is_shared:
            raise SpecError(f"The series differ, so choose one: regimes[{label!r}].{figure}().")
        return first

    # Which regime held when

    def probabilities(self, kind: Kind = "smoothed", *, draws: int | None = None) -> xr.DataArray:
        """Return the probability of each regime in each period, averaged over the draws.

        Parameters
        ----------
        kind : {"predicted", "filtered", "smoothed"}
            Given y before the period, y up to it, or all y. The parameters are from all y.
        draws : int, optional
            How many evenly spaced draws to average over; by default all.

        Returns
        -------
        DataArray, (*series, time, regime)
            After a series has ended, they are those that its chain goes on to have.
        """
        variable = self._variable
        mean = self._matched.probabilities(kind, variable.n_draws if draws is None else draws)
        coords = variable.coords | {"regime": variable.regime_labels}
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(mean.reshape(shape), coords, dims=list(coords), name=kind)

    @interruptible()
    def regime_paths(self, paths: int = 1000, seed: Seed = 0) -> xr.DataArray:
        """Draw whole paths of the hidden regime, given all y.

        Each takes a draw of the parameters, which is the same for all the series.

        Returns
        -------
        DataArray, (draw, *series, time)
            The regime's number.
        """
        variable = self._variable
        n_paths = check_regime_paths(paths, variable.missing.size)
        rng = random_generator(seed)
        row_of_path = rng.choice(variable.n_draws, size=n_paths, p=self._weights.shares)
        by_series = [
            paths_at(partial(self._matched.filtered, series=series), row_of_path, rng).T
            for series in range(len(variable.ends))
        ]
        coords = {"draw": pd.RangeIndex(n_paths)} | variable.coords
        shape = [len(labels) for labels in coords.values()]
        drawn = np.stack(by_series, axis=1).reshape(shape)
        return xr.DataArray(drawn, coords, dims=list(coords), name="regime")

    def spells(self, kind: Kind = "smoothed") -> pd.DataFrame:
        """Return the stretches in which one regime was the most probable, as `Fit.spells` does."""
        return self._by_series(lambda series: series.spells(kind))

    def current_spell(
        self, level: float = 0.9, *, at: At = None, draws: int | None = None
    ) -> pd.DataFrame:
        """Return how old each series' last regime is and how long it will last.

        The table is that of `Fit.current_spell`, and ``at`` is as in `stay_probabilities`. By
        default it mixes up to 1,000 evenly spaced ``draws``, or 200 for a panel.
        """
        if draws is None:
            draws = 1000 if self._series_labels is None else THINNED_DRAWS
        return self._by_series(lambda series: series.current_spell(level, at=at, draws=draws))

    def turning_points(
        self,
        reference: Marks | None = None,
        *,
        regime: Regime = None,
        level: float = 0.9,
        threshold: float = THRESHOLD,
        confirm: int | None = None,
        certain: float | None = CERTAIN,
    ) -> pd.DataFrame:
        """Return the peak and the trough of each bad time, as `Fit.turning_points` does.

        By default the ``regime`` dated is the one with the lowest mean, if the mean is what tells
        them apart, and otherwise all but the calmest. The index's name says which.
        """
        return self._by_series(
            lambda series: series.turning_points(
                reference,
                regime=regime,
                level=level,
                threshold=threshold,
                confirm=confirm,
                certain=certain,
            )
        )

    # How long regimes last

    def stay_probabilities(self, *, at: At = None) -> pd.DataFrame:
        """Return the probability of staying in each regime, by duration.

        A panel has one table if its series share it. Where ``stay`` changes over time, this is at
        its mean log odds in the sample.

        Parameters
        ----------
        at : dict or Series, optional
            Values at which to hold the model's ``pm.Data``, by name, such as ``{"spread": -1.0}``.
        """
        return self._by_series(lambda series: series.stay_probabilities(at=at), unless_shared=True)

    def spell_lengths(self, longest: int = LONGEST_SPELL, *, at: At = None) -> pd.DataFrame:
        """Return the distribution of a spell's length, as `Fit.spell_lengths` does."""
        if self._shares_stay(at):
            return self._only_series("spell_lengths", True).spell_lengths(longest, at=at)
        return self._by_series(lambda series: series.spell_lengths(longest, at=at))

    def _shares_stay(self, at: At) -> bool:
        return self.stay_probabilities(at=at).index.nlevels == 1

    # Checks

    @interruptible()
    def predictive(
        self, draws: int = 200, seed: Seed = 0, *, one_step: bool = False
    ) -> xr.DataTree:
        """Simulate series for ArviZ's predictive plots, as `Posterior.predictive` does.

        The gaps are left out, and several observed variables each get their own name, such as
        "y[0]". For series from the priors, use ``pm.sample_prior_predictive``.
        """
        rows, _ = self._weights.thinned(draws)
        if not one_step:
            self._warn_of_past_y()
        posterior = self.idata["posterior"].to_dataset()
        return predictive_tree(self._variable, posterior, rows, random_generator(seed), one_step)

    def _sample_to_check(self) -> tuple[pd.DataFrame, Sequence[slice]]:
        self._warn_of_past_y()
        variable = self._variable
        n_series, n = variable.missing.shape
        values = variable.y_by_series.reshape(n_series * n, -1)
        spans = [slice(first, first + n) for first in range(0, n_series * n, n)]
        return pd.DataFrame(values, columns=variable.variable_labels), spans

    def _replicates(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        by_series = self._variable.replicates(rows, rng, one_step=False)
        return by_series.reshape(len(rows), self._variable.missing.size, -1)

    def _warn_of_past_y(self) -> None:
        if has_past_y(self._variable):
            warn(
                f"Past values of {self._variable.name!r} are among its covariates. The simulated "
                "series keep the data's values there, and not their own, so their autocorrelations "
                "and runs are not the model's. predictive(one_step=True) suits such a model.",
                SamplingWarning,
            )

    # The future

    @interruptible()
    def forecast(
        self,
        horizon: int = 10,
        draws: int = 1000,
        data: Mapping[str, ArrayLike] | None = None,
        seed: Seed = 0,
    ) -> xr.Dataset:
        """Draw the coming regimes and values, from where each series ends.

        Each draw takes a draw of the parameters, and each series' regime and its age in the last
        period that was observed.

        Parameters
        ----------
        horizon, draws : int
        data : dict, optional
            The future rows of the model's ``pm.Data``, by name: ``horizon`` of them where the
            sample has its periods. A series' own rows follow its own end. Rows that all the series
            share follow the end of the longest.
        seed : int, numpy.random.Generator or None

        Returns
        -------
        Dataset
            The observed variable under its name, ``(draw, *series, step, *event)``, and the number
            of the "regime". The steps have their dates too, where those can be known.

        Raises
        ------
        SpecError
            If the model needs future values that ``data`` lacks or that cannot be known, such as
            those of past values of y beyond their lag. The message says what to pass.
        """
        horizon = check_horizon(horizon)
        per_draw = horizon * self._variable.y_by_series[:, 0].size
        n_paths = check_paths(check_integer("draws", draws, 1), periods_kept=per_draw)
        rng = random_generator(seed)
        return draw_forecast(self._variable, self._matched.orders, horizon, n_paths, data, rng)

    # Figures

    def plot(
        self,
        kind: Kind = "smoothed",
        level: float = 0.9,
        *,
        regime: Regime = None,
        overlay: "Overlay | None" = None,
    ) -> "Figure":
        """Draw the series over its regimes' probabilities, as `Posterior.plot` does.

        A panel has a strip for each series, shaded by the probability of ``regime``, which by
        default is as in `turning_points`.
        """
        from ddms_bayes.plots.regimes import plot_panel

        (_, first), *others = self._series()
        if not others:
            return first.plot(kind, level, regime=regime, overlay=overlay)

        shaded = first._shaded(regime)
        variable = self._variable
        probability = self._matched.probabilities(kind, 1000)[..., list(shaded)].sum(axis=2)
        *_, time = variable.coords.values()
        table = pd.DataFrame(probability.T, time, self._series_labels).mask(variable.missing.T)
        return plot_panel(table, f"P({' or '.join(shaded.values())}), {kind}", overlay)

    def plot_stay(self, level: float = 0.9, *, at: At = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each regime's stay probability against its duration, with credible bands."""
        return self._only_series("plot_stay", self._shares_stay(at)).plot_stay(level, at=at, ax=ax)
