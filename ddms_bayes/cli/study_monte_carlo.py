"""``ddms study bull-bear`` and ``ddms study volatility``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from ddms_bayes.cli.arguments import Scheduler, Seed, Starts, Strategy, Workers, grouped


@dataclass(frozen=True)
class Run:
    """The options of both studies."""

    model: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Your own design. By default, the paper's.")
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

    def options(self, study: str) -> dict:
        """Return the study function's arguments."""
        return vars(self) | {"out": self.out or Path(f"{study}-{self.strategy}")}


@grouped
def bull_bear(run: Run) -> None:
    """Compare the links' regime probabilities on simulated series (section 4.1)."""
    from ddms_bayes.studies.monte_carlo import bull_bear_study

    print(bull_bear_study(**run.options("bull-bear")).summary())


@grouped
def volatility(run: Run) -> None:
    """Compare the links' variance forecasts on simulated series (section 4.2)."""
    from ddms_bayes.studies.monte_carlo import volatility_study

    print(volatility_study(**run.options("volatility")).summary())
