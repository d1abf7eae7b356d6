"""``ddms simulate``: draw a series from a model, as CSV."""

import sys
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

import ddms_bayes as dd
from ddms_bayes.cli import arguments
from ddms_bayes.cli.model_options import ModelOptions
from ddms_bayes.cli.option_groups import with_option_groups
from ddms_bayes.cli.output import out_option
from ddms_bayes.errors import notice


@with_option_groups
def simulate(
    *,
    model_options: ModelOptions,
    param: Annotated[
        list[str] | None,
        Option(metavar="NAME=A[,B]", help="A parameter, such as sigma=1,2.5 or lam=2; repeat it."),
    ] = None,
    n: Annotated[
        int | None, Option("--n", "-n", help="The length of the series.  [default: 1000]")
    ] = None,
    burn_in: Annotated[int | None, Option(help="Periods drawn first and discarded.")] = None,
    seed: arguments.Seed = 0,
    out: Annotated[Path | None, out_option("the series")] = None,
) -> None:
    """Draw a series, and print it as CSV with its regimes, durations and variances.

    Parameters come from --param, then from the model file. With no model file, the rest take
    example values: those of the paper's simulations.
    """
    params = arguments.parse_parameters("--param", param)
    model_file = model_options.to_model_file()
    if model_file.covariates:
        raise BadParameter("a model with covariates is simulated in Python, by dd.simulate.")

    from ddms_bayes.support.export import to_csv
    from ddms_bayes.terms.assembly import terms_of

    if model_options.model is None:
        examples = terms_of(model_file.spec).examples()
        assumed = [f"{name} = {value}" for name, value in examples.items() if name not in params]
        if assumed:
            notice(f"Using example values: {', '.join(assumed)}.")
        params = examples | params

    if n is None:
        n = model_file.simulation.get("n", 1000)

    series = dd.simulate(model_file, params, n=n, seed=seed, burn_in=burn_in)
    if out:
        dd.save_table(series, out)
    else:
        to_csv(series, sys.stdout, lineterminator="\n")
