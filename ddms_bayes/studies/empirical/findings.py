"""The empirical study in sentences: what it forecast, and what its tests show."""

from typing import Protocol

import pandas as pd

from ddms_bayes.evaluation.backtesting.result import Backtest
from ddms_bayes.evaluation.scoring.proxies import SQUARED_RETURN
from ddms_bayes.studies.empirical import design
from ddms_bayes.support.formatting import describe_label

# The customary significance level, at which the pairwise tests are read.
_PAIRWISE_SIZE = 0.05


class ScoredStudy(Protocol):
    """What the findings and the report read of an `EmpiricalStudy`, which documents each."""

    backtest: Backtest
    proxies: pd.DataFrame
    dropped: int
    short_days: int
    tables: dict[str, pd.DataFrame]

    def summary(self) -> pd.DataFrame:
        """Return each model's mean losses against the first proxy."""


def describe_scope(study: ScoredStudy) -> list[str]:
    """Say what was forecast, and what it was scored against."""
    backtest = study.backtest
    targets = backtest.forecasts.index
    first_target = describe_label(targets[0])
    last_target = describe_label(targets[-1])
    first_day = describe_label(backtest.y.index[0])
    forecasts = (
        f"{len(targets):,} one-day forecasts, for {first_target} to {last_target}, "
        f"from a window that expands from {first_day}. "
        f"{len(study.proxies):,} days are scored, and {study.dropped:,} dropped for lack of a "
        f"forecast or a proxy. {len(backtest.failures):,} estimation(s) failed."
    )

    if list(study.proxies) == [SQUARED_RETURN]:
        scoring = (
            "There are no intraday data, so forecasts are scored against squared returns. That "
            "proxy is noisy: losses are larger than against realized measures, and tests weaker. "
            "QLIKE leaves out days with a return of zero."
        )
    else:
        scoring = f"Forecasts are scored against {', '.join(study.proxies)}."
    if study.short_days:
        scoring += f" {study.short_days:,} day(s) have fewer intraday returns than usual."
    return [forecasts, scoring]


def describe_findings(study: ScoredStudy) -> list[str]:
    """Read the main tests, all under QLIKE against the first proxy."""
    proxy = study.proxies.columns[0]
    qlike = study.summary()["qlike"]
    rank = qlike.rank(method="min")[design.MAIN]
    ranking = (
        f"By QLIKE against {proxy}, {qlike.idxmin()} has the lowest loss ({qlike.min():.3f}). "
        f"{design.MAIN} has {qlike[design.MAIN]:.3f}, and is number {rank:.0f} of {len(qlike)}."
    )

    losses = _qlike_rows(study.tables["losses_all"], proxy)
    included = losses.query("included").index
    in_set = f"The {design.CONFIDENCE:.0%} model confidence set holds {', '.join(included)}."

    pairwise = _describe_pairwise_tests(_qlike_rows(study.tables["dmw"], proxy))
    return [ranking, in_set, pairwise]


def _qlike_rows(table: pd.DataFrame, proxy: str) -> pd.DataFrame:
    return table.xs("qlike", level="loss").xs(proxy, level="proxy")


def _describe_pairwise_tests(tests: pd.DataFrame) -> str:
    """Say which models the main one beats, loses to, and cannot be told from."""
    against_main = tests.xs(design.MAIN, level="against")
    # Its sign is turned, so that positive always means that the main model is worse.
    against_main = against_main.assign(statistic=-against_main["statistic"])
    of_main = pd.concat([against_main, tests.xs(design.MAIN, level="model")])

    differs = of_main["pvalue"] < _PAIRWISE_SIZE
    beats = of_main.index[differs & (of_main["statistic"] < 0)]
    loses_to = of_main.index[differs & (of_main["statistic"] > 0)]
    ties_with = of_main.index[~differs]

    verdicts = []
    if len(beats):
        verdicts.append(f"is better than {', '.join(beats)}")
    if len(loses_to):
        verdicts.append(f"is worse than {', '.join(loses_to)}")
    if len(ties_with):
        verdicts.append(f"cannot be told from {', '.join(ties_with)}")
    return f"In pairwise tests at {_PAIRWISE_SIZE:.0%}, {design.MAIN} {'; it '.join(verdicts)}."
