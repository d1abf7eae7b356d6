"""Several posteriors, forecasting together."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ddms_bayes.bayes.comparison.compare import check_comparable, compare
from ddms_bayes.bayes.posterior import Posterior
from ddms_bayes.data.observations import Data
from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.prediction.forecasting.table import LEVELS, forecast_table
from ddms_bayes.support.options import Seed, check_choice, check_integer, check_keys
from ddms_bayes.support.summary import Summary, describe_sample
from ddms_bayes.terms.choices import COVARIATES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

By = Literal["stacking", "evidence"]
# The optimiser leaves weights like 1e-17 where it means zero.
_LEAST_WEIGHT = 1e-8


class Stack:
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

    def __init__(
        self, posteriors: Mapping[Any, Posterior], table: pd.DataFrame | None = None
    ) -> None:
        check_comparable(posteriors)
        self.posteriors = dict(posteriors)
        self.table = compare(posteriors) if table is None else table
        if "weight" not in getattr(self.table, "columns", ()) or set(self.table.index) != set(
            posteriors
        ):
            raise SpecError("table must be what dd.compare or dd.compare_future gives for them.")
        self._y, *others = (post.y for post in posteriors.values())
        if not all(
            len(y) == len(self._y) and np.allclose(y, self._y, equal_nan=True) for y in others
        ):
            raise DataError("The posteriors were updated with different data; update them alike.")

    def __repr__(self) -> str:
        weights = ", ".join(f"{name}: {weight:.2f}" for name, weight in self.weights.items())
        return f"<Stack: {weights}>"

    @property
    def weights(self) -> pd.Series:
        """Each model's share of the mixture."""
        weights = self.table["weight"].where(self.table["weight"] > _LEAST_WEIGHT, 0.0)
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

    def _shares(self, by: By) -> pd.Series:
        check_choice("by", by, ("stacking", "evidence"))
        shares = self.weights if by == "stacking" else self.probabilities
        return shares[shares > _LEAST_WEIGHT]

    def forecast(
        self,
        horizon: int = 10,
        *,
        levels: Sequence[float] | float = LEVELS,
        dates: Any = None,
        by: By = "stacking",
        band: float | None = 0.9,
        exog: Any = None,
        exog_tvtp: Any = None,
        exog_scale: Any = None,
        paths: int | None = None,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """Forecast from the mixture over models and draws, as `Posterior.forecast` does for one.

        The models are mixed ``by`` their "stacking" `weights`, or by the `probabilities` that their
        "evidence" gives.
        """
        used = [(self.posteriors[name], share) for name, share in self._shares(by).items()]
        models = [
            (post.forecast_state, share, Data(post.y, post.covariates)) for post, share in used
        ]
        future = {"exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        return forecast_table(
            models, horizon, levels, dates, future, band=band, paths=paths, seed=seed
        )

    def lambda_draws(self, by: By = "evidence", draws: int = 4000) -> pd.Series:
        """Return draws of λ from the mixture of the models that estimate it, labelled by model."""
        shares = self._shares(by)
        shares = shares[["lam" in self.posteriors[name].draws for name in shares.index]]
        if shares.empty:
            raise SpecError("No model with any weight estimates λ. That needs a tau of at least 3.")
        counts = (check_integer("draws", draws, 1) * shares / shares.sum()).round().astype(int)
        parts = []
        for name, count in counts.items():
            values = self.posteriors[name].params["lam"].to_numpy()
            labels = pd.Index([name] * count, name="model", tupleize_cols=False)
            parts.append(pd.Series(values[np.arange(count) * len(values) // max(count, 1)], labels))
        return pd.concat(parts).rename("lam")

    def update(self, new: Any, *, revise: bool = False, **covariates: Any) -> "Stack":
        """Return this stack with later observations taken in; draws and weights are unchanged."""
        check_keys("update's options", covariates, COVARIATES)
        later = {
            name: post.update(new, revise=revise, **{k: covariates.get(k) for k in post.covariates})
            for name, post in self.posteriors.items()
        }
        return Stack(later, self.table)

    def summary(self, horizon: int = 5, by: By = "stacking") -> Summary:
        """Return the comparison, ``horizon`` periods of the forecast, and any problems."""
        shown = self.table[["elpd", "se", "elpd_diff", "dse", "p"]].assign(weight=self.weights)
        shown = shown.join(self.table.filter(["log_evidence", "probability"]).dropna(axis=1))
        notes = [
            f"{name}: {problem}"
            for name, post in self.posteriors.items()
            for problem in post.problems
        ]
        close = shown.index[1:][(-shown["elpd_diff"] < np.maximum(2 * shown["dse"], 4))[1:]]
        if len(close):
            notes.append(
                f"Too close to {shown.index[0]} to tell apart (within 4, or two dse): "
                f"{', '.join(map(str, close))}."
            )
        facts = {"Data": describe_sample(self._y), "Score": self.table.attrs.get("score", "elpd")}
        tables = {"Models, best first": shown.map("{:.2f}".format).rename(index=str)}
        needs_rows = any(post.covariates for post in self.posteriors.values())
        if check_integer("horizon", horizon, 0) and not needs_rows:
            columns = [
                "mean",
                "variance",
                "variance_lower",
                "variance_upper",
                "VaR_0.01",
                "ES_0.01",
            ]
            title = "Stacked forecast" if by == "stacking" else "Forecast averaged by probability"
            tables[f"{title}, with a 90% band"] = self.forecast(horizon, levels=[0.01], by=by)[
                columns
            ]
        return Summary("Comparison of DDMS models", facts, tables, notes)

    def plot(self) -> "Figure":
        """Draw each model's distance from the best, its weight and its probability."""
        from ddms_bayes.plots.posterior import plot_comparison

        return plot_comparison(self.table.reindex(list(self.posteriors)))
