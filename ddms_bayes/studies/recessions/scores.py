"""How well real-time probabilities agree with a chronology that was settled later."""

from collections.abc import Sequence

import pandas as pd

from ddms_bayes.data.marks import Marks
from ddms_bayes.prediction.dating.reference import reference_indicator, reference_spans
from ddms_bayes.prediction.dating.rule import CERTAIN, THRESHOLD, DatingRule
from ddms_bayes.prediction.dating.summary import as_text
from ddms_bayes.prediction.dating.table import beside_reference, calls, turns, with_dates
from ddms_bayes.support.summary import Summary

# The collapse of 2020 was easy to see and hard to time, so the years before it are scored apart.
_LAST_YEAR_BEFORE_PANDEMIC = 2019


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
    """Return each column's mean squared error, over the periods that all of them have."""
    shared = probabilities.dropna()
    if isinstance(reference, pd.Series):
        shared = shared.loc[reference.index[0].start_time : reference.index[-1].end_time]
    truth = reference_indicator(probabilities.index, reference)[shared.index]
    errors = shared.sub(truth, axis=0) ** 2

    spans = [errors]
    is_early = pd.PeriodIndex(errors.index).year <= _LAST_YEAR_BEFORE_PANDEMIC
    if 0 < is_early.sum() < len(errors):
        spans.append(errors[is_early])
    scores = {f"{span.index[0]} to {span.index[-1]} ({len(span)})": span.mean() for span in spans}
    return pd.DataFrame(scores)


def real_time_calls(probability: pd.Series, reference: Marks) -> pd.DataFrame:
    """Apply the turning-point rule to probabilities as they came, beside the reference."""
    probability = probability.dropna()
    index = probability.index
    n = len(index)
    episodes = DatingRule.checked(index, THRESHOLD, None, CERTAIN).episodes(probability.to_numpy())

    dates = turns([episode.rows(n) for episode in episodes], n)
    called = calls([(episode.peak_called, episode.trough_called) for episode in episodes])
    table = beside_reference(dates.join(called), episodes, index, reference)
    return with_dates(table, index)


def summarise_record(
    probabilities: pd.DataFrame,
    known_in: pd.DataFrame,
    reference: Marks,
    *,
    notes: Sequence[str] = (),
    findings: Sequence[str] = (),
) -> Summary:
    """Score each column of probabilities. ``known_in`` has the vintage behind each of them."""
    scores = brier_scores(probabilities, reference)
    tables = {"Brier score, by span and number of periods": scores.map("{:.4f}".format)}
    for name, probability in probabilities.items():
        called = real_time_calls(probability, reference)
        tables[f"Calls: {name}"] = _calls_as_text(called, known_in[name])

    n_recessions = len(reference_spans(probabilities.index, reference))
    caution = (
        f"This span holds only {n_recessions} recession(s), and a few months decide each score. "
        "Small differences mean little."
    )
    facts = {"Periods": f"{probabilities.index[0]} to {probabilities.index[-1]}"}
    notes = [caution, *_describe_delays(known_in), *notes]
    return Summary("Recessions in real time", facts, tables, notes, findings)


def _calls_as_text(called: pd.DataFrame, known_in: pd.Series) -> pd.DataFrame:
    columns = {
        "reference peak": as_text(called["reference_peak"]),
        "peak": as_text(called["peak"]),
        "called with data to": as_text(called["peak_called"]),
        "in vintage": as_text(called["peak_called"].map(known_in)),
        "outcome": called["outcome"],
    }
    return pd.DataFrame(columns).set_index("reference peak")


def _describe_delays(known_in: pd.DataFrame) -> list[str]:
    """Say how long after its period each column's probability was known, if they differ."""
    months = pd.PeriodIndex(known_in.index).asfreq("M", "end")
    delays = {}
    for name, vintages in known_in.items():
        dates = pd.to_datetime(vintages, errors="coerce", format="mixed").dt
        delays[name] = (12 * (dates.year - months.year) + dates.month - months.month).mean()

    known_delays = pd.Series(delays).dropna().round(1).drop_duplicates()
    if len(known_delays) < 2:
        return []
    listed = "; ".join(f"{name}, {delay}" for name, delay in known_delays.items())
    return [
        "The information is not equal. By the labels of the vintages, a period's probability came "
        f"this many months after it, on average: {listed}. A later one has fuller and revised data."
    ]
