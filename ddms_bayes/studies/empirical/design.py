"""The paper's models and settings."""

from ddms_bayes.evaluation.forecasters.ddms import DDMSForecaster
from ddms_bayes.evaluation.forecasters.protocol import Forecaster
from ddms_bayes.evaluation.rivals.garch import GARCH, GJR
from ddms_bayes.evaluation.rivals.msgarch import MSGARCH
from ddms_bayes.specification.search import Strategy
from ddms_bayes.specification.spec import Spec

# The values of τ that the paper fits with the logit link.
TAUS = (5, 15, 25)
# The paper forecasts the last 443 of its 1,259 returns.
FORECAST_SHARE = 443 / 1259
# The confidence level of the model confidence sets.
CONFIDENCE = 0.8
# A fluctuation test's window is this share of the days.
FLUCTUATION_SHARE = 0.1
# The significance level of the fluctuation tests.
FLUCTUATION_SIZE = 0.05

# The names of the models. The paper proposes the main one: the Aranda-Ordaz link, with τ = 5.
MAIN = "A-O 5"
SINGLE_LOGITS = [f"Logit {tau}" for tau in TAUS]
LOGIT_MEAN = "Logit mean"
LOGITS = [*SINGLE_LOGITS, LOGIT_MEAN]
PAPER_RIVALS = ["GARCH", "MS-GARCH"]
RIVALS = [*PAPER_RIVALS, "GJR"]


def models(extended: bool, strategy: Strategy) -> dict[str, Forecaster | list[str]]:
    """Return the paper's models, and if ``extended`` those that go beyond it.

    A list of names stands for the mean of those models' forecasts.
    """
    main_tau, *other_taus = TAUS
    lineup: dict[str, Forecaster | list[str]] = {}
    lineup[MAIN] = DDMSForecaster(Spec(tau=main_tau), strategy)
    for tau in TAUS:
        lineup[f"Logit {tau}"] = DDMSForecaster(Spec(tau=tau, link="logit"), strategy)
    lineup[LOGIT_MEAN] = list(SINGLE_LOGITS)
    lineup["GARCH"] = GARCH()
    lineup["MS-GARCH"] = MSGARCH()
    if not extended:
        return lineup

    for tau in other_taus:
        lineup[f"A-O {tau}"] = DDMSForecaster(Spec(tau=tau), strategy)
    lineup["A-O mean"] = [f"A-O {tau}" for tau in TAUS]
    lineup[f"{MAIN} Student-t"] = DDMSForecaster(Spec(tau=main_tau, dist="t"), strategy)
    lineup["GJR"] = GJR()
    return lineup
