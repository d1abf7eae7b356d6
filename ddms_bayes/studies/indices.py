"""One-day forecasts of several stock indices, beside GJR-GARCH and HAR."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from distributed import Client

# The study uses each series' last days: about fourteen years of trading.
DAYS = 3500
# It forecasts the last of those: about four years.
FORECASTS = 1000
# The models are estimated again about once a year.
REFIT_EVERY = 250

# The size of the tests behind an 80% model confidence set, as in the paper's empirical study.
_CONFIDENCE_SET_SIZE = 0.2
# The customary tail probabilities of a Value-at-Risk.
_VAR_LEVELS = (0.01, 0.05)
# Gains in the log score are given for this many days, since one day's is too small to read.
_LOG_SCORE_DAYS = 1000
# The summary gives these columns series by series, as well as on average.
_COLUMNS_BY_SERIES = ("QLIKE / GJR", "log score", "in set", "VaR 1%, rate in %")


def index_study(
    series: Mapping[str, tuple[pd.Series, pd.Series]],
    files: Mapping[str, ModelFile],
    out: Path | None = None,
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
) -> Summary:
    """Backtest models and their rivals on each named pair of returns and realized variances.

    The folder ``out`` gets a checkpoint for each series, and results.csv. The other options are
    those of `backtest`.
    """
    models = _with_other_forms(files)
    from_returns = ["gjr", "gjr-t", "gjr-skew-t"]
    from_returns += [name for name, file in models.items() if not _uses_realized_variance(file)]

    tables = {}
    for name, (y, rv) in series.items():
        notice(f"Backtesting {name}.")
        y = y.dropna()
        rv = rv.reindex(y.index)
        _check_length(name, y)
        result = backtest(
            y.iloc[-DAYS:],
            _forecasters(models, y, rv),
            start=-FORECASTS,
            refit_every=REFIT_EVERY,
            search_every=FORECASTS,
            levels=_VAR_LEVELS,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            checkpoint=None if out is None else out / name,
        )
        tables[name] = _scores(result, _proxy(y, rv), from_returns)

    results = pd.concat(tables, names=["series", "model"])
    if out is not None:
        results.to_csv(out / "results.csv")
    return _summary(results)


def _with_other_forms(files: Mapping[str, ModelFile]) -> dict[str, ModelFile]:
    """Put beside each model the same one with or without durations, and with one regime."""
    models = {}
    for name, file in files.items():
        has_durations = max(file.taus or [file.spec.longest_duration]) > 1
        other_tau = 1 if has_durations else Spec().tau
        other_spec = file.spec.replace(tau=other_tau)
        models[name] = file
        models[f"{name}, tau = {other_tau}"] = replace(file, spec=other_spec, taus=[])
        models[f"{name}, one regime"] = _with_one_regime(file)
    return models


def _with_one_regime(file: ModelFile) -> ModelFile:
    """Return a model with one regime, and so without whatever bears on the transitions."""
    spec = file.spec.replace(k_regimes=1, leverage=False)
    parameters = terms_of(spec).parameters
    covariates = {name: labels for name, labels in file.covariates.items() if name != "exog_tvtp"}
    fixed = {name: value for name, value in file.fixed.items() if name in parameters}
    return replace(file, spec=spec, taus=[], covariates=covariates, fixed=fixed)


def _uses_realized_variance(file: ModelFile) -> bool:
    labels = [label for table in file.covariates.values() for label in table]
    return any(label.startswith("rv:") for label in labels)


def _check_length(name: str, y: pd.Series) -> None:
    """Refuse a series with fewer days to estimate from than to forecast."""
    needed = 2 * FORECASTS
    if len(y) < needed:
        raise DataError(f"{name} has {len(y):,} returns, and the study needs {needed:,}.")


def _forecasters(
    models: Mapping[str, ModelFile], y: pd.Series, rv: pd.Series
) -> dict[str, GJR | HAR | DDMSForecaster]:
    """Return the rivals, and then the DDMS models with their covariates from this series."""
    forecasters: dict[str, GJR | HAR | DDMSForecaster] = {
        "gjr": GJR(),
        "gjr-t": GJR("t"),
        "gjr-skew-t": GJR("skew-t"),
        "har": HAR(rv),
    }
    for name, file in models.items():
        forecasters[name] = DDMSForecaster.from_file(file, **file.tables(y=y, rv=rv))
    return forecasters


def _proxy(y: pd.Series, rv: pd.Series) -> pd.Series:
    """Scale realized variance, which misses the night, to the returns before the first forecast."""
    earlier = slice(-DAYS, -FORECASTS)
    return rv * (y.iloc[earlier] ** 2).mean() / rv.iloc[earlier].mean()


def _scores(result: Backtest, proxy: pd.Series, from_returns: list[str]) -> pd.DataFrame:
    """Return a row a model. Its confidence set is among the models with the same data."""
    qlike = result.losses(proxy, "qlike")
    log_scores = result.log_scores
    confidence_sets = []
    for same_data in (qlike[from_returns], qlike.drop(columns=from_returns)):
        if same_data.shape[1] > 1:
            confidence_sets.append(model_confidence_set(same_data, size=_CONFIDENCE_SET_SIZE))

    columns = {
        "QLIKE / GJR": qlike.mean() / qlike["gjr"].mean(),
        "QLIKE / HAR": qlike.mean() / qlike["har"].mean(),
        "log score": _LOG_SCORE_DAYS * log_scores.sub(log_scores["gjr-t"], axis=0).mean(),
        "in set": pd.concat(confidence_sets)["included"].astype(float),
    }
    for level in _VAR_LEVELS:
        columns[f"VaR {level:.0%}, rate in %"] = 100 * result.coverage(level)["rate"]
    columns["failed fits"] = result.summary(proxy)["failed"].astype(float)
    return pd.DataFrame(columns, index=qlike.columns)


def _summary(results: pd.DataFrame) -> Summary:
    facts = {"Days": f"the last {FORECASTS:,} of {DAYS:,}, with a refit every {REFIT_EVERY}"}
    tables = {"Mean over the series": results.groupby("model", sort=False).mean()}
    for column in _COLUMNS_BY_SERIES:
        tables[column] = results[column].unstack("series", sort=False)
    notes = [
        "The log score is the gain over gjr-t in 1,000 days. A model is in the set if it is in the "
        "80% model confidence set under QLIKE, among the models that have the same data."
    ]
    return Summary("One-day forecasts of stock indices", facts, tables, notes)
