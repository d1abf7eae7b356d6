"""A model, a series and priors, as the data of the PyMC model with proper priors."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ddms_bayes.errors import ParameterError, SpecError, notice
from ddms_bayes.pymc_model.bayesian import PLACES, split_point
from ddms_bayes.pymc_model.tables import numpy_function, state_tables
from ddms_bayes.specification.links import Link, resolve_link
from ddms_bayes.specification.parameters import split_general
from ddms_bayes.specification.priors import (
    SD_FLOOR,
    SHAPES,
    check_priors,
    default_priors,
    paper_parameters,
)
from ddms_bayes.specification.spec import Spec, layout_of

_NEAR_FLOOR = 1.2


class Target:
    """A posterior to sample or to maximise: a model, its series and its priors.

    Parameters
    ----------
    spec : Spec
    values : (n,) ndarray
        The series, in the user's units.
    priors : mapping, "default" or None
        Replacements for the default priors.
    held : ndarray, optional
        A parameter vector at which everything but λ and γ is held.

    Attributes
    ----------
    priors : dict
        The prior of each quantity that is estimated.
    counts : dict
        How many values of each quantity are estimated: 0, 1 or 2.
    all_priors, selection
        What `BayesianModel` takes: a prior for every quantity, and which the likelihood sees.
    """

    def __init__(
        self, spec: Spec, values: np.ndarray, priors: Any, held: np.ndarray | None = None
    ) -> None:
        self.spec, self.values, self.held = spec, np.array(values, float), held
        self.scale = float(np.nanstd(values))
        self.link, fixed_lam = resolve_link(spec.link)
        # A link without an inverse says so here, and not from inside a graph.
        self.link.predictor(pt.dscalar(), pt.dscalar())

        layout = layout_of(spec)
        self.counts = {
            "mu": layout.sizes.get("mu", 0),
            "sd_first": layout.sizes.get("sigma", 2),
            "sd_last": 2 * (spec.scale == "duration" and spec.tau > 1),
            "stay_first": 2,
            "stay_last": 2 * (spec.tau > 1),
            "lam": int(fixed_lam is None and "lam" not in layout.held),
        } | ({"nu": 1} if spec.dist == "t" else {})
        if held is not None:
            self.counts |= {name: 0 for name in self.counts if not name.startswith(("stay", "lam"))}

        replaced = check_priors(priors)
        defaults = default_priors(float(np.nanmean(values)), self.scale, self.counts["sd_last"] > 0)
        self.priors = {k: replaced.get(k, defaults[k]) for k, count in self.counts.items() if count}
        keys = priors if replaced else ()
        self._ignored = [k for k in keys if not any(name.startswith(k) for name in self.priors)]
        self.all_priors = {name: self.priors.get(name, defaults[name]) for name in self.counts}
        for name, prior in self.priors.items():
            if prior.by_regime and self.counts[name] == 1:
                raise SpecError(
                    f"The prior on {name} differs by regime, but in this model both regimes share "
                    "one value. Give each of its arguments as one number."
                )
        self.selection = self._select(layout.held.get("lam", fixed_lam or 0.0))

    def _select(self, fixed_lam: float) -> np.ndarray:
        """The matrix that takes [point, 1] to the quantities that the likelihood sees."""
        size = PLACES["nu"] + ("nu" in self.counts)
        rows, selection = np.arange(size), np.zeros((size, size + 1))
        if self.held is None:
            selection[PLACES["lam"], -1] = fixed_lam
        else:
            if not self.keeps_sign(self.held):
                raise ParameterError(
                    "In this fit ω + ζ·d passes through zero, so it is not a regular estimate to "
                    "hold the parameters at. Fit again, or sample with over='all'."
                )
            selection[:, -1] = self.points(self.held)[0]
        for name, count in self.counts.items():
            at = np.atleast_1d(rows[PLACES[name]])
            if count:
                selection[at, -1] = 0.0
                selection[at, at[:count]] = 1.0
            elif name.endswith("_last") and self.counts[first := name.replace("last", "first")]:
                selection[at] = selection[PLACES[first]]
        return selection

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return points drawn from the priors, a row each."""
        draws = [prior.draw((size, *SHAPES[name]), rng) for name, prior in self.all_priors.items()]
        return np.column_stack(draws)

    def log_priors(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return the log prior of each estimated quantity, at each row of ``points``."""
        densities = {
            name: prior.log_density(points[:, PLACES[name]]).reshape(len(points), -1)
            for name, prior in self.priors.items()
        }
        return {name: each[:, : self.counts[name]].sum(axis=1) for name, each in densities.items()}

    def on_floor(self, points: np.ndarray) -> np.ndarray:
        """Tell in which rows an estimated standard deviation is at the floor of a regular fit."""
        sds = [points[:, PLACES[k]][:, : self.counts[k]] for k in ("sd_first", "sd_last")]
        return (np.hstack(sds) < _NEAR_FLOOR * SD_FLOOR * self.scale).any(axis=1)

    def mention_ignored(self) -> None:
        """Tell the user of any prior that was given for something that is not estimated."""
        if self._ignored:
            notice(f"Not estimated here, so its prior is ignored: {', '.join(self._ignored)}.")

    def vectors(self, points: np.ndarray) -> np.ndarray:
        """Return the model's parameter vector at each row of ``points``."""
        points = points @ self.selection[:, :-1].T + self.selection[:, -1]
        lines = _paper_function(self.link)(points, self.spec.tau)
        named = dict(zip(("omega", "zeta", "gamma1", "gamma2"), lines, strict=True))
        named |= {name: points[:, PLACES[name]].reshape(len(points), -1) for name in self.counts}
        named["sigma"] = named["sd_first"]
        layout = layout_of(self.spec)
        vectors = np.hstack([named[name][:, :size] for name, size in layout.sizes.items()])
        if self.held is not None:
            kept = ~np.isin(layout.names, ("gamma1", "gamma2", "lam"))
            vectors[:, kept] = self.held[kept]
        return vectors

    def points(self, vectors: np.ndarray) -> np.ndarray:
        """Return the point of each parameter vector: the inverse of `vectors`."""
        tables = state_tables(self.spec, vectors)
        lam = split_general(layout_of(self.spec).general(np.atleast_2d(vectors)))["lam"]
        ends = [table[..., d] for table in (tables.sd, np.exp(tables.log_stay)) for d in (0, -1)]
        nu = [] if tables.nu is None else [tables.nu]
        return np.column_stack([tables.mean, *ends, lam, *nu])

    def keeps_sign(self, vector: np.ndarray) -> bool:
        """Tell whether ω + ζ·d stays on one side of zero, as it does at every point."""
        parts = split_general(layout_of(self.spec).general(vector))
        first, last = (parts["omega"] + parts["zeta"] * d for d in (1, self.spec.tau))
        return bool((first * last >= 0).all())


@cache
def _paper_function(link: Link) -> Callable[..., list[np.ndarray]]:
    points, tau = pt.dmatrix("points"), pt.lscalar("tau")
    lines = paper_parameters(link, split_point(points), tau)
    return numpy_function([points, tau], list(lines.values()))
