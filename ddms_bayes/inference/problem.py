"""A model and a series, in the standard units in which every search runs."""

from typing import Any

import numpy as np

from ddms_bayes.data.series import require_estimable
from ddms_bayes.filtering.op import Backend
from ddms_bayes.pymc_model.flat import flat_model
from ddms_bayes.specification.links import ARANDA_ORDAZ, resolve_link
from ddms_bayes.specification.parameters import Layout
from ddms_bayes.specification.search import Search
from ddms_bayes.specification.spec import Spec, layout_of

# Standardised values are rounded to this grid, so that a change of units leaves the same bits.
_GRID = 2.0**-30
_OBSERVATIONS_A_PARAMETER = 3


class Problem:
    """The likelihood of a standardised series, as a function of "standard" parameter vectors.

    The logit and the cloglog are treated as the Aranda-Ordaz link with λ held, so that a vector
    can pass from the search under one link to the search under another.

    Attributes
    ----------
    spec, layout
        The model that standard vectors belong to.
    lam : float or None
        The value at which the user's model holds λ; None where it is estimated.
    floor : float
        The smallest standard deviation of a regular maximum.
    """

    def __init__(self, spec: Spec, values: np.ndarray, search: Search, backend: Backend) -> None:
        require_estimable(values, _OBSERVATIONS_A_PARAMETER * int(layout_of(spec).free.sum()))
        link, lam = resolve_link(spec.link)
        self.nests_logit = link == ARANDA_ORDAZ
        self.spec = spec.replace(link="aranda-ordaz") if self.nests_logit else spec
        self.layout, self.user_layout = layout_of(self.spec), layout_of(spec)
        self.lam = self.user_layout.held.get("lam", lam)
        self.search, self.flat = search, flat_model(spec, backend)
        self.tau = np.array(spec.tau, "int32")
        self.count = int(np.isfinite(values).sum())

        centre = 0.0 if spec.mean == "zero" else np.nanmean(values)
        scale = np.sqrt(np.nanmean((values - centre) ** 2))
        self.values = np.round((values - centre) / scale / _GRID) * _GRID
        self.floor = search.sd_floor * float(np.nanstd(self.values))
        self.log_jacobian = -self.count * float(np.log(scale))
        self.units = self.layout.units(scale)
        self._shift = centre * (self.layout.names == "mu")
        self.shown = np.isin(self.layout.names, self.user_layout.names)

    @property
    def tolerance(self) -> float:
        """The largest projected gradient of the log-likelihood that counts as zero."""
        return max(2e-3, 2e-6 * self.count)

    def to_user(self, standard: np.ndarray) -> np.ndarray:
        """Return standard vectors as the user's model has them, in the units of the data."""
        return (standard * self.units + self._shift)[..., self.shown]

    def to_standard(self, vectors: np.ndarray) -> np.ndarray:
        """Invert `to_user`."""
        full = np.full((*vectors.shape[:-1], self.shown.size), self.lam or 0.0)
        full[..., self.shown] = vectors
        return (full - self._shift) / self.units

    def data(self, origin: np.ndarray, basis: np.ndarray) -> tuple[Any, ...]:
        """Return the flat model's data, for the standard vectors ``origin + basis @ x``."""
        return self.values, self.tau, self.layout.general(origin), self.layout.design @ basis

    def is_regular(self, standard: np.ndarray) -> bool:
        """Apply `is_regular` to a standard vector."""
        return is_regular(self.layout, standard, self.floor)


def is_regular(layout: Layout, vector: np.ndarray, floor: float) -> bool:
    """Tell whether ω + ζ·d keeps its sign, and every standard deviation is clear of ``floor``."""
    where, clear = layout.where, 1.001 * floor
    if "sigma" in where:
        return bool(vector[where["sigma"]].min() > clear)
    roots = vector[where["omega"]] + np.outer([1, layout.tau], vector[where["zeta"]])
    return bool((roots[0] * roots[1] > 0).all() and (roots**2).min() > clear)
