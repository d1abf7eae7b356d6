"""The result of sampling a model."""

import warnings
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import ks_2samp

from ddms_bayes.data.updating import extend_series
from ddms_bayes.errors import SpecError
from ddms_bayes.filtering.op import Backend
from ddms_bayes.results.filtered import Filtered
from ddms_bayes.results.posterior_checks import LARGEST_RHAT, convergence, find_modes, find_problems
from ddms_bayes.results.posterior_draws import Draws, central_tails, spread_rows
from ddms_bayes.results.posterior_groups import (
    ONE_STEP,
    SAMPLE_DIMS,
    as_table,
    by_draw,
    observed_times,
    vectors_in,
)
from ddms_bayes.results.posterior_summary import summarise
from ddms_bayes.simulation import simulate
from ddms_bayes.specification.links import Link
from ddms_bayes.specification.spec import Spec, layout_of
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import Seed, check_integer, random_generator
from ddms_bayes.support.storage import dataset_to_series, series_to_dataset, write_tree
from ddms_bayes.support.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Over = Literal["all", "transitions"]
# These change their meaning with λ and τ, so modes are told apart by the other quantities.
_DERIVED = ("omega", "zeta", "gamma1", "gamma2")
_BY_DRAW = {"posterior", "sample_stats", "log_prior", "log_likelihood", ONE_STEP}


@dataclass(frozen=True)
class Run:
    """How a posterior was sampled, in plain values.

    ``priors`` has the prior of each estimated quantity, and ``replaced`` names those that the
    user gave. ``cautions`` are problems that cannot be seen in the draws alone.
    """

    draws: int
    tune: int
    chains: int
    seed: int
    sampler: str
    target_accept: float
    over: Over
    backend: Backend
    periods: int
    priors: dict[str, dict[str, Any]]
    replaced: list[str]
    cautions: list[str]


