"""``ddms simulate``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from ddms_bayes.cli.arguments import Choices, Seed, grouped, name_and_numbers, writable
from ddms_bayes.errors import notice


@grouped
def simulate(
    *,
    choices: Choices,
    param: Annotated[
        list[str] | None,
        Option(metavar="NAME=A[,B]", help="A parameter, such as sigma=1,2.5 or lam=2; repeat it."),
    ] = None,
    n: Annotated[
        int | None, Option("--n", "-n", help="The length of the series.  [default: 1000]")
    ] = None,
    burn_in: Annotated[int | None, Option(help="Periods drawn first and discarded.")] = None,
    seed: Seed = 0,
    out: Annotated[Path | None, Option(callback=writable, help="Write to this file.")] = None,
) -> None:
    """Draw a series, and print it as CSV with its regimes, durations and variances.

    Parameters come from --param, then from the model file. With no model file, the rest take
    example values: those of the paper's simulations.
    """
    given = dict(name_and_numbers("--param", text) for text in param or [])
    contents = choices.resolve()
    if contents.covariates:
        raise BadParameter("a model with covariates is simulated in Python, by dd.simulate.")
    from ddms_bayes.prediction import simulation
    from ddms_bayes.support.text import to_csv
    from ddms_bayes.terms.assembly import terms_of

    known = contents.params if choices.model else terms_of(contents.spec).examples()
    if not choices.model and (assumed := {k: v for k, v in known.items() if k not in given}):
        notice(f"Using example values: {', '.join(f'{k} = {v}' for k, v in assumed.items())}.")
    sizes = {"n": 1000} | contents.simulation
    sizes |= {name: size for name, size in (("n", n), ("burn_in", burn_in)) if size is not None}
    series = simulation.simulate(contents.spec, known | given, seed=seed, **sizes)
    to_csv(series, out or sys.stdout, lineterminator="\n")
