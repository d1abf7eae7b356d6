"""Several posteriors, forecasting together."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.results.compare import check_comparable, compare
from ddms_bayes.results.forecast import LEVELS, forecast_table
from ddms_bayes.results.posterior import Posterior
from ddms_bayes.support.options import check_integer
from ddms_bayes.support.summary import Summary, describe_sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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

    def forecast(
        self,
        horizon: int = 10,
        *,
        levels: Sequence[float] = LEVELS,
        dates: Any = None,
        band: float | None = 0.9,
    ) -> pd.DataFrame:
        """Forecast from the mixture over models and draws, as `Posterior.forecast` does for one."""
        used = self.weights[self.weights > 0]
        outlooks = [self.posteriors[name].outlook for name in used.index]
        return forecast_table(outlooks, used.tolist(), horizon, levels, self._y.index, dates, band)

    def update(self, new: Any, *, revise: bool = False) -> "Stack":
        """Return this stack with later observations taken in; draws and weights are unchanged."""
        later = {name: post.update(new, revise=revise) for name, post in self.posteriors.items()}
        return Stack(later, self.table)

    def summary(self, horizon: int = 5) -> Summary:
        """Return the comparison, ``horizon`` periods of the forecast, and any problems."""
        shown = self.table[["elpd", "se", "elpd_diff", "dse", "p"]].assign(weight=self.weights)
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
        if check_integer("horizon", horizon, 0):
            columns = [
                "mean",
                "variance",
                "variance_lower",
                "variance_upper",
                "VaR_0.01",
                "ES_0.01",
            ]
            tables["Stacked forecast, with a 90% band"] = self.forecast(horizon, levels=[0.01])[
                columns
            ]
        return Summary("Comparison of DDMS models", facts, tables, notes)

    def plot(self) -> "Figure":
        """Draw each model's distance from the best, and its weight."""
        from ddms_bayes.plots.posterior import plot_comparison

        return plot_comparison(self.table.reindex(list(self.posteriors)))
