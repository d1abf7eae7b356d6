"""The processes that the studies of duration simulate, and the running of their replications."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

from ddms_bayes.errors import DDMSWarning, quietly
from ddms_bayes.prediction.simulation import simulate
from ddms_bayes.specification.model import Params
from ddms_bayes.specification.spec import Spec
from ddms_bayes.studies.monte_carlo.design import Study, paper_model
from ddms_bayes.studies.resuming import pending_keys, run_into_journal
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.journal import Journal
from ddms_bayes.support.options import check_choice, check_integer

if TYPE_CHECKING:
    from distributed import Client

# The periods drawn and discarded before each series, as in the paper.
_BURN_IN = 200
# A guard against a slip of the keyboard.
_MAX_REPLICATIONS = 100_000

# A process's name, and a replication's number.
type SeriesKey = tuple[str, int]
type Record = dict[str, float | bool | None]


class Process(NamedTuple):
    """A true model, and the length of the series that are drawn from it."""

    spec: Spec
    params: Params
    n: int

    def draw(self, key: SeriesKey, seed: int, extra_periods: int = 0) -> pd.DataFrame:
        """Draw one replication's series. Each process has random streams of its own."""
        name, number = key
        stream = np.random.SeedSequence(seed, spawn_key=(crc32(name.encode()), number))
        return simulate(self.spec, self.params, self.n + extra_periods, stream, burn_in=_BURN_IN)


def paper_process(study: Study, tau: int | None = None) -> Process:
    """Return the process of one of the paper's simulations, with its own τ or another."""
    design = paper_model(study)
    spec = design.spec if tau is None else design.spec.replace(tau=tau)
    return Process(spec, design.params, design.simulation["n"])


def share_with_error(is_true: pd.Series) -> str:
    """Return a share in percent, with its Monte Carlo standard error in brackets."""
    share = is_true.astype(float).mean()
    error = np.sqrt(share * (1 - share) / is_true.count())
    return f"{100 * share:.0f} ({100 * error:.1f})"


def run_replications(
    replicate: Callable[[SeriesKey], Record],
    names: Sequence[str],
    *,
    known: Sequence[str],
    replications: int,
    settings: Mapping[str, object],
    out: FilePath | None,
    workers: int | None,
    scheduler: "str | Client | None",
    progress: bool,
) -> pd.DataFrame:
    """Run what ``out`` lacks, and return a row for each of the named processes' replications."""
    for name in names:
        check_choice("Each process", name, known)
    numbers = range(check_integer("replications", replications, 1, _MAX_REPLICATIONS))
    keys = [(name, number) for number in numbers for name in dict.fromkeys(names)]

    journal = Journal(None if out is None else Path(out) / "journal", settings)
    run_into_journal(
        journal,
        partial(_replicate_quietly, replicate),
        pending_keys(journal, keys, out),
        title="Simulating",
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )

    finished = journal.records()
    index = pd.MultiIndex.from_tuples(keys, names=["process", "replication"])
    records = pd.DataFrame([finished[key] for key in keys], index)
    if out is not None:
        records.to_csv(Path(out) / "replications.csv")
    return records


def _replicate_quietly(
    replicate: Callable[[SeriesKey], Record], key: SeriesKey
) -> tuple[SeriesKey, Record]:
    with _without_warnings():
        return key, replicate(key)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Hide what the package says of single series. The records note each failure."""
    with warnings.catch_warnings(), quietly():
        warnings.simplefilter("ignore", DDMSWarning)
        yield
