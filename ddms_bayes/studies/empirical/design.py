"""The paper's models and settings."""

from typing import Any

from ddms_bayes.evaluation.forecasters.ddms import DDMSForecaster
from ddms_bayes.evaluation.rivals.garch import GARCH, GJR
from ddms_bayes.evaluation.rivals.msgarch import MSGARCH
from ddms_bayes.specification.spec import Spec

TAUS = (5, 15, 25)
# The paper forecasts the last 443 of its 1,259 returns.
FORECAST_SHARE = 443 / 1259
CONFIDENCE = 0.8
FLUCTUATION_SHARE, FLUCTUATION_SIZE = 0.1, 0.05

MAIN = "A-O 5"
LOGITS = [*(f"Logit {tau}" for tau in TAUS), "Logit mean"]
PAPER_RIVALS = ["GARCH", "MS-GARCH"]
RIVALS = [*PAPER_RIVALS, "GJR"]


def models(extended: bool, strategy: Any) -> dict[str, Any]:
    """Return the paper's models, and if ``extended`` those that go beyond it."""

    def ddms(**choices: Any) -> DDMSForecaster:
        return DDMSForecaster(Spec(**choices), strategy)

    paper = {
        MAIN: ddms(tau=TAUS[0]),
        **{f"Logit {tau}": ddms(tau=tau, link="logit") for tau in TAUS},
        "Logit mean": LOGITS[:-1],
        "GARCH": GARCH(),
        "MS-GARCH": MSGARCH(),
    }
    further = {
        **{f"A-O {tau}": ddms(tau=tau) for tau in TAUS[1:]},
        "A-O mean": [f"A-O {tau}" for tau in TAUS],
        f"{MAIN} Student-t": ddms(tau=TAUS[0], dist="t"),
        "GJR": GJR(),
    }
    return paper | further if extended else paper
