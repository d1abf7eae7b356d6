"""``ddms study calibration``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ddms_bayes.cli.arguments import Chains, Draws, Json, Sampler, Scheduler, Seed, Tune, Workers
from ddms_bayes.cli.model_options import ModelOptions
from ddms_bayes.cli.option_groups import with_option_groups
from ddms_bayes.cli.output import print_json


@with_option_groups
def calibration(
    *,
    replications: Annotated[int, Option(help="Series to simulate and to sample.")] = 200,
    n: Annotated[int, Option("--n", help="The length of each series.")] = 500,
    model_options: ModelOptions,
    draws: Draws = 500,
    tune: Tune = 300,
    chains: Chains = 4,
    sampler: Sampler = "auto",
    seed: Seed = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep results here, to resume or to extend a run.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Check by simulation that credible intervals cover the truth as often as they claim."""
    model_file = model_options.to_model_file()
    from ddms_bayes.studies.calibration import calibration_study

    study = calibration_study(
        replications,
        spec=model_file,
        n=n,
        draws=draws,
        tune=tune,
        chains=chains,
        sampler=sampler,
        seed=seed,
        out=out,
        workers=workers,
        scheduler=scheduler,
    )

    if json:
        content = {
            "replications": len(study.ranks),
            "flagged": study.flagged.sum(),
            "coverage": study.coverage().to_dict("index"),
        }
        print_json(content)
    else:
        print(study.summary())
