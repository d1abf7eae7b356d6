"""``ddms study calibration``."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from ddms_bayes.cli.arguments import Choices, Json, Scheduler, Seed, Workers, grouped
from ddms_bayes.cli.printing import print_json
from ddms_bayes.cli.sample import Chains, Draws, Sampler, Tune


@grouped
def calibration(
    *,
    replications: Annotated[int, Option(help="Series to simulate and to sample.")] = 200,
    n: Annotated[int, Option("--n", help="The length of each series.")] = 500,
    choices: Choices,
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
    contents = choices.resolve()
    if contents.covariates or contents.fixed:
        raise BadParameter("the calibration takes no covariates and no fixed values.")
    from ddms_bayes.studies.calibration import calibration_study

    study = calibration_study(
        replications,
        spec=contents.spec,
        priors=contents.priors,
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
        counts = {"replications": len(study.ranks), "flagged": study.flagged.sum()}
        print_json(counts | {"coverage": study.coverage().to_dict("index")})
    else:
        print(study.summary())
