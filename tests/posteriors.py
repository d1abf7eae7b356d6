"""Small posteriors that several test files share, each sampled once."""

from functools import cache

import numpy as np
import pandas as pd

import ddms_bayes as dd
from ddms_bayes.bayes import sample as sampling

# Spells of about six periods: a regime is all but sure to last at first, and to end later.
SPEC = dd.Spec(tau=8, scale="switching")
TRUTH = {"sigma": [0.4, 2.0], "gamma1": [9.0, 9.0], "gamma2": [-1.5, -1.5], "lam": 1.0}
SMALL = {"draws": 200, "tune": 200, "chains": 2, "cores": 1, "progress": False}
GAPS = [40, 41, 170]


def draw_posterior(model, **options):
    """Sample without a warning, as these runs are too short to be free of problems."""
    return sampling.draw_posterior(model._model, **options)


@cache
def series():
    y = dd.simulate(SPEC, TRUTH, 300, seed=1)["y"].set_axis(
        pd.bdate_range("2020-01-01", periods=300)
    )
    y.iloc[GAPS] = np.nan
    return y


@cache
def posterior(**choices):
    return draw_posterior(dd.DDMS(series(), spec=SPEC, **choices), **SMALL)


def fixed(post, rows):
    """A fit at each of some draws, through which results can be checked one draw at a time."""
    model = dd.DDMS(post.y, spec=post.spec)
    return [model.fix(post.params.iloc[row]) for row in rows]
