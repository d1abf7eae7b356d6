"""Panels with durations and without, on which the verdict is measured.

Each has ten series of 200 periods. The regimes' means are −1 and 1, the errors are standard normal,
and the log odds of staying are 1.5 and 2.2 unless it says otherwise.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from ddms_bayes.specification.spec import Spec
from ddms_bayes.studies.duration import imitations
from ddms_bayes.studies.duration.processes import Process

type DrawPanel = Callable[[np.random.Generator], pd.DataFrame]

_N_SERIES = 10
_N_PERIODS = 200
_BURN_IN = 200
_TAU = 8
# As in countries' quarterly growth, a series has about four brief recessions.
_RARE_RECESSIONS = Process(
    Spec(tau=1, link="logit", mean="switching", scale="constant"),
    {"mu": [-1.25, 1.25], "sigma": 1, "gamma1": [1.2, 3.7], "gamma2": [0, 0]},
    n=160,
)
# The high regime is really two, a brief one and a lasting one, with means of 0.7 and 1.7.
_THREE_REGIMES = Process(
    Spec(tau=1, link="logit", mean="switching", scale="constant", k_regimes=3),
    {
        "mu": [-1, 0.7, 1.7],
        "sigma": 1,
        "gamma1": [1.5, 1, 3],
        "gamma2": [0] * 3,
        "successor": [0.5] * 3,
    },
    _N_PERIODS,
)


def switching(
    rng: np.random.Generator,
    *,
    intercepts: tuple[float, float] = (1.5, 2.2),
    slopes: tuple[float, float] = (0.0, 0.0),
    persistence_sd: float = 0.0,
    depth_sd: float = 0.0,
    is_common: bool = False,
) -> pd.DataFrame:
    """Draw a panel whose series may differ in their intercepts and in the log of their means' size.

    If the path ``is_common``, one random number a period moves every series' chain. Those with the
    same intercepts then have the same path, and the others switch together where they can.
    """
    gamma1 = intercepts + persistence_sd * rng.standard_normal((_N_SERIES, 2))
    uniforms = rng.random((_BURN_IN + _N_PERIODS, 1 if is_common else _N_SERIES))

    regime = np.zeros(_N_SERIES, int)
    age = np.ones(_N_SERIES, int)
    path = []
    for uniform in uniforms:
        stay = expit(gamma1[np.arange(_N_SERIES), regime] + np.take(slopes, regime) * age)
        following = (uniform < np.where(regime, stay, 1 - stay)).astype(int)
        age = np.where(following == regime, np.minimum(age + 1, _TAU), 1)
        regime = following
        path.append(regime)

    means = (2 * np.array(path[_BURN_IN:]) - 1) * np.exp(depth_sd * rng.standard_normal(_N_SERIES))
    return pd.DataFrame(means + rng.standard_normal(means.shape))


def of_independent(
    draw: Callable[[np.random.Generator], pd.Series | pd.DataFrame], n_series: int = _N_SERIES
) -> DrawPanel:
    """Return what draws a panel of series like one."""
    return lambda rng: pd.DataFrame({k: draw(rng).iloc[:_N_PERIODS] for k in range(n_series)})


def own_seasons(rng: np.random.Generator) -> pd.DataFrame:
    """Draw monthly noise about a yearly wave, whose peak each series has in a month of its own."""
    months = pd.period_range("2000-01", periods=_N_PERIODS, freq="M")
    turns = months.month.to_numpy()[:, None] / 12 + rng.random(_N_SERIES)
    return pd.DataFrame(1.5 * np.sin(2 * np.pi * turns) + rng.standard_normal(turns.shape), months)


WITHOUT_DURATIONS: dict[str, DrawPanel] = {
    "panel-independent": switching,
    "panel-persistence": partial(switching, persistence_sd=1.0),
    "panel-common": partial(switching, is_common=True),
    "panel-both": partial(switching, persistence_sd=1.0, is_common=True),
    "panel-depth": partial(switching, depth_sd=0.5),
    "panel-rare": of_independent(lambda rng: _RARE_RECESSIONS.draw(rng)["y"], n_series=24),
    "panel-three-regimes": of_independent(lambda rng: _THREE_REGIMES.draw(rng)["y"]),
    "panel-cycle": of_independent(imitations.ar2_cycle),
    "panel-season": own_seasons,
}
WITH_DURATIONS: dict[str, DrawPanel] = {
    "panel-ageing": partial(switching, slopes=(-0.2, -0.2)),
    "panel-opposite": partial(switching, slopes=(0.3, -0.3)),
    "panel-bull-bear": partial(switching, intercepts=(-1.8, -0.8), slopes=(0.7, 0.6)),
}
