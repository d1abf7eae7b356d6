"""A model with its data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.data.cautions import warn_of_mean, warn_of_outliers, warn_of_zeros
from ddms_bayes.data.continuing import extend_data
from ddms_bayes.data.observations import Data, as_data
from ddms_bayes.data.series import require_variation, warn_if_prices
from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.filtering.op import BACKENDS, Backend
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.limits import check_size, check_states
from ddms_bayes.support.options import check_choice
from ddms_bayes.support.summary import describe_label
from ddms_bayes.terms.assembly import Terms, terms_of

type Params = Mapping[str, Any] | pd.Series


@dataclass(frozen=True, eq=False)
class Model:
    """What estimation works on, and what a result keeps. `DDMS` is the users' way to it."""

    spec: Spec
    data: Data
    backend: Backend = "numba"

    @classmethod
    def checked(cls, spec: Spec, y: Any, backend: Backend = "numba", **covariates: Any) -> "Model":
        """Build one from what a user gives, refusing or warning of what would mislead."""
        check_choice("backend", backend, BACKENDS)
        model = cls(spec, as_data(y, covariates), backend)
        model.check()
        if model.data.y.count() > 1:
            require_variation(model.data.y.to_numpy())
        warn_of_data(spec, model.data.y, regressors="exog" in model.data.covariates)
        return model

    def check(self) -> None:
        """Refuse a model that has no meaning, that is too large, or that y does not suit."""
        y, terms = self.data.y, self.terms
        check_size(len(y), terms.tau)
        terms.require_meaning()
        check_states(len(terms.states.spell), len(y))
        if len(y) <= terms.order:
            raise DataError(f"y has {len(y)} value(s), and AR terms use the first {terms.order}.")
        if terms.feeds_back and y.hasnans:
            raise DataError(
                f"y has {y.isna().sum():,} missing value(s), the first at "
                f"{describe_label(y.index[y.isna()][0])}. With AR terms, a GARCH factor or "
                "leverage, later periods depend on each value, so none can be missing. Use a "
                "stretch without gaps, or y.dropna() if the market was closed."
            )

    @cached_property
    def terms(self) -> Terms:
        """The model without its data."""
        return terms_of(self.spec, self.data.columns)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.spec, self.data, self.backend)

    def head(self, periods: int) -> "Model":
        """Return the same model of the first periods."""
        return Model(self.spec, self.data.head(periods), self.backend)

    def extended(self, new: Any, covariates: Mapping[str, Any], revise: bool) -> "Model":
        """Return the same model with later observations taken in."""
        model = Model(self.spec, extend_data(self.data, new, covariates, revise), self.backend)
        model.check()
        return model

    def held(self, fixed: Params | None = None) -> np.ndarray:
        """Return `Terms.held`, if that leaves something to estimate."""
        held = self.terms.held(fixed)
        if not np.isnan(held).any():
            raise SpecError("fixed holds every parameter. For that, use model.fix(params).")
        return held


def warn_of_data(spec: Spec, y: pd.Series, regressors: bool = False) -> None:
    """Warn of whatever in a series will mislead this model."""
    # These models may be meant for levels, such as interest rates.
    levels = spec.order or regressors or spec.mean not in ("zero", "constant")
    if not levels and warn_if_prices(y):
        return
    warn_of_zeros(y)
    if spec.dist == "normal":
        warn_of_outliers(y)
    if spec.mean == "zero" and not regressors:
        warn_of_mean(y)
