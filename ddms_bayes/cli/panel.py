"""``--panel``: several series from one file or many, and the later files that continue them."""

import csv
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

import ddms_bayes as dd
from ddms_bayes.cli.option_groups import as_flags, given_options
from ddms_bayes.cli.reading import ReadingOptions, column_reader, series_named_by, source_of
from ddms_bayes.errors import DataError, DataWarning, notice, quietly, warn

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.data.later_file import LaterFile
    from ddms_bayes.data.readers.panel import Wanted
    from ddms_bayes.data.readers.records import Records
    from ddms_bayes.prediction.panel import PanelResult
    from ddms_bayes.prediction.result import Result


@dataclass(frozen=True)
class PanelOptions:
    """Whether the data are a panel, and the choices that only `Panel` has."""

    panel: Annotated[
        bool,
        Option(
            "--panel",
            help="One model for several series: a file's columns or tickers, or several files. "
            "--column a,b or --ticker A,B chooses some. At most 2,000 series, with 2,000,000 "
            "observations and 500 parameters in all.",
        ),
    ] = False
    own: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A parameter that each series has to itself, such as gamma1; repeat it.",
        ),
    ] = None
    standardise: Annotated[
        bool | None,
        Option(help="Take out each series' own level and scale, in a panel.  [default: on]"),
    ] = None

    def check(self, files: Sequence[str]) -> None:
        """Refuse what only a panel can have, unless this is one."""
        if self.panel and not files:
            raise BadParameter("--panel needs a FILE with several series, or several files.")
        if not self.panel and len(files) > 1:
            raise BadParameter(f"{len(files):,} files were given. To fit them all, add --panel.")
        if not self.panel and (options := given_options(self, without=["panel"])):
            raise BadParameter(f"{as_flags(options)} can only be used with --panel.")

    def build(
        self, files: Sequence[str], model_file: "dd.ModelFile", reading: ReadingOptions
    ) -> "dd.Panel":
        """Return the panel of the files' series, each with its own covariates."""
        series, parts = _read_panel(files, model_file, reading)
        with quietly():
            data = {
                name: series_named_by(model_file, column_reader(parts[name], reading, y))
                for name, y in series.items()
            }
        return dd.Panel(
            series,
            spec=replace(model_file, composite=False),
            data=data if model_file.covariates else None,
            own=[name for text in self.own or [] for name in _listed(text)],
            standardise=self.standardise is not False,
        )


def series_of(result: "Result") -> "dict[Hashable, Result]":
    """Return the result of each series of a panel, by name. Any other result has none."""
    from ddms_bayes.prediction.panel import PanelResult

    return {name: result[name] for name in result} if isinstance(result, PanelResult) else {}


def panel_json(result: "Result") -> dict[str, object]:
    """Return what a panel adds to the JSON of a fit or a posterior."""
    from ddms_bayes.regimes.weights import THINNED_DRAWS

    if not isinstance(result, dd.PanelFit | dd.PanelPosterior):
        return {}
    content: dict[str, object] = {"series": list(result)}
    if not getattr(result, "failure", None):
        spells = result.current_spell(draws=THINNED_DRAWS)
        content["effective_series"] = result.effective_series
        content["current_spells"] = spells.reset_index().to_dict("records")
    return content


def _read_panel(
    files: Sequence[str], model_file: "dd.ModelFile", reading: ReadingOptions
) -> "tuple[dict[Hashable, pd.Series], dict[Hashable, Records]]":
    """Return each series by name, and the rows that it was read from."""
    from ddms_bayes.data.lags import expand, history_names
    from ddms_bayes.data.readers.options import list_some
    from ddms_bayes.data.readers.panel import Wanted, count_values, read_alike, split_file
    from ddms_bayes.support.limits import check_panel, check_size

    check_panel(len(files))
    if len({Path(file).resolve() for file in files}) < len(files):
        raise BadParameter("one of the files is given twice.")
    # Each of several files is read as it would be alone. The columns of a lone one are the series.
    as_levels = reading.composite or (len(files) > 1 and reading.expects_levels([model_file]))
    titles = [title for listed in model_file.covariates.values() for title in expand(listed)]
    wanted = Wanted(
        columns=[] if as_levels else _listed(reading.column),
        tickers=_listed(reading.ticker),
        covariates=history_names(titles),
        by_column=not as_levels,
    )
    options = replace(reading, ticker=None, column=None).reader_options()

    by_file = {}
    n_series = n_values = 0
    for file in files:
        by_file[file] = split_file(source_of(file), options, wanted)
        # The limits are checked before any number is converted. Prices are one more than returns.
        n_series += len(by_file[file])
        check_panel(n_series)
        n_values += sum(count_values(part) - 1 for part in by_file[file].values())
        check_size(n_values)
    _check_found(wanted, [part for parts in by_file.values() for part in parts.items()])

    series: dict[tuple[str, str], pd.Series] = {}
    with quietly():
        for file, parts in by_file.items():
            if reading.composite or (as_levels and len(parts) == 1):
                read = {key: reading.read_returns(parts[key], [model_file]) for key in parts}
            else:
                read = read_alike(parts, reading.kind, reading.units)
            series |= {(file, key): y for key, y in read.items()}
    if not series:
        raise DataError(f"There is no series in {list_some(files)}.")

    names = _short_names(list(series))
    by_name: dict[Hashable, pd.Series] = dict(zip(names, series.values(), strict=True))
    rows = [by_file[file][key] for file, key in series]
    _announce(files, by_name, rows)
    if len(series) == 1 and not (reading.column or reading.ticker):
        warn(
            "The file holds one series, so the panel has only that. If other columns are series "
            "too, name them all, as in --column a,b.",
            DataWarning,
        )
    return by_name, dict(zip(names, rows, strict=True))


