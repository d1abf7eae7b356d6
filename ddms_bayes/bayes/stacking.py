"""Several posteriors of one series, forecasting together; and sampling several to that end.

They are mixed by stacking of predictive distributions (Yao, Vehtari, Simpson and Gelman, 2018),
whose weights maximise the mixture's cross-validated log score, or by Bayesian model averaging.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.bayes.compare import (
    check_comparable,
    check_scorable,
    compare,
    compare_future,
    index_of_names,
)
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.bayes.sample import SampleOptions, draw_posterior
from ddms_bayes.bayes.samplers.settings import (
    DEFAULT_CHAINS,
    DEFAULT_DRAWS,
    MIN_DRAWS,
    PyMCSeed,
    with_pymc_names,
)
from ddms_bayes.bayes.score_table import main_columns, too_close
from ddms_bayes.errors import DataError, DDMSWarning, SamplingWarning, SpecError, notice, warn
from ddms_bayes.prediction.forecasting.table import LEVELS, forecast_table
from ddms_bayes.prediction.result import CovariateOptions
from ddms_bayes.regimes.labels import match_labels, unmatched_notes
from ddms_bayes.regimes.weights import Weights, evenly_spaced
from ddms_bayes.specification.file_covariates import sample_for
from ddms_bayes.specification.file_settings import merged_priors, merged_values
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_file import SpecLike, as_model_file
from ddms_bayes.support.aliases import Calendar, FilePath, SeriesLike, TableLike
from ddms_bayes.support.formatting import describe_sample, format_table
from ddms_bayes.support.options import Seed, check_choice, check_integer, check_keys
from ddms_bayes.support.plumbing import HidesOnClass, hides
from ddms_bayes.support.storage import label_from_json, label_to_json, write_tree
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.choices import COVARIATES
from ddms_bayes.terms.links import Link

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Weighting = Literal["stacking", "evidence"]
# The optimiser leaves weights like 1e-17 where it means zero.
_MIN_WEIGHT = 1e-8


@hides("from_saved")
class Stack(metaclass=HidesOnClass):
    """Posteriors of one series, mixed with the weights that predict it best.

    Parameters
    ----------
    posteriors : mapping of name to Posterior
    table : DataFrame, optional
        Their comparison, from `compare` or `compare_future`; by default the first.

    Attributes
    ----------
    posteriors : dict
    table : DataFrame

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> quick = {"draws": 60, "tune": 60, "chains": 2, "cores": 1}  # too few in earnest
    >>> posteriors = {tau: dd.DDMS(y, tau, "logit").sample(**quick) for tau in (1, 3)}
    >>> stack = dd.Stack(posteriors)
    >>> weights, ahead = stack.weights, stack.forecast(1)
    """

    def __init__[Name: Hashable](
        self, posteriors: Mapping[Name, Posterior], table: pd.DataFrame | None = None
    ) -> None:
        check_comparable(posteriors)
        self.posteriors: dict[Hashable, Posterior] = dict(posteriors.items())
        self.table = compare(posteriors) if table is None else table

        has_weights = "weight" in getattr(self.table, "columns", ())
        if not has_weights or set(self.table.index) != set(posteriors):
            raise SpecError("table must be what dd.compare or dd.compare_future gives for them.")

        first, *others = posteriors.values()
        self._y = first.y
        for other in others:
            if len(other.y) != len(self._y) or not np.allclose(other.y, self._y, equal_nan=True):
                raise DataError(
                    "The posteriors were updated with different data; update them alike."
                )

    def __repr__(self) -> str:
        weights = ", ".join(f"{name}: {weight:.2f}" for name, weight in self.weights.items())
        return f"<Stack: {weights}>"

    @property
    def weights(self) -> pd.Series:
        """Each model's share of the mixture."""
        weights = self.table["weight"]
        weights = weights.where(weights > _MIN_WEIGHT, 0.0)
        return weights / weights.sum()

    @property
    def probabilities(self) -> pd.Series:
        """Each model's posterior probability, from its evidence."""
        if "probability" not in self.table or self.table["probability"].hasnans:
            raise SpecError(
                "These models have no probabilities. That needs each one's evidence, for the same "
                "periods: sample them afresh, with the same order and with over='all'."
            )
        return self.table["probability"]

    def _positive_weights(self, by: Weighting) -> pd.Series:
        """Return the stacking weights or the probabilities, of the models that have any."""
        check_choice("by", by, ("stacking", "evidence"))
        weights = self.weights if by == "stacking" else self.probabilities
        return weights[weights > _MIN_WEIGHT]

    def forecast(
        self,
        horizon: int = 10,
        *,
        levels: Sequence[float] | float = LEVELS,
        dates: Calendar | None = None,
        by: Weighting = "stacking",
        band: float | None = 0.9,
        exog: TableLike | None = None,
        exog_tvtp: TableLike | None = None,
        exog_scale: TableLike | None = None,
        paths: int | None = None,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Forecast from the mixture over models and draws, as `Posterior.forecast` does for one.

        The models are mixed ``by`` their "stacking" `weights`, or by the `probabilities` that their
        "evidence" gives. Their regimes are matched first, and numbered as most of the weight has
        them.
        """
        weights = self._positive_weights(by)
        posteriors = [self.posteriors[name] for name in weights.index]
        mixture = [
            (posterior.forecast_state, weight, posterior._model.data)
            for posterior, weight in zip(posteriors, weights, strict=True)
        ]

        orders = None
        if len(posteriors) > 1 and len({each.spec.k_regimes for each in posteriors}) == 1:
            orders, unmatched = match_labels(
                lambda row: posteriors[row].probabilities(draws=100).to_numpy(),
                Weights(len(weights), weights.to_numpy()),
            )
            for note in unmatched_notes(unmatched, "models"):
                warn(note, DDMSWarning)

        future = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        return forecast_table(
            mixture,
            horizon,
            levels,
            dates,
            future,
            band=band,
            paths=paths,
            seed=seed,
            orders=orders,
        )

    def lambda_draws(self, by: Weighting = "evidence", draws: int = 4000) -> pd.Series:
        """Return draws of λ from the mixture of the models that estimate it, labelled by model."""
        weights = self._positive_weights(by)
        estimates_lambda = ["lam" in self.posteriors[name].draws for name in weights.index]
        weights = weights[estimates_lambda]
        if weights.empty:
            raise SpecError("No model with any weight estimates λ. That needs a tau of at least 3.")

        draws = check_integer("draws", draws, 1)
        counts = (draws * weights / weights.sum()).round().astype(int)

        parts = []
        for name, count in counts.items():
            lam = self.posteriors[name].params["lam"].to_numpy()
            rows = evenly_spaced(count, among=len(lam))
            labels = pd.Index([name] * count, name="model", tupleize_cols=False)
            parts.append(pd.Series(lam[rows], index=labels))
        return pd.concat(parts).rename("lam")

    def update(
        self,
        new: SeriesLike | FilePath,
        *,
        revise: bool = False,
        **covariates: Unpack[CovariateOptions],
    ) -> "Stack":
        """Return this stack with later observations taken in; draws and weights are unchanged."""
        check_keys("update's options", covariates, COVARIATES)
        for table, rows in covariates.items():
            is_used = any(table in posterior.covariates for posterior in self.posteriors.values())
            if rows is not None and not is_used:
                raise SpecError(f"No model in this stack has {table}, so leave it out.")

        updated = {}
        for name, posterior in self.posteriors.items():
            # A model refuses covariates that it does not have, so each is given only its own.
            own: dict[str, Any] = {k: covariates.get(k) for k in posterior.covariates}
            updated[name] = posterior.update(new, revise=revise, **own)
        return Stack(updated, self.table)

    def summary(self, horizon: int = 5, by: Weighting = "stacking") -> Summary:
        """Return the comparison, ``horizon`` periods of the forecast, and any problems."""
        check_choice("by", by, ("stacking", "evidence"))
        facts = {"Data": describe_sample(self._y), "Score": self.table.attrs.get("score", "elpd")}

        scores = main_columns(self.table.assign(weight=self.weights))
        tables = {"Models, best first": format_table(scores, decimals=2).rename(index=str)}

        # A model with covariates cannot forecast without their future values.
        has_covariates = any(posterior.covariates for posterior in self.posteriors.values())
        if check_integer("horizon", horizon, 0) > 0 and not has_covariates:
            forecast = self.forecast(horizon, levels=[0.01], by=by)
            title = "Stacked forecast" if by == "stacking" else "Forecast averaged by probability"
            moments = ["mean", "variance", "variance_lower", "variance_upper"]
            tables[f"{title}, with a 90% band"] = forecast[[*moments, "VaR_0.01", "ES_0.01"]]

        notes: list[str] = []
        for name, posterior in self.posteriors.items():
            notes.extend(f"{name}: {problem}" for problem in posterior.problems)
        notes += too_close(self.table)
        return Summary("Comparison of DDMS models", facts, tables, notes)

    def plot(self) -> "Figure":
        """Draw each model's distance from the best, its weight and its probability."""
        from ddms_bayes.plots.evaluation import plot_comparison

        return plot_comparison(self.table.reindex(list(self.posteriors)))

    def save(self, path: FilePath) -> None:
        """Write every posterior, and their comparison, to one netCDF file that `load` reads."""
        tree = xr.DataTree()
        models = []
        for number, (name, posterior) in enumerate(self.posteriors.items()):
            tree[f"model_{number}"], metadata = posterior._to_saved()
            models.append({"name": label_to_json(name), "metadata": metadata})
        cells = self.table.astype(object).where(self.table.notna(), None)
        comparison = {
            "index": [label_to_json(name) for name in self.table.index],
            "columns": cells.to_dict("list"),
            "dtypes": self.table.dtypes.astype(str).to_dict(),
            "score": self.table.attrs.get("score"),
        }
        write_tree(path, "stack", tree, {"models": models, "table": comparison})

    @classmethod
    def from_saved(
        cls, tree: xr.DataTree, metadata: dict[str, Any], link: Link | Sequence[Link] | None
    ) -> "Stack":
        """Rebuild what `save` wrote; `load` calls this."""
        links = link if isinstance(link, Sequence) else [link]
        by_name = {getattr(each, "name", None): each for each in links}
        posteriors: dict[Any, Posterior] = {}
        for number, model in enumerate(metadata["models"]):
            saved = model["metadata"]
            saved_link = saved["spec"].get("link")
            own = by_name.get(saved_link["custom"]) if isinstance(saved_link, dict) else None
            # A copy is cut loose from the file's tree.
            groups = tree.children[f"model_{number}"].copy()
            posteriors[label_from_json(model["name"])] = Posterior.from_saved(groups, saved, own)

        comparison = metadata["table"]
        names = index_of_names([label_from_json(name) for name in comparison["index"]])
        table = pd.DataFrame(comparison["columns"], names).astype(comparison["dtypes"])
        if comparison["score"] is not None:
            table.attrs["score"] = comparison["score"]
        return cls(posteriors, table)


class _CompareTauOptions(SampleOptions, CovariateOptions, total=False):
    """The options of `DDMS.sample`, and the covariates of `DDMS`."""

    random_seed: PyMCSeed
    progressbar: bool


def compare_tau(
    y: SeriesLike,
    taus: Iterable[int] = (1, 5, 15, 25),
    *,
    spec: SpecLike | None = None,
    data: TableLike | None = None,
    holdout: int | None = None,
    **options: Unpack[_CompareTauOptions],
) -> Stack:
    """Sample a model at several values of τ, compare them, and stack them.

    Parameters
    ----------
    y : list, array, Series or one-column DataFrame
    taus : iterable of int
    spec, data : optional
        The rest of the model, as in `DDMS`.
    holdout : int, optional
        Compare by leaving out this many last observations in turn, and not by leave-one-out.
    **options
        Those of `DDMS.sample`, such as ``draws``, ``seed`` and ``priors``; and the covariates of
        `DDMS`.

    Returns
    -------
    Stack
        With the comparison in ``table``, the ``posteriors`` by τ, and the stacked ``forecast()``.
        The table's ``probability`` is each τ's posterior probability, among those tried.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> quick = {"draws": 60, "tune": 60, "chains": 2, "cores": 1}  # too few in earnest
    >>> stack = dd.compare_tau(y, [1, 3], spec=dd.Spec(link="logit"), **quick)
    >>> stack.table[["elpd", "log_evidence", "probability"]].shape
    (2, 3)
    """
    model_file = as_model_file(spec)
    specs = {}
    if isinstance(taus, Iterable):
        for tau in taus:
            whole_tau = check_integer("Each of taus", tau, 1)
            specs[whole_tau] = model_file.spec.replace(tau=whole_tau)
    if len(specs) < 2:
        raise SpecError(f"taus must have two or more different values; got {taus!r}.")

    options["seed"], options["progress"] = with_pymc_names(
        options.get("seed", 0),
        options.get("progress", True),
        options.pop("random_seed", None),
        options.pop("progressbar", None),
    )
    given = {
        "exog": options.pop("exog", None),
        "exog_tvtp": options.pop("exog_tvtp", None),
        "exog_scale": options.pop("exog_scale", None),
    }
    y, tables = sample_for(model_file, y, data, given)

    # The largest model is the one that may pass a limit on size, so the data are checked with it.
    largest = Model.checked(specs[max(specs)], y, "numba", **tables)
    options["priors"] = merged_priors(model_file, options.get("priors"))
    options["fixed"] = merged_values(largest.terms, model_file.fixed, options.get("fixed"))
    models = {tau: Model(tau_spec, largest.data) for tau, tau_spec in specs.items()}

    options_by_tau = dict.fromkeys(models, options)
    stack = sample_and_stack(models, options_by_tau, holdout, label_format="tau = {}")
    stack.table.index.name = "tau"
    return stack


def sample_and_stack[Name: Hashable](
    models: Mapping[Name, Model],
    options: Mapping[Name, SampleOptions],
    holdout: int | None,
    label_format: str = "{}",
) -> Stack:
    """Sample each model with its options, and stack them.

    They are compared by `compare`, or by leave-future-out if there is a ``holdout``. Messages
    call a model by its name in the ``label_format``.
    """
    # Sampling takes minutes, so whatever would stop the comparison is refused first.
    for name, model in models.items():
        draws = check_integer("draws", options[name].get("draws", DEFAULT_DRAWS), MIN_DRAWS)
        chains = check_integer("chains", options[name].get("chains", DEFAULT_CHAINS), 1)
        check_scorable(label_format.format(name), model, chains * draws, holdout)

    posteriors = {}
    for name, model in models.items():
        label = label_format.format(name)
        if options[name].get("progress", True):
            notice(f"Sampling {label}.")
        posterior = draw_posterior(model, **options[name])
        if posterior.problems:
            warn(f"For {label}: {' '.join(posterior.problems)}", SamplingWarning)
        posteriors[name] = posterior

    if holdout is None:
        return Stack(posteriors)

    last_options = options[list(models)[-1]]
    table = compare_future(
        posteriors,
        holdout,
        cores=last_options.get("cores"),
        progress=last_options.get("progress", True),
    )
    return Stack(posteriors, table)
