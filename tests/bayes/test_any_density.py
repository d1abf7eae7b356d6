"""The samplers on densities that are no DDMS, and whose modes' masses and evidence are known."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from ddms_bayes.bayes.samplers.protocol import PosteriorDensity
from ddms_bayes.bayes.samplers.settings import Settings
from ddms_bayes.bayes.samplers.stages import estimate_evidence, sample_density

CENTRES = np.array([[-1.0, 1.0, 0.0], [1.5, -1.0, 0.5]])
SDS = np.array([0.15, 0.08])
# A normal bump times the standard normal prior has a normal integral.
MASSES = stats.norm(0, np.hypot(1, SDS)[:, None]).pdf(CENTRES).prod(axis=1)


class TwoBumps(PosteriorDensity):
    """A likelihood with two narrow bumps, far apart, under a standard normal prior."""

    size = 3

    def __init__(self, impossible=None):
        self.impossible = impossible

    def log_bumps(self, points):
        z = (points[:, None] - CENTRES) / SDS[:, None]
        return -(z**2).sum(axis=2) / 2 - 3 * np.log(SDS * np.sqrt(2 * np.pi))

    def __call__(self, point):
        shares = softmax(self.log_bumps(point[None])[0])
        gradient = shares @ ((CENTRES - point) / SDS[:, None] ** 2) - point
        return self.log_density(point[None])[0], gradient

    def log_density(self, points):
        log_density = np.logaddexp(*self.log_bumps(points).T) + self.log_prior(points)
        if self.impossible is None:
            return log_density
        # A third of the prior is ruled out, but nothing of the posterior.
        return np.where(abs(points[:, 2] - 0.25) > 1, self.impossible, log_density)

    def log_prior(self, points):
        return -(points**2).sum(axis=1) / 2 - 1.5 * np.log(2 * np.pi)

    def draw_from_prior(self, count, rng):
        return rng.standard_normal((count, 3))


@pytest.mark.parametrize("sampler", ["auto", "pymc"])
def test_two_modes_get_their_masses_and_the_evidence(sampler):
    settings = Settings.checked(500, 100, 2, seed=0, sampler=sampler, target_accept=None)
    draws, statistics = sample_density(TwoBumps(), settings, cores=1, progress=False)

    # NUTS cannot cross, so without the jumps the share would be 0, ½ or 1.
    share = MASSES[1] / MASSES.sum()
    assert 0.25 < share < 0.35
    assert draws.n_modes == 2 and draws.modes_weighed
    np.testing.assert_array_equal(draws.mode, draws.points[:, 0] > 0)
    assert draws.mode.mean() == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 1000))
    for mode, sd in enumerate(SDS):
        assert draws.points[draws.mode == mode].std(axis=0) == pytest.approx([sd] * 3, rel=0.2)

    assert draws.evidence.se < 0.02
    assert draws.evidence.log == pytest.approx(np.log(MASSES.sum()), abs=4 * draws.evidence.se)
    np.testing.assert_allclose(statistics["lp"], TwoBumps().log_density(draws.points))


@pytest.mark.parametrize("impossible", [-np.inf, np.nan])
def test_a_density_may_rule_points_out(impossible):
    rng = np.random.default_rng(0)
    evidence = estimate_evidence(TwoBumps(impossible), rng, title="", progress=False)
    assert evidence.se < 0.02
    assert evidence.log == pytest.approx(np.log(MASSES.sum()), abs=4 * evidence.se)


def test_the_samplers_import_no_model():
    code = "import sys, ddms_bayes.bayes.samplers.stages; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "ddms_bayes.bayes.samplers.nuts" in loaded
    of_models = ("ddms_bayes.terms", "ddms_bayes.specification", "ddms_bayes.data")
    assert not [name for name in loaded if name.startswith(of_models)]
