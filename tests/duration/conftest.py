import pytest

import ddms_bayes as dd

BULL_BEAR = dd.Spec(tau=4, link="logit", mean="switching", scale="switching")
STRONG = {"mu": [-0.5, 1.5], "sigma": [8.0, 1.5], "gamma1": [-2.5, -2.0], "gamma2": [1.3, 1.3]}


@pytest.fixture(scope="session")
def ageing():
    """A series in which the chance of staying rises from about 0.3 to 0.95 over four periods."""
    return dd.simulate(BULL_BEAR, STRONG, 600, seed=0)["y"]


@pytest.fixture(scope="session")
def auto_model(ageing):
    return dd.DDMS(ageing, "auto", spec=BULL_BEAR, tau_range=(1, 10))


@pytest.fixture(scope="session")
def auto_fit(auto_model):
    return auto_model.fit(progress=False)
