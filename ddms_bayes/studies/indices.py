"""One-day forecasts of several stock indices, beside GJR-GARCH and HAR."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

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
from ddms_bayes.support.parallel import Scheduler
from ddms_bayes.support.summary import Summary
from ddms_bayes.terms.assembly import terms_of

# The study uses each series' last days: about fourteen years of trading.
DAYS = 3500
# It forecasts the last of those: about four years.
FORECASTS = 1000
# The models are estimated again about once a year.
REFIT_EVERY = 250

# The customary tail probabilities of a Value-at-Risk.
_VAR_LEVELS = (0.01, 0.05)


def index_study(
    series: Mapping[str, tuple[pd.Series, pd.Series]],
    files: Mapping[str, ModelFile],
    out: Path | None = None,
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> Summary:
    """Backtest models and their rivals on each named pair of returns and realized variances.

    The folder ``out`` gets a checkpoint for each series, and results.csv. The other options are
    those of `backtest`.
    """
    models = _with_other_forms(files)
    from_returns = ["gjr", "gjr-t", "gjr-skew-t"]
    for name, file in models.items():
        labels = [label for table in file.covariates.values() for label in table]
        if not any(label.startswith("rv:") for label in labels):
            from_returns.append(name)

    tables = {}
    for name, (y, rv) in series.items():
        notice(f"Backtesting {name}.")
        y = y.dropna()
        rv = rv.reindex(y.index)
        if len(y) < 2 * FORECASTS:
            raise DataError(
                f"{name} has {len(y):,} returns, and the study needs {2 * FORECASTS:,}."
            )

        forecasters: dict[str, GJR | HAR | DDMSForecaster] = {
            "gjr": GJR(),
            "gjr-t": GJR("t"),
            "gjr-skew-t": GJR("skew-t"),
            "har": HAR(rv),
        }
        for model_name, file in models.items():
            forecasters[model_name] = DDMSForecaster.from_file(file, **file.tables(y=y, rv=rv))
        result = backtest(
            y.iloc[-DAYS:],
            forecasters,
            start=-FORECASTS,
            refit_every=REFIT_EVERY,
            search_every=FORECASTS,
            levels=_VAR_LEVELS,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            checkpoint=None if out is None else out / name,
        )

        # Realized variance misses the night, so scale it to the returns before the first forecast.
        earlier = slice(-DAYS, -FORECASTS)
        proxy = rv * (y.iloc[earlier] ** 2).mean() / rv.iloc[earlier].mean()
        tables[name] = _scores(result, proxy, from_returns)

    results = pd.concat(tables, names=["series", "model"])
    if out is not None:
        results.to_csv(out / "results.csv")

    facts = {"Days": f"the last {FORECASTS:,} of {DAYS:,}, with a refit every {REFIT_EVERY}"}
    tables = {"Mean over the series": results.groupby("model", sort=False).mean()}
    for column in ("QLIKE / GJR", "log score", "in set", "VaR 1%, rate in %"):
        tables[column] = results[column].unstack("series", sort=False)
    notes = [
        "The log score is the gain over gjr-t in 1,000 days. A model is in the set if it is in the "
        "80% model confidence set under QLIKE, among the models that have the same data."
    ]
    return Summary("One-day forecasts of stock indices", facts, tables, notes)


def _with_other_forms(files: Mapping[str, ModelFile]) -> dict[str, ModelFile]:
    """Put beside each model the same one with or without durations, and with one regime."""
    models = {}
    for name, file in files.items():
        has_durations = max(file.taus or [file.spec.longest_duration]) > 1
        other_tau = 1 if has_durations else Spec().tau
        other_spec = file.spec.replace(tau=other_tau)
        models[name] = file
        models[f"{name}, tau = {other_tau}"] = replace(file, spec=other_spec, taus=[])

        # With one regime, whatever bears on the transitions goes.
        spec = file.spec.replace(k_regimes=1, leverage=False)
        parameters = terms_of(spec).parameters
        covariates = {key: labels for key, labels in file.covariates.items() if key != "exog_tvtp"}
        fixed = {key: value for key, value in file.fixed.items() if key in parameters}
        one_regime = replace(file, spec=spec, taus=[], covariates=covariates, fixed=fixed)
        models[f"{name}, one regime"] = one_regime
    return models


def _scores(result: Backtest, proxy: pd.Series, from_returns: list[str]) -> pd.DataFrame:
    """Return a row a model. Its confidence set is among the models with the same data."""
    qlike = result.losses(proxy, "qlike")
    log_scores = result.log_scores
    confidence_sets = []
    for same_data in (qlike[from_returns], qlike.drop(columns=from_returns)):
        if same_data.shape[1] > 1:
            confidence_sets.append(model_confidence_set(same_data, size=0.2))

    columns = {
        "QLIKE / GJR": qlike.mean() / qlike["gjr"].mean(),
        "QLIKE / HAR": qlike.mean() / qlike["har"].mean(),
        # One day's gain is too small to read.
        "log score": 1000 * log_scores.sub(log_scores["gjr-t"], axis=0).mean(),
        "in set": pd.concat(confidence_sets)["included"].astype(float),
    }
    for level in _VAR_LEVELS:
        columns[f"VaR {level:.0%}, rate in %"] = 100 * result.coverage(level)["rate"]
    columns["failed fits"] = result.summary(proxy)["failed"].astype(float)
    return pd.DataFrame(columns, index=qlike.columns)
