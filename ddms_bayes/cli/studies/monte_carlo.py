"""``ddms study bull-bear`` and ``ddms study volatility``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from ddms_bayes.cli.arguments import Scheduler, Seed, Starts, Strategy, Workers
from ddms_bayes.cli.option_groups import given_options, with_option_groups


@dataclass(frozen=True)
class StudyOptions:
    """The options of both studies, by the names of their functions' arguments."""

    model: Annotated[
        Path | None, Option(metavar="NAME|FILE", help="Your own design. By default, the paper's.")
    ] = None
    replications: Annotated[
        int, Option(help="Simulated series for each design. The paper has 1,000.")
    ] = 100
    strategy: Strategy = "thorough"
    starts: Starts = None
    seed: Seed = 0
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="A folder for results as they finish. Give it again to resume or to extend the "
            "run.  [default: STUDY-STRATEGY]",
        ),
    ] = None
    workers: Workers = None
    scheduler: Scheduler = None

    def folder(self, study_name: str) -> Path:
        """Return the folder for the results."""
        return self.out or Path(f"{study_name}-{self.strategy}")


@with_option_groups
def bull_bear(options: StudyOptions) -> None:
    """Compare the links' regime probabilities on simulated series (section 4.1)."""
    from ddms_bayes.studies.monte_carlo import bull_bear_study

    arguments = given_options(options, without=["out"])
    study = bull_bear_study(out=options.folder("bull-bear"), **arguments)
    print(study.summary())


@with_option_groups
def volatility(options: StudyOptions) -> None:
    """Compare the links' variance forecasts on simulated series (section 4.2)."""
    from ddms_bayes.studies.monte_carlo import volatility_study

    arguments = given_options(options, without=["out"])
    study = volatility_study(out=options.folder("volatility"), **arguments)
    print(study.summary())
