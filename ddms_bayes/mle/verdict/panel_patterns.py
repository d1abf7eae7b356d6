"""Proposing seasons, trends and AR terms for a panel, from those that `propose` finds in a series.

A faint pattern that the series share shows in their average. A strong one shows in each series,
where it may have a length, a phase and a size of its own.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ddms_bayes.data.observations import Data
from ddms_bayes.data.panel import PanelData
from ddms_bayes.mle.verdict.patterns import Pattern, Patterns, Table, propose

# A series with fewer values than this is not searched by itself.
_SHORTEST = 20


def propose_for_panel(data: PanelData) -> tuple[Patterns, int]:
    """Return the patterns of a panel beyond its covariates, and a number of AR terms."""
    orders = [0]
    # By table and kind, each series that has such a pattern: its rows, the pattern and its effect.
    found: dict[tuple[Table, str], list[tuple[slice, Pattern, np.ndarray]]] = {}
    for span, series in zip(data.spans, data.series.values(), strict=True):
        y = data.y.iloc[span].set_axis(series.y.index[: span.stop - span.start])
        if y.count() < _SHORTEST or y.nunique() < 2:
            continue
        covariates = {name: table.iloc[span] for name, table in data.covariates.items()}
        patterns, order = propose(Data(y, covariates))
        orders.append(order)
        for pattern, effect in zip(patterns, _effects(patterns, y.to_numpy()), strict=True):
            found.setdefault((pattern.table, pattern.kind), []).append((span, pattern, effect))

    own = []
    for (table, kind), in_series in found.items():
        # Among many series, a few will have long spells that look like a trend.
        if kind == "trend" and 2 * len({span for span, _, _ in in_series}) <= len(data.spans):
            continue
        # The effects make one column, which is charged for all that they were fitted with.
        name = f"{kind} of each series' own"
        column = np.zeros(len(data.y))
        for span, _, effect in in_series:
            column[span] += effect
        n_params = sum(each.columns.shape[1] + each.n_searched for _, each, _ in in_series)
        own.append(Pattern(name, table, pd.DataFrame({name: column}), n_params - 1))
    mean_first = sorted([*_common_patterns(data), *own], key=lambda pattern: pattern.table)
    return tuple(mean_first), max(int(np.quantile(orders, 0.75, method="higher")), 1)


def _common_patterns(data: PanelData) -> list[Pattern]:
    """Return the patterns in the series' average and in their average size, on every row."""
    period, times = pd.factorize(data.times, sort=True)
    centred = data.y - data.y.groupby(data.series_of_row).transform("mean")
    patterns = []
    by_table: dict[Table, pd.Series] = {"exog": centred, "exog_scale": centred.abs()}
    for table, values in by_table.items():
        average = values.groupby(period).mean().set_axis(times)
        if average.count() < _SHORTEST or average.nunique() < 2:
            continue
        given = data.covariates.get(table)
        covariates = {} if given is None else {"exog": given.groupby(period).mean()}
        for pattern in propose(Data(average, covariates))[0]:
            if pattern.table == "exog":
                columns = pattern.columns.iloc[period].reset_index(drop=True)
                patterns.append(replace(pattern, table=table, columns=columns))
    return patterns


def _effects(patterns: Patterns, y: np.ndarray) -> list[np.ndarray]:
    """Return what each pattern adds to the mean or to the log variance, by least squares."""
    observed = ~np.isnan(y)
    residuals = y - np.nanmean(y)
    effects = []
    for pattern in patterns:
        target = residuals
        if pattern.table == "exog_scale":
            # Without an offset, the logarithms of residuals near zero would dominate.
            target = np.log(residuals**2 + 0.01 * np.nanmean(residuals**2))
        columns = pattern.columns.to_numpy() - pattern.columns.to_numpy()[observed].mean(axis=0)
        effects.append(columns @ np.linalg.lstsq(columns[observed], target[observed])[0])
        if pattern.table == "exog":
            residuals = residuals - effects[-1]
    return effects
