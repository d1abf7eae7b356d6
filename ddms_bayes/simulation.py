"""Drawing series from a model."""

from typing import Any

import numpy as np
import pandas as pd

from ddms_bayes.errors import SpecError
from ddms_bayes.pymc_model.tables import state_tables
from ddms_bayes.specification.spec import Spec, layout_of
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import Seed, check_integer, random_generator


def simulate(spec: Spec, params: Any, n: int, seed: Seed = 0, *, burn_in: int = 0) -> pd.DataFrame:
    """Draw a series, starting from the chain's stationary distribution.

    Parameters
    ----------
    spec : Spec
    params : dict or Series
        Values by name, or a fit's ``params``.
    n : int
        The number of periods returned.
    seed : int, numpy.random.Generator or None
    burn_in : int
        Periods drawn first and discarded.

    Returns
    -------
    DataFrame
        ``y``, its ``regime`` and ``duration`` (1 to τ), and its ``variance`` given those two.
    """
    if not isinstance(spec, Spec):
        raise SpecError(f"spec must be a Spec, such as dd.Spec(tau=5); got {type(spec).__name__}.")
    length = check_integer("n", n, 1) + check_integer("burn_in", burn_in, 0)
    check_size(length)
    tables, tau = state_tables(spec, layout_of(spec).to_vector(params)), spec.tau
    # Separate streams, so that a longer series extends a shorter one.
    chain, noise = random_generator(seed).spawn(2)

    log_weight = tables.log_visits().ravel()
    state = int(np.argmax(log_weight - log_weight.max() + chain.gumbel(size=2 * tau)))
    stay, states = np.exp(tables.log_stay).ravel().tolist(), []
    for uniform in chain.random(length).tolist():
        states.append(state)
        if uniform >= stay[state]:
            state = tau if state < tau else 0
        elif (state + 1) % tau:
            state += 1
    regime, age = np.divmod(states, tau)

    if tables.nu is None:
        errors = noise.standard_normal(length)
    else:
        errors = noise.standard_t(tables.nu[0], length) * np.sqrt(1 - 2 / tables.nu[0])
    sd = tables.sd[0, regime, age]
    y = tables.mean[0, regime] + sd * errors
    columns = {"y": y, "regime": regime, "duration": age + 1, "variance": sd**2}
    index = pd.RangeIndex(n, name="t")
    return pd.DataFrame({name: values[burn_in:] for name, values in columns.items()}, index=index)


def example_params(spec: Spec) -> dict[str, Any]:
    """Return plausible values for a model, most of them from the paper's two simulations."""
    pairs = {"mu": [-0.5, 1.5], "sigma": [6.0, 2.0], "gamma1": [-1.8, -0.8], "gamma2": [0.7, 0.6]}
    if spec.scale == "duration":
        pairs |= {"omega": [1.0, 1.3], "zeta": [-0.01, 0.02]}
        pairs |= {"gamma1": [1.0, 1.3], "gamma2": [0.1, -0.01]}
    singles = {"mu": 0.1, "sigma": 1.0, "lam": 1.0, "nu": 8.0}
    sizes = layout_of(spec).sizes
    return {name: pairs[name] if size == 2 else singles[name] for name, size in sizes.items()}
