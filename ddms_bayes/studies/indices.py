"""One-day forecasts of several stock indices, beside GJR-GARCH and HAR."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from ddms_bayes.errors import DataError, notice
from ddms_bayes.evaluation.backtesting.result import Backtest
from ddms_bayes.evaluation.backtesting.run import backtest
from ddms_bayes.evaluation.forecasters.ddms import DDMSForecaster
from ddms_bayes.evaluation.rivals.garch import GJR
from ddms_bayes.evaluation.rivals.har import HAR
from ddms_bayes.evaluation.scoring.accuracy import model_confidence_set
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.assembly import terms_of

DAYS, FORECASTS, REFIT_EVERY = 3500, 1000, 250
_SET_SIZE, _LEVELS = 0.2, (0.01, 0.05)


def with_other_forms(files: Mapping[str, ModelFile]) -> dict[str, ModelFile]:
    """Put beside each model the same one with or without durations, and with one regime."""
    models = {}
    for name, file in files.items():
        lone = file.spec.replace(k_regimes=1, leverage=False)
        kept = {k: x for k, x in file.covariates.items() if k != "exog_tvtp"}
        names = terms_of(lone).parameters
        fixed = {k: x for k, x in file.fixed.items() if k in names}
        models[name] = file
        tau = 1 if max(file.taus or [file.spec.tau]) > 1 else Spec().tau
        models[f"{name}, tau = {tau}"] = replace(file, spec=file.spec.replace(tau=tau), taus=[])
        models[f"{name}, one regime"] = replace(
            file, spec=lone, taus=[], covariates=kept, fixed=fixed
        )
    return models


@dataclass(frozen=True)
class IndexResult:
    """One series' backtest, and the proxy of variance that scores it."""

    backtest: Backtest
    proxy: pd.Series

    def table(self, from_returns: list[str]) -> pd.DataFrame:
        """Return a row a model. Its confidence set is among the models with the same data."""
        qlike, scores = self.backtest.losses(self.proxy, "qlike"), self.backtest.log_scores
        groups = qlike[from_returns], qlike.drop(columns=from_returns)
        sets = [model_confidence_set(x, size=_SET_SIZE) for x in groups if x.shape[1] > 1]
        columns = {
            "QLIKE / GJR": qlike.mean() / qlike["gjr"].mean(),
            "QLIKE / HAR": qlike.mean() / qlike["har"].mean(),
            "log score": 1000 * scores.sub(scores["gjr-t"], axis=0).mean(),
            "in set": pd.concat(sets)["included"].astype(float),
        }
        for level in _LEVELS:
            columns[f"VaR {level:.0%}, rate in %"] = 100 * self.backtest.coverage(level)["rate"]
        columns["failed fits"] = self.backtest.summary(self.proxy)["failed"].astype(float)
        return pd.DataFrame(columns, qlike.columns)


def index_study(
    series: Mapping[str, tuple[pd.Series, pd.Series]],
    files: Mapping[str, ModelFile],
    out: Path | None = None,
    **where: Any,
) -> Summary:
    """Backtest models and their rivals on each named pair of returns and realized variances."""
    models, tables = with_other_forms(files), {}
    with_rv = [
        k
        for k, x in models.items()
        if any(c.startswith("rv:") for c in chain(*x.covariates.values()))
    ]
    from_returns = ["gjr", "gjr-t", "gjr-skew-t", *(k for k in models if k not in with_rv)]
    for name, (y, rv) in series.items():
        notice(f"Backtesting {name}.")
        result = _run(name, y, rv, models, out and out / name, **where)
        tables[name] = result.table(from_returns)
    every = pd.concat(tables, names=["series", "model"])
    if out:
        every.to_csv(out / "results.csv")
    shown = {"Mean over the series": every.groupby("model", sort=False).mean()}
    for column in ("QLIKE / GJR", "log score", "in set", "VaR 1%, rate in %"):
        shown[column] = every[column].unstack("series", sort=False)
    facts = {"Days": f"the last {FORECASTS:,} of {DAYS:,}, with a refit every {REFIT_EVERY}"}
    notes = [
        "The log score is the gain over gjr-t in 1,000 days. A model is in the set if it is in the "
        "80% model confidence set under QLIKE, among the models that have the same data."
    ]
    return Summary("One-day forecasts of stock indices", facts, shown, notes)


def _run(
    name: str, y: pd.Series, rv: pd.Series, files: Mapping[str, ModelFile], out: Any, **where: Any
) -> IndexResult:
    y, rv = y.dropna(), rv.reindex(y.dropna().index)
    if len(y) < 2 * FORECASTS:
        raise DataError(f"{name} has {len(y):,} returns, and the study needs {2 * FORECASTS:,}.")
    models: dict[str, Any] = {"gjr": GJR(), "gjr-t": GJR("t"), "gjr-skew-t": GJR("skew-t")}
    models["har"] = HAR(rv)
    for label, file in files.items():
        models[label] = DDMSForecaster.from_file(file, **file.tables(y=y, rv=rv))
    y, earlier = y.iloc[-DAYS:], slice(-DAYS, -FORECASTS)
    # Realized variance misses the night, so it is scaled to the returns of the earlier days.
    proxy = rv * (y.iloc[:-FORECASTS] ** 2).mean() / rv.iloc[earlier].mean()
    schedule: Any = {"refit_every": REFIT_EVERY, "search_every": FORECASTS, "levels": _LEVELS}
    result = backtest(y, models, start=-FORECASTS, checkpoint=out, **schedule, **where)
    return IndexResult(result, proxy)
