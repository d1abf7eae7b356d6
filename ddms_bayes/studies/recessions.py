"""Recession probabilities in real time: each period uses only what was known then."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from ddms_bayes.data.composite import composite
from ddms_bayes.data.marks import Marks
from ddms_bayes.data.spelling.stamps import read_periods
from ddms_bayes.errors import DataError, FitError, SpecError, about, gathered
from ddms_bayes.mle.fit import Fit
from ddms_bayes.model import DDMS
from ddms_bayes.regimes.dating.rule import CERTAIN, THRESHOLD, DatingRule
from ddms_bayes.regimes.dating.summary import as_text
from ddms_bayes.regimes.dating.table import reference_spans, turning_table
from ddms_bayes.specification.file_settings import with_choices
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.support.formatting import format_table
from ddms_bayes.support.options import check_integer
from ddms_bayes.support.progress import progress_bar
from ddms_bayes.support.summary import Summary


class Known(NamedTuple):
    """What was known when a period could first be judged."""

    period: pd.Period
    vintage: str
    levels: pd.DataFrame


def recession_study(
    vintages: Mapping[str, pd.DataFrame],
    reference: Marks,
    model: ModelFile,
    *,
    releases: pd.DataFrame | None = None,
    start: str | None = None,
    end: str | None = None,
    trend_years: int = 10,
    verdict: bool = True,
    seed: int = 0,
    progress: bool = True,
) -> tuple[pd.DataFrame, Summary]:
    """Replay the vintages with the model, and with the same at τ = 1, and score both.

    Return each period's vintage and probabilities, and their summary.
    """
    check_integer("trend_years", trend_years, 1)
    if len(vintages) == 1:
        # Its checks need the whole table: columns that are vintages show that by how they end.
        composite(*vintages.values())
    known = first_known(vintages, start, end)
    composites = {}
    with gathered():
        for item in known:
            with about(f"{item.period}, in vintage {item.vintage}"):
                composites[item.period] = composite(item.levels, trend_years=trend_years)
    vintage = pd.Series({item.period: item.vintage for item in known}, name="vintage")

    # Each has a column a model. `known_in` has the vintage behind each probability.
    probabilities = pd.DataFrame()
    known_in = pd.DataFrame()
    last_fits = []
    notes = []
    models = {f"tau = {model.spec.tau}": model, "tau = 1": with_choices(model, {"tau": 1})}
    for name, contents in models.items():
        probability, last_fit, failures = _replay(composites, contents, seed, progress)
        probabilities[name] = probability
        known_in[name] = vintage
        last_fits.append(last_fit)
        for period in failures:
            notes.append(
                f"With {name} the estimate of {period} failed, and the one before it was kept."
            )
    if releases is not None:
        published = first_releases(releases)
        probabilities["published"] = published["probability"]
        known_in["published"] = published["release"]
        if probabilities["published"].isna().all():
            del probabilities["published"], known_in["published"]
            notes.append(
                "The published probabilities are not scored. Their first releases cover "
                f"{_describe_span(published.index)}, and none of these periods."
            )

    findings = []
    if verdict and len(models) > 1:
        findings = [f"On the data of the last estimate: {last_fits[0].duration_verdict(seed)}"]

    scores = brier_scores(probabilities, reference).T
    tables = {"Brier score, by span and number of periods": format_table(scores, decimals=4)}
    for name, probability in probabilities.items():
        called = real_time_calls(probability, reference)
        columns = {
            "reference peak": as_text(called["reference_peak"]),
            "and trough": as_text(called["reference_trough"]),
            "peak": as_text(called["peak"]),
            # A call that matches a recession may go on long after it.
            "trough": as_text(called["trough"]),
            "called with data to": as_text(called["peak_called"]),
            "in vintage": as_text(called["peak_called"].map(known_in[name])),
            "outcome": called["outcome"],
        }
        span = _describe_span(probability.dropna().index)
        tables[f"Calls: {name}, {span}"] = pd.DataFrame(columns).set_index("reference peak")

    n_recessions = len(reference_spans(probabilities.index, reference)[0])
    caution = (
        f"This span holds only {n_recessions} recession(s), and a few months decide each score. "
        "Small differences mean little."
    )
    benchmark = (
        "A lower score is better. The best constant gives every period the same probability: the "
        "share of the span that was in recession, which is known only afterwards."
    )
    facts = {
        "Periods": _describe_span(probabilities.index),
        "Trend": f"the median growth of the past {trend_years} years",
    }
    notes = [benchmark, caution, *_describe_delays(known_in), *notes]
    summary = Summary("Recessions in real time", facts, tables, notes, findings)
    record = pd.concat([vintage, probabilities], axis=1).rename_axis("period")
    return record, summary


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
        # Twenty years are kept for the first estimate.
        first = (first_levels.index[0].asfreq("Y") + 20).asfreq(freq, "s")

    known = []
    next_period = first
    for name, levels in vintages.items():
        covered = _covered_periods(levels)
        for period in covered[covered >= next_period]:
            known.append(Known(period, name, levels.loc[:period].dropna(axis=1, how="all")))
            next_period = period + 1
    if end is not None:
        last = _period("end", end).asfreq(freq, "end")
        known = [item for item in known if item.period <= last]
    if not known:
        raise DataError(f"No period from {first} to {end or 'the end'} has data. Check --start.")
    return known


def _describe_span(periods: pd.Index) -> str:
    return f"{periods[0]} to {periods[-1]}"


def _period(name: str, text: str) -> pd.Period:
    try:
        return pd.Period(text)
    except ValueError:
        raise SpecError(f"{name} must be a date such as 1979-01; got {text!r}.") from None


def _covered_periods(levels: pd.DataFrame) -> pd.Index:
    """Return the periods for which a vintage has more than half of its indicators."""
    n_indicators = levels.notna().any().sum()
    return levels.index[levels.count(axis=1) > n_indicators / 2]


def _replay(
    series: Mapping[pd.Period, pd.Series], model: ModelFile, seed: int, progress: bool
) -> tuple[pd.Series, Fit, list[pd.Period]]:
    """Filter each period's composite, with parameters that are estimated again every year.

    Return the probabilities of a recession, the last fit, and the periods whose estimate failed,
    so that the one before it was kept.
    """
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
    return pd.Series(probabilities), fit, failures


def first_releases(releases: pd.DataFrame) -> pd.DataFrame:
    """Return each period's ``probability`` as it was first published, and that ``release``.

    The first release stands only for its latest period: the earlier ones had hindsight.
    """
    published = releases.dropna(how="all").dropna(axis=1, how="all")
    published = published.loc[published.iloc[:, 0].last_valid_index() :]
    columns = {
        "probability": published.bfill(axis=1).iloc[:, 0],
        "release": published.notna().idxmax(axis=1),
    }
    return pd.DataFrame(columns)


def brier_scores(probabilities: pd.DataFrame, reference: Marks) -> pd.DataFrame:
    """Return the mean squared error of each column, and of the best constant, for some spans.

    The whole span comes first. If a column lacks some periods, it has no score there, and the
    periods before, during and after those that all columns have are also scored apart.
    """
    recessions, is_known = reference_spans(probabilities.index, reference)
    if not is_known.any():
        raise DataError("The reference and the data share no period.")
    truth = pd.Series(0.0, probabilities.index)
    for recession in recessions:
        truth.iloc[recession] = 1.0
    errors = probabilities.sub(truth, axis=0)[is_known] ** 2

    spans = [errors]
    shared = errors.dropna()
    if len(shared):
        before = errors[errors.index < shared.index[0]]
        after = errors[errors.index > shared.index[-1]]
        # The collapse of 2020 was easy to see and hard to time, so earlier years are scored apart.
        spans += [before, shared, shared[pd.PeriodIndex(shared.index).year < 2020], after]

    scores = {}
    for span in filter(len, spans):
        score = span.mean(skipna=False)
        score["best constant"] = truth[span.index].var(ddof=0)
        scores[f"{_describe_span(span.index)} ({len(span)})"] = score
    return pd.DataFrame(scores)


def real_time_calls(probability: pd.Series, reference: Marks) -> pd.DataFrame:
    """Apply the turning-point rule to probabilities as they came, beside the reference."""
    probability = probability.dropna()
    index = probability.index
    episodes = DatingRule.checked(index, THRESHOLD, None, CERTAIN).episodes(probability.to_numpy())

    spans = [episode.rows(len(index)) for episode in episodes]
    calls = [(episode.peak_called, episode.trough_called) for episode in episodes]
    return turning_table(index, spans, calls, reference=reference)


def _describe_delays(known_in: pd.DataFrame) -> list[str]:
    """Say how long after its period each column's probability was known, if they differ."""
    delays = {}
    for name, vintages in known_in.items():
        labels = vintages.dropna().astype("str")
        # Names that are not dates say nothing of the delay.
        with suppress(DataError):
            dates = [date.asfreq("M", "start") for date in read_periods(labels, dayfirst=None)]
            months = pd.PeriodIndex(labels.index).asfreq("M", "end")
            delays[name] = (pd.PeriodIndex(dates).asi8 - months.asi8).mean()

    known_delays = pd.Series(delays).dropna().round(1).drop_duplicates()
    if len(known_delays) < 2:
        return []
    listed = "; ".join(f"{name}, {delay}" for name, delay in known_delays.items())
    return [
        "The information is not equal. By the labels of the vintages, a period's probability came "
        f"this many months after it, on average: {listed}. A later one has fuller and revised data."
    ]
