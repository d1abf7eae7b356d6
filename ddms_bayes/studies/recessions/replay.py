"""Going through the vintages of some indicators, as a forecaster would have."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from ddms_bayes.data.composite import composite
from ddms_bayes.errors import DataError, FitError, SpecError
from ddms_bayes.mle.fit import Fit
from ddms_bayes.model import DDMS
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.support.progress import progress_bar

# With one vintage, this many years are kept for the first estimate.
_YEARS_BEFORE_FIRST_ESTIMATE = 20


class Known(NamedTuple):
    """What was known when a period could first be judged."""

    period: pd.Period
    vintage: str
    levels: pd.DataFrame


class Replay(NamedTuple):
    """A model's record.

    Attributes
    ----------
    probabilities : Series
        That of a recession in each period, given what was known then.
    last_fit : Fit
        The latest estimate.
    failures : list of Period
        When an estimate failed, so that the one before it was kept.
    """

    probabilities: pd.Series
    last_fit: Fit
    failures: list[pd.Period]


def first_known(
    vintages: Mapping[str, pd.DataFrame], start: str | None = None, end: str | None = None
) -> list[Known]:
    """Return each period with the first vintage that has most of its indicators, cut off there.

    The first vintage stands only for its latest period, unless ``start`` is earlier. A single
    vintage gives expanding windows.
    """
    first_levels = next(iter(vintages.values()))
    freq = first_levels.index[0].freq
    if start is not None:
        first = _period("start", start).asfreq(freq, "start")
    elif len(vintages) > 1:
        first = _covered_periods(first_levels)[-1]
    else:
        first = (first_levels.index[0].asfreq("Y") + _YEARS_BEFORE_FIRST_ESTIMATE).asfreq(freq, "s")

    known = list(_from_period_on(vintages, first))
    if end is not None:
        last = _period("end", end).asfreq(freq, "end")
        known = [item for item in known if item.period <= last]
    if not known:
        raise DataError(f"No period from {first} to {end or 'the end'} has data. Check --start.")
    return known


def _period(name: str, text: str) -> pd.Period:
    try:
        return pd.Period(text)
    except ValueError:
        raise SpecError(f"{name} must be a date such as 1979-01; got {text!r}.") from None


def _covered_periods(levels: pd.DataFrame) -> pd.Index:
    """Return the periods for which a vintage has more than half of its indicators."""
    n_indicators = levels.notna().any().sum()
    return levels.index[levels.count(axis=1) > n_indicators / 2]


def _from_period_on(vintages: Mapping[str, pd.DataFrame], first: pd.Period) -> Iterator[Known]:
    for name, levels in vintages.items():
        covered = _covered_periods(levels)
        for period in covered[covered >= first]:
            yield Known(period, name, levels.loc[:period].dropna(axis=1, how="all"))
            first = period + 1


def composites(known: list[Known]) -> dict[pd.Period, pd.Series]:
    """Return the composite as it stood in each period."""
    return {item.period: composite(item.levels) for item in known}


def replay(
    series: Mapping[pd.Period, pd.Series], model: ModelFile, *, seed: int, progress: bool
) -> Replay:
    """Filter each period's composite, with parameters that are estimated again every year."""
    names = model.spec.names_by_mean
    if not names:
        raise SpecError("The model must say which regime is the recession, with names_by_mean.")

    probabilities = {}
    failures = []
    fit = None
    year_of_fit = None
    with progress_bar(f"tau = {model.spec.tau}", len(series), progress) as advance:
        for period, growth in series.items():
            ddms = DDMS(growth, spec=model)
            if period.year != year_of_fit:
                year_of_fit = period.year
                attempt = ddms.fit(seed=seed, progress=False)
                if attempt.converged:
                    fit = attempt
                else:
                    failures.append(period)
            if fit is None:
                raise FitError(f"The first estimate, in {period}, failed. Begin later.")

            current = ddms.fix(fit.params)
            recession = (current.regime_names or names).index(names[0])
            probabilities[period] = current.probabilities("filtered")[recession].iloc[-1]
            advance()

    if fit is None:
        raise DataError("There is no period to replay.")
    return Replay(pd.Series(probabilities), fit, failures)