class Posterior(Draws):
    """What `DDMS.sample` returns. Everything is in the units of ``y``.

    Attributes
    ----------
    spec : Spec
    run : Run
        The sampler's settings.
    n_estimated : int
        How many periods of ``y`` the draws are conditioned on; `update` adds more.
    """

    def __init__(self, y: pd.Series, spec: Spec, tree: xr.DataTree, run: Run) -> None:
        super().__init__(y, spec, vectors_in(spec, tree))
        self._tree, self.run, self.n_estimated = tree, run, run.periods
        self._draws = tree["posterior"].to_dataset().copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self._y, self.spec, self._tree, self.run)

    def __repr__(self) -> str:
        trouble = f", {len(self.problems)} problem(s)" if self.problems else ""
        return f"<Posterior: {self.spec}; {self.run.chains} x {self.run.draws:,} draws{trouble}>"

    @property
    def idata(self) -> xr.DataTree:
        """The draws in ArviZ's form. The pointwise terms are computed on first use.

        ``log_likelihood["y"]`` is log p(y_t | all other y, θ), which `arviz.loo` needs, and
        ``log_likelihood_one_step["y"]`` is log p(y_t | earlier y, θ), which sums to the
        log-likelihood. Both leave out the periods that are missing.
        """
        if ONE_STEP not in self._tree.children:
            y = self._y.iloc[: self.n_estimated]
            values, seen, times = y.to_numpy(), y.notna().to_numpy(), observed_times(y)
            terms = np.empty((2, len(self._vectors), seen.sum()))
            last = np.empty(self._tables.sd.shape)
            for row in range(len(self._vectors)):
                filtered = Filtered(self._tables, values, row)
                last[row] = filtered.last
                terms[:, row] = filtered.leave_one_out()[seen], filtered.terms[seen]
            if len(y) == len(self._y):
                self._last = last
            shaped = terms.reshape((2, self.run.chains, self.run.draws, -1))
            self._tree["log_likelihood"] = by_draw({"y": shaped[0]}, times)
            self._tree[ONE_STEP] = by_draw({"y": shaped[1]}, times)
        return self._tree

    @property
    def draws(self) -> xr.Dataset:
        """The ``posterior`` group of `idata`, which needs no pointwise terms."""
        return self._draws.copy()

    @property
    def n(self) -> int:
        """The number of observations, less any that are missing."""
        return int(self._y.count())

    @property
    def params(self) -> pd.DataFrame:
        """Every parameter in every draw. A row can be passed wherever a fit's ``params`` can."""
        return pd.DataFrame(
            self._vectors, self._table.index, layout_of(self.spec).labels, copy=True
        )

    @property
    def held(self) -> pd.Series:
        """The parameters that were held fixed."""
        first = self.params.iloc[0].rename("held")
        return first[~first.index.isin(self._table.columns)]

    @property
    def priors(self) -> dict[str, dict[str, Any]]:
        """The prior of each estimated quantity, in the form that `DDMS.sample` takes."""
        return deepcopy(self.run.priors)

    @property
    def divergences(self) -> int:
        """How many of the draws ended a divergent trajectory."""
        return int(self._tree["sample_stats/diverging"].sum())

    @cached_property
    def problems(self) -> tuple[str, ...]:
        """Each sign that the draws are unreliable, with what to do; empty if there is none."""
        statistics = self._tree["sample_stats"].to_dataset()
        return (*find_problems(self._convergence, statistics, self._mode), *self.run.cautions)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return as_table(self._draws)

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return convergence(self._draws)

    @cached_property
    def _comparable(self) -> pd.DataFrame:
        return as_table(self._draws.drop_vars(_DERIVED, errors="ignore"))

    @cached_property
    def _mode(self) -> pd.Series:
        """The mode of each draw. Chains that mix have one, whatever the posterior's shape."""
        if (self._convergence["r_hat"] <= LARGEST_RHAT).all():
            return pd.Series(0, self._table.index, name="mode")
        return find_modes(self._comparable)

    def estimates(self, level: float = 0.9) -> pd.DataFrame:
        """Return each parameter's mean, sd, median, central interval, ESS and R-hat."""
        low, high = central_tails(level)
        table = self._table
        ends = {f"{100 * q:.10g}%": table.quantile(q) for q in (low, 0.5, high)}
        return pd.DataFrame({"mean": table.mean(), "sd": table.std(), **ends}).join(
            self._convergence
        )

    def summary(self, level: float = 0.9) -> Summary:
        """Return the estimates, the priors and any problems, to print or to show in Jupyter."""
        return summarise(self, level)

    def modes(self) -> pd.DataFrame:
        """Return a row for each mode that the chains sit in; one row if they agree.

        It has the mode's ``share`` of the draws, the ``chains`` that visit it, and the medians of
        the log-likelihood and of the quantities that the priors are placed on.
        """
        values, rows = self._y.to_numpy()[: self.n_estimated], []
        for mode, draws in self._comparable.groupby(self._mode):
            some = np.flatnonzero(self._mode == mode)[spread_rows(len(draws), 100)]
            about = {
                "share": len(draws) / len(self._mode),
                "chains": draws.index.unique("chain").tolist(),
                "loglik": np.median([Filtered(self._tables, values, k).terms.sum() for k in some]),
            }
            rows.append(about | draws.median().to_dict())
        return pd.DataFrame(rows).rename_axis("mode")

    def in_mode(self, mode: int) -> "Posterior":
        """Return the draws in one of the `modes`, as a posterior of one chain."""
        inside = self._mode[self._mode == check_integer("mode", mode, 0, int(self._mode.max()))]
        at = {
            dim: xr.DataArray(inside.index.get_level_values(dim).to_numpy(), dims="k")
            for dim in SAMPLE_DIMS
        }
        groups = {name: node.to_dataset() for name, node in self._tree.children.items()}
        for name in groups.keys() & _BY_DRAW:
            chosen = groups[name].isel(at).drop_vars(SAMPLE_DIMS).rename(k="draw")
            groups[name] = chosen.assign_coords(draw=range(len(inside))).expand_dims(chain=[0])
        run = replace(self.run, chains=1, draws=len(inside))
        return Posterior(self._y, self.spec, xr.DataTree.from_dict(groups), run)

    def _lambda_draws(self) -> tuple[np.ndarray, np.ndarray]:
        if "lam" not in self._draws:
            raise SpecError(
                f"This model does not estimate λ ({self.spec}). That needs link='aranda-ordaz' "
                "and a tau of at least 3."
            )
        return self._tree["prior/lam"].to_numpy().ravel(), self._draws["lam"].to_numpy().ravel()

    def lambda_shift(self) -> pd.Series:
        """Return how far the data moved λ from its prior.

        Returns
        -------
        Series
            ``distance``, the most by which P(λ < x) changed for any x, from 0 to 1; ``shift``, the
            change in the mean of log λ, in prior standard deviations; ``contraction``, the share of
            the prior variance of log λ that the data removed; and the two medians.
        """
        prior, posterior = self._lambda_draws()
        before, after = np.log(prior), np.log(posterior)
        figures = {
            "distance": ks_2samp(before, after, method="asymp").statistic,
            "shift": (after.mean() - before.mean()) / before.std(),
            "contraction": 1 - after.var() / before.var(),
            "prior_median": np.median(prior),
            "posterior_median": np.median(posterior),
        }
        return pd.Series(figures, name="lam")

    def sensitivity(self) -> pd.DataFrame:
        """Return `arviz.psense_summary`: how much each parameter moves with prior and likelihood.

        It scales the likelihood itself, where ArviZ given `idata` would scale the sum of the
        leave-one-out terms.
        """
        groups = {name: self.idata[name].to_dataset() for name in ("posterior", "log_prior")}
        groups["log_likelihood"] = self.idata[ONE_STEP].to_dataset()
        with warnings.catch_warnings():
            # ArviZ's own use of xarray, which a user can do nothing about.
            warnings.filterwarnings("ignore", "DataTree.ds is deprecated")
            return az.psense_summary(xr.DataTree.from_dict(groups))

    def predictive(self, draws: int = 200, seed: Seed = 0) -> xr.DataTree:
        """Simulate new series, for `arviz.plot_ppc_dist`, `arviz.plot_ppc_tstat` and the like.

        Returns
        -------
        DataTree
            ``observed_data``, and ``draws`` series in each of ``prior_predictive`` and
            ``posterior_predictive``. Each series has regimes of its own.
        """
        y, labels = self._y.iloc[: self.n_estimated], layout_of(self.spec).labels
        groups = {"observed_data": self._tree["observed_data"].to_dataset()}
        for group, rng in zip(("prior", "posterior"), random_generator(seed).spawn(2), strict=True):
            vectors = vectors_in(self.spec, self._tree, group)
            series = [
                simulate(self.spec, pd.Series(vector, labels), len(y), rng)["y"]
                for vector in vectors[spread_rows(len(vectors), draws)]
            ]
            simulated = np.array(series)[None, :, y.notna().to_numpy()]
            groups[f"{group}_predictive"] = by_draw({"y": simulated}, observed_times(y))
        return xr.DataTree.from_dict(groups)

    def plot_lambda(self) -> "Figure":
        """Draw λ's prior and posterior densities, with the distance between them."""
        from ddms_bayes.plots.posterior import plot_lambda

        return plot_lambda(*self._lambda_draws(), self.lambda_shift()["distance"])

    def plot_modes(self) -> "Figure":
        """Draw which mode each chain was in, and each quantity's distribution in each mode."""
        from ddms_bayes.plots.posterior import plot_modes

        return plot_modes(self._comparable, self._mode)

    def update(self, new: Any, *, revise: bool = False) -> "Posterior":
        """Return this posterior with later observations taken in, and the draws unchanged.

        The new values move the regime probabilities and the forecasts, not the parameters.

        Parameters
        ----------
        new : number, list, array or Series
            Dated values may repeat the posterior's own, as a longer download does.
        revise : bool
            Whether values that differ from the old ones replace them. If not, they are refused.
        """
        y = extend_series(self._y, new, revise=revise)
        check_size(len(y), self.spec.tau)
        return Posterior(y, self.spec, self._tree.copy(), self.run)

    def save(self, path: str | PathLike[str]) -> None:
        """Write `idata` and the series to a netCDF file, for `load` or `arviz.from_netcdf`."""
        tree = self.idata.copy()
        tree["data"] = series_to_dataset(self._y)
        write_tree(path, "posterior", tree, {"spec": self.spec.to_dict(), "run": asdict(self.run)})

    @classmethod
    def from_saved(
        cls, tree: xr.DataTree, metadata: dict[str, Any], link: Link | None
    ) -> "Posterior":
        """Rebuild what `save` wrote; `load` calls this."""
        spec, y = Spec.from_dict(metadata["spec"], link), dataset_to_series(tree.children["data"])
        return cls(y, spec, tree.drop_nodes("data"), Run(**metadata["run"]))
