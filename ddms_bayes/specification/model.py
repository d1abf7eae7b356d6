"""A model with its data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ddms_bayes.data.observations import Data, as_data
from ddms_bayes.data.panel import PanelData
from ddms_bayes.data.series import (
    count_of_zeros,
    require_variation,
    warn_if_prices,
    warn_of_mean,
    warn_of_outliers,
)
from ddms_bayes.data.update import NewData, extend_data
from ddms_bayes.errors import DataError, DataWarning, LimitError, SpecError, warn
from ddms_bayes.filtering.op import BACKENDS, Backend
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.formatting import describe_label
from ddms_bayes.support.limits import check_panel, check_size, check_states
from ddms_bayes.support.options import check_choice
from ddms_bayes.terms.assembly import Terms, terms_of
from ddms_bayes.terms.choices import LONGEST_DEFAULT_TAU
from ddms_bayes.terms.panel import PanelTerms

# Values of parameters as users give them: numbers or lists by name or by label, or a fit's params.
type Params = Mapping[str, object] | pd.Series


@dataclass(frozen=True, eq=False)
class Model:
    """What estimation works on, and what a result keeps. Users get to it by `DDMS` or `Panel`."""

    spec: Spec
    data: Data
    backend: Backend = "numba"

    @classmethod
    def checked(
        cls, spec: Spec, y: SeriesLike, backend: Backend = "numba", **covariates: TableLike | None
    ) -> "Model":
        """Build one from what a user gives, refusing or warning of what would mislead."""
        return cls.of_data(spec, as_data(y, covariates), backend)

    @classmethod
    def of_data(cls, spec: Spec, data: Data, backend: Backend) -> "Model":
        """Do as `checked`, for data that have been through `as_data`."""
        check_choice("backend", backend, BACKENDS)
        model = cls(spec, data, backend)
        model.check()

        if data.y.count() > 1:
            require_variation(data.y.to_numpy())
        warn_of_data(spec, data.y, regressors="exog" in data.covariates)
        return model

    def check(self) -> None:
        """Refuse a model that has no meaning, that is too large, or that y does not suit."""
        y = self.data.y
        terms = self.terms
        terms.require_meaning()
        self.check_feasible()

        if terms.feeds_back and y.hasnans:
            missing = y.index[y.isna()]
            raise DataError(
                f"y has {len(missing):,} missing value(s), the first at "
                f"{describe_label(missing[0])}. With AR terms, a GARCH factor or "
                "leverage, later periods depend on each value, so none can be missing. Use a "
                "stretch without gaps, or y.dropna() if the market was closed."
            )

    def check_feasible(self) -> None:
        """Refuse a model that is past a limit, or that has more AR terms than y has values."""
        self._check_limits(self.terms)
        if self.terms.own:
            check_panel(len(self.terms.spans), self.terms.size)
        n_periods = min(len(self.data.values[span]) for span in self.terms.spans)
        order = self.terms.order
        if n_periods <= order:
            raise DataError(f"y has {n_periods} value(s), and AR terms use the first {order}.")

    @cached_property
    def terms(self) -> Terms:
        """The model without its data."""
        terms = terms_of(self.spec, self.data.columns)
        if self.spec.estimates_tau and self.spec.tau_range is None:
            # These terms take any τ that a search may begin with, whatever the series. If that
            # makes them too large, they need only go as far as this series' search.
            try:
                self._check_limits(terms)
            except LimitError:
                terms = terms_of(self.spec.replace(tau_range=self.tau_range), self.data.columns)
        data = self.data
        if not isinstance(data, PanelData):
            return terms
        names = tuple(map(str, data.series))
        return PanelTerms(
            terms, names, data.spans, data.own, -data.shifts[:, 0] / data.scales[:, 0]
        )

    @cached_property
    def log_jacobian(self) -> np.ndarray:
        """What takes each period's log-likelihood of a panel back to its series' units."""
        data = self.data
        if not isinstance(data, PanelData):
            return np.zeros(len(data.y))
        return -np.log(data.scales[data.series_of_row, 0]) * self.terms.in_likelihood(data.values)

    @cached_property
    def total_log_jacobian(self) -> float:
        """The sum of `log_jacobian`."""
        return float(self.log_jacobian.sum())

    def _check_limits(self, terms: Terms) -> None:
        n_periods = len(self.data.y)
        check_size(n_periods, terms.tau)
        check_states(len(terms.states.spell), n_periods)

    def __reduce__(self) -> tuple[type["Model"], tuple[Spec, Data, Backend]]:
        # The terms are left out, so that another process takes them from its own cache.
        return Model, (self.spec, self.data, self.backend)

    @property
    def tau_range(self) -> tuple[int, int]:
        """The range in which τ is estimated: the spec's, or else one that suits the series.

        Spells of length τ fit into n periods n/τ times. Up to √n, there is room for at least as
        many of them as they have durations.
        """
        if self.spec.tau_range is not None:
            return self.spec.tau_range
        root = round(math.sqrt(self.data.longest.count()))
        return 1, min(max(root, 2), LONGEST_DEFAULT_TAU)

    def with_choices(self, **choices: object) -> "Model":
        """Return the model of the same data with some of the spec's choices changed."""
        return Model(self.spec.replace(**choices), self.data, self.backend)

    def with_y(self, y: np.ndarray) -> "Model":
        """Return the same model of other values in the same periods, such as simulated ones."""
        return Model(self.spec, self.data.with_y(y), self.backend)

    def head(self, periods: int) -> "Model":
        """Return the same model of the first periods."""
        return Model(self.spec, self.data.head(periods), self.backend)

    def extended(
        self, new: NewData, covariates: Mapping[str, TableLike | None], revise: bool
    ) -> "Model":
        """Return the same model with later observations taken in."""
        data = extend_data(self.data, new, covariates, revise)
        model = Model(self.spec, data, self.backend)
        model.check()
        return model

    def held(self, fixed: Params | None = None) -> np.ndarray:
        """Return `Terms.held`, if that leaves something to estimate."""
        held = self.terms.held(fixed)
        if self.spec.estimates_tau and not np.isnan(held[self.terms.slices["tau"]]).all():
            raise SpecError("To hold tau, give its value in place of tau='auto', and not in fixed.")
        if not np.isnan(held).any():
            raise SpecError("fixed holds every parameter. For that, use model.fix(params).")
        return held


def warn_of_data(spec: Spec, y: pd.Series, regressors: bool = False) -> None:
    """Warn of whatever in a series will mislead this model. ``regressors`` says if it has any."""
    # Such a model may be meant for a series in levels, such as an interest rate.
    may_be_for_levels = spec.order > 0 or regressors or spec.mean not in ("zero", "constant")
    if not may_be_for_levels and warn_if_prices(y):
        return

    if zeros := count_of_zeros(y):
        warn(zeros, DataWarning)
    if spec.dist == "normal":
        warn_of_outliers(y)
    if spec.mean == "zero" and not regressors:
        warn_of_mean(y)