def _check_found(wanted: "Wanted", parts: "list[tuple[str, Records]]") -> None:
    """Refuse a choice of ticker or of column that none of the files has."""
    from ddms_bayes.data.readers.columns import columns_named, rejoined, split_words

    named = (f"{key} {part.ticker or ''} {part.options.column or ''}" for key, part in parts)
    words = f" {split_words(' '.join(named).lower())} "
    for ticker in wanted.tickers:
        if f" {split_words(ticker.lower())} " not in words:
            raise DataError(
                f"No row or column names the ticker {ticker!r}. One that has a comma of its own "
                "goes in double quotes."
            )
    names = rejoined(wanted.columns, parts[0][1].header) if parts else wanted.columns
    for name in names[: None if len(names) > 1 else 0]:
        if not any(columns_named(part.columns, name) for _, part in parts):
            raise DataError(f"There is no column {name!r}.")


def _listed(text: str | None) -> list[str]:
    """Return the names in "a,b". One that has a comma of its own goes in double quotes."""
    names = next(csv.reader([text or ""], skipinitialspace=True))
    return [name.strip() for name in names if name.strip()]


def _short_names(places: Sequence[tuple[str, str]]) -> list[str]:
    """Name each series of a file by the shortest end of its address that no other has."""
    from ddms_bayes.data.later_panel import address_of

    addresses = [address_of(file) + ((key,) if key else ()) for file, key in places]
    endings = [["/".join(each[-n:]) for n in range(1, len(each) + 1)] for each in addresses]
    counts = Counter(ending for each in endings for ending in each)
    return [
        # Two files may differ only in their format.
        next((name for name in each if counts[name] == 1), f"{Path(file).name}/{key}".rstrip("/"))
        for each, (file, key) in zip(endings, places, strict=True)
    ]


def _announce(
    files: Sequence[str], series: "dict[Hashable, pd.Series]", rows: "Sequence[Records]"
) -> None:
    """Say in one line what was read, and what was guessed."""
    from ddms_bayes.data.origin import origin_of
    from ddms_bayes.data.readers.options import list_some

    origins = [origin_of(y) for y in series.values()]
    columns = {origin.reading.column for origin in origins if origin.reading}
    by_reading = defaultdict(list)
    for name, origin in zip(series, origins, strict=True):
        how = origin.reading
        # A wide table's columns are the series' names, which are listed anyway.
        if how is not None and len(columns) == len(series) > 1:
            how = replace(how, column=None)
        by_reading["composites" if origin.is_composite else f"from {how}"].append(name)

    where = f"{len(files):,} files" if len(files) > 1 else rows[0].name.split(" (")[0]
    count = sum(y.count() for y in series.values())
    clauses = [f"Read {where}: {len(series):,} series, with {count:,} values in all"]
    clauses += [f"{list_some(names, 6)} {how}" for how, names in by_reading.items()]
    if n_missing := sum(map(len, series.values())) - count:
        clauses.append(f"{n_missing:,} missing, kept as unobserved")
    if n_repeated := sum(part.skipped.get("repeated", 0) for part in rows):
        clauses.append(f"{n_repeated:,} repeated, and skipped")
    notes = (note for part in rows for note in part.notes if not note.endswith("as unobserved"))
    notice("; ".join([*clauses, *dict.fromkeys(notes)]) + ".")


def update_panel(
    panel: "PanelResult", files: Sequence[str], reading: ReadingOptions, revise: bool
) -> "PanelResult":
    """Return a panel with later files taken in, and say which series they did not reach."""
    from ddms_bayes.data.later_panel import later_by_series
    from ddms_bayes.data.readers.options import list_some

    before = series_of(panel)
    reached: set[Hashable] = set()
    waiting: dict[Hashable, LaterFile] = {}
    for file in files:
        later = later_by_series(panel._panel.series, reading.later_file(file))
        with quietly():
            # Files of successive days continue the same series, and so go in one after another.
            if waiting.keys() & later.keys():
                panel = panel.update(waiting, revise=revise)
                waiting = {}
        waiting |= later
        reached |= later.keys()
    with quietly():
        panel = panel.update(waiting, revise=revise)

    added = [len(panel[name].y) - len(result.y) for name, result in before.items()]
    message = f"Took in {sum(added):,} new period(s), of {sum(map(bool, added)):,} series."
    if absent := [name for name in before if name not in reached]:
        message += f" Not in the update, and left as they were: {list_some(absent)}."
    notice(message)
    return panel
