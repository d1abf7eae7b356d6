"""``ddms study verdict`` and ``ddms study tau``."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ddms_bayes.cli.arguments import Scheduler, Seed, Workers
from ddms_bayes.cli.option_groups import with_option_groups
from ddms_bayes.terms.choices import DistName

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.studies.duration.processes import Record


@dataclass(frozen=True)
class ReplicationOptions:
    """The options of both studies."""

    process: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A process to simulate; repeat it. By default, all of them."),
    ] = None
    replications: Annotated[int, Option(help="Simulated series for each process.")] = 100
    seed: Seed = 0
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep results here, to resume or to extend a run.")
    ] = None
    workers: Workers = None
    scheduler: Scheduler = None

    def run(
        self,
        study: str,
        replicate: Callable[..., "Record"],
        processes: Sequence[str],
        arguments: Mapping[str, object],
    ) -> "pd.DataFrame":
        """Return a study's records. ``replicate`` takes a key, the seed and these ``arguments``."""
        from ddms_bayes.studies.duration.processes import run_replications

        arguments = {**arguments, "seed": self.seed}
        return run_replications(
            partial(replicate, **arguments),
            self.process or processes,
            known=processes,
            replications=self.replications,
            settings={"study": study, **arguments},
            out=self.out,
            workers=self.workers,
            scheduler=self.scheduler,
            progress=True,
        )


@with_option_groups
def verdict(
    *,
    posterior: Annotated[
        bool, Option("--posterior", help="Judge posteriors, and not maximum likelihood fits.")
    ] = False,
    auto_tau: Annotated[bool, Option("--auto-tau", help="Estimate tau in each model.")] = False,
    dist: Annotated[DistName, Option(help="The errors of the model that is fitted.")] = "normal",
    options: ReplicationOptions,
) -> None:
    """Count how often the verdict and the summary say that duration matters.

    The processes without durations are normal, student-t, skewed and garch-t. Those with are the
    paper's bull-bear and volatility.
    """
    from ddms_bayes.studies.duration.verdict import PROCESSES, replicate, summarise_claims

    arguments = {"posterior": posterior, "auto_tau": auto_tau, "dist": dist}
    print(summarise_claims(options.run("verdict", replicate, list(PROCESSES), arguments)))


@with_option_groups
def tau(options: ReplicationOptions) -> None:
    """Measure how well tau is estimated, and what that costs beside being told it.

    The processes are the paper's bull-bear, volatility-15, volatility-25 and volatility-35, and two
    in which tau is hard to see: levelled and faint.
    """
    from ddms_bayes.studies.duration.tau import PROCESSES, replicate, summarise_estimates

    print(summarise_estimates(options.run("tau", replicate, list(PROCESSES), {})))
