"""A user's model as the density that the samplers take.

K regimes have K! labellings, and each mode recurs under them all. So the density is *folded*: with
the likelihood L, the prior p, and the maps T of the labellings that leave L the same, it is

    L(x) · Σ p(T·x),

on the points that are nearer to one chosen mode than their images are. Its integral there is the
model's over all points. A draw is unfolded by choosing its T in proportion to p(T·x). An angle
recurs too, at every turn, so it is kept within half a turn of the chosen mode.
"""

import math
from itertools import islice

import numpy as np
from pymc.logprob.transforms import CircularTransform
from scipy.special import softmax

from ddms_bayes.bayes.own_model.mirrors import find_mirrors
from ddms_bayes.bayes.samplers.protocol import PosteriorDensity
from ddms_bayes.compiling.jit import kernel
from ddms_bayes.mle.search.bfgs import BatchSearch
from ddms_bayes.pymc_model.climb import climb
from ddms_bayes.pymc_model.prior_draws import PriorDraws
from ddms_bayes.pymc_model.unconstrained import Unconstrained
from ddms_bayes.support.threads import run_on_threads


class FoldedDensity(PosteriorDensity):
    """The folded density, in coordinates that are measured from the chosen mode.

    A *raw* point is one of `Unconstrained`. The constant is left to the caller, who knows whether
    the priors can be normalised.

    Attributes
    ----------
    mirrors : Mirrors
    """

    is_costly = True

    def __init__(
        self,
        density: Unconstrained,
        priors: PriorDraws,
        regimes: int,
        rng: np.random.Generator,
        threads: int,
    ) -> None:
        self.size = density.size
        self._density = density
        self._priors = priors
        self._threads = threads
        self._last_points: np.ndarray | None = None
        self._last_log_priors = np.empty(0)

        starts = np.array(list(islice(priors.starts(), 8)))
        climbs = [climb(density, start, priors.scale, density.is_transformed) for start in starts]
        pilot = max(climbs, key=lambda search: (search.converged, search.logp))
        self._centre = pilot.point if pilot.converged else priors.centre
        self._pilots = np.reshape([end.point for end in climbs if end.converged], (-1, self.size))
        self._widths = pilot.widths if pilot.converged else priors.scale

        self._is_vague = np.zeros(self.size, bool)
        self._is_angle = np.zeros(self.size, bool)
        for rv, positions in density.positions.items():
            self._is_vague[positions] = rv in priors.without_draws
            self._is_angle[positions] = CircularTransform in map(type, density.transforms(rv))
        # A vague prior says nothing of a coordinate's scale, so the pilot's width limits it.
        self._scale = np.minimum(np.where(self._is_vague, np.inf, priors.scale), 100 * self._widths)

        nearby = self._centre + self._widths * rng.uniform(-1, 1, (20, self.size))
        nearby = [point for point in nearby if np.isfinite(density(point)[0])][:2]
        self.mirrors = find_mirrors(density, regimes, np.array([*nearby, *starts[:3]]))

    def __getstate__(self) -> dict[str, object]:
        # Chains in other processes do not draw from the priors.
        return self.__dict__ | {"_priors": None}

    def raw(self, points: np.ndarray) -> np.ndarray:
        """Return points as the model's own unconstrained values."""
        return self._centre + self._scale * points

    def _standardised(self, raw: np.ndarray) -> np.ndarray:
        return (raw - self._centre) / self._scale

    def _evaluate(self, raw: np.ndarray) -> tuple[float, float, np.ndarray]:
        """Do as `Unconstrained.evaluate`, folded. The prior is the mean over the labellings."""
        if self.mirrors.keep_prior:
            return self._density.evaluate(raw)

        matrices = self.mirrors.exact
        images = matrices @ raw
        log_priors = np.empty(len(images))
        gradients = np.empty(images.shape)
        for labelling, image in enumerate(images):
            log_priors[labelling], gradients[labelling] = self._density.prior(image)

        best = log_priors.argmax()
        log_density, log_prior, gradient = self._density.evaluate(images[best])
        if log_density == -np.inf:
            return log_density, log_prior, gradient
        log_ratio, gradient = _fold(matrices, log_priors, gradients, best, gradient)
        return log_density + log_ratio, log_prior + log_ratio, gradient

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log density at one point, and its gradient."""
        log_density, _, gradient = self._evaluate(self.raw(point))
        return log_density, gradient * self._scale

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return the log density at each row."""

        def of_batch(batch: np.ndarray) -> list[tuple[float, float]]:
            return [self._evaluate(raw)[:2] for raw in batch]

        # The batches are small, so that Ctrl-C is soon obeyed.
        batches = np.split(self.raw(points), range(64, len(points), 64))
        rows = [row for batch in run_on_threads(of_batch, batches, self._threads) for row in batch]
        log_density, self._last_log_priors = np.reshape(rows, (-1, 2)).T
        self._last_points = points.copy()
        return log_density

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Return the density that `draw_from_prior` follows, from which tempering starts."""
        # Tempering asks for this just after `log_density`, which finds it on the way.
        if self._last_points is None or not np.array_equal(points, self._last_points):
            self.log_density(points)
        return self._last_log_priors - (points[:, self._is_vague] ** 2).sum(axis=1) / 2

    def draw_from_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return draws of the priors. A wide normal stands in for any that cannot be drawn."""
        points = self._standardised(self._priors.draw(count))
        return np.where(self._is_vague, rng.standard_normal(points.shape), points)

    @property
    def log_constant(self) -> float:
        """What the folding and the change of units take from the integral."""
        return float(np.log(len(self.mirrors.exact)) + np.log(self._scale).sum())

    def _offsets(self, raw: np.ndarray) -> np.ndarray:
        """Return the way from the chosen mode to each raw point, the shorter one round a circle."""
        offsets = raw - self._centre
        return np.where(self._is_angle, (offsets + np.pi) % (2 * np.pi) - np.pi, offsets)

    def _nearest_image(self, points: np.ndarray) -> np.ndarray:
        raw = self.raw(points)
        with np.errstate(all="ignore"):
            distances = [
                ((self._offsets(raw @ matrix.T) / self._widths) ** 2).sum(axis=1)
                for matrix in self.mirrors.exact
            ]
        return np.argmin(distances, axis=0)

    def _raw_images(self, points: np.ndarray, labellings: np.ndarray) -> np.ndarray:
        raw = self.raw(points)
        for labelling in np.unique(labellings[labellings > 0]):
            rows = labellings == labelling
            raw[rows] = raw[rows] @ self.mirrors.exact[labelling].T
        return raw

    def in_order(self, points: np.ndarray) -> np.ndarray:
        """Mark the points that are nearer to the chosen mode than their images are."""
        angles = (points * self._scale)[:, self._is_angle]
        return (self._nearest_image(points) == 0) & (abs(angles) <= np.pi).all(axis=1)

    def put_in_order(self, points: np.ndarray) -> np.ndarray:
        """Return each point's image that is `in_order`."""
        return self._offsets(self._raw_images(points, self._nearest_image(points))) / self._scale

    def unfolded(
        self, points: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return raw points that follow the model's own posterior, and each one's labelling."""
        log_priors = np.zeros((len(points), len(self.mirrors.exact)))
        if not self.mirrors.keep_prior:
            for row, raw in enumerate(self.raw(points)):
                log_priors[row] = [self._density.prior(x)[0] for x in self.mirrors.exact @ raw]
        labellings = rng.multinomial(1, softmax(log_priors, axis=1)).argmax(axis=1)
        return self._raw_images(points, labellings), labellings

    def related_starts(self, points: np.ndarray) -> np.ndarray:
        """Return the pilot's ends, and the points under the labellings that are not folded away."""
        images = self.raw(points) @ self.mirrors.rough.mT
        return self._standardised(np.vstack([self._pilots, images.reshape(-1, self.size)]))

    def distinct_maxima(self, searches: BatchSearch) -> list[list[int]]:
        """Part the searches that have a valley between them, whatever their heights."""
        points = self.put_in_order(searches.points)

        def are_joined(lower: int, higher: int) -> bool:
            line = np.linspace(points[lower], points[higher], 6)[1:-1]
            return all(self(point)[0] >= searches.value[lower] - 0.05 for point in line)

        maxima: list[list[int]] = []
        for search in np.argsort(-searches.value, kind="stable").tolist():
            joined = next((group for group in maxima if are_joined(search, group[0])), None)
            if joined is None:
                maxima.append([search])
            else:
                joined.append(search)
        return maxima


@kernel
def _fold(
    matrices: np.ndarray,
    log_priors: np.ndarray,
    of_priors: np.ndarray,
    best: int,
    of_best: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Return the log of the mean prior over the best image's, and the folded density's gradient.

    ``of_priors`` has each image's prior's gradient, and ``of_best`` the best one's whole gradient.
    In NumPy this would add a fifth to the cost of a likelihood.
    """
    count, size = of_priors.shape
    total = 0.0
    for image in range(count):
        total += math.exp(log_priors[image] - log_priors[best])

    gradient = np.zeros(size)
    for image in range(count):
        share = math.exp(log_priors[image] - log_priors[best]) / total
        for i in range(size):
            slope = share * of_priors[image, i]
            if image == best:
                # Without its own prior's, the whole gradient is the likelihood's.
                slope += of_best[i] - of_priors[best, i]
            for j in range(size):
                gradient[j] += slope * matrices[image, i, j]
    return math.log(total / count), gradient
