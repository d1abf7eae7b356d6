"""``ddms study recessions``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ddms_bayes.cli.arguments import Seed
from ddms_bayes.cli.output import out_option, write_table


def recessions(
    file: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="The columns vintage, the period, and each indicator's level. Without vintages, "
            "the windows expand through the one table.",
        ),
    ],
    *,
    reference: Annotated[
        Path, Option(metavar="FILE", help="Peak and trough columns, or a column of 0 and 1.")
    ],
    published: Annotated[
        Path | None,
        Option(metavar="FILE", help="Others' probabilities: a row a period, a column a release."),
    ] = None,
    model: Annotated[str, Option(metavar="NAME|FILE", help="The model.")] = "recession",
    start: Annotated[str | None, Option(metavar="DATE", help="The first period to judge.")] = None,
    end: Annotated[str | None, Option(metavar="DATE", help="The last period to judge.")] = None,
    verdict: Annotated[bool, Option(help="Judge whether duration matters, at the end.")] = True,
    seed: Seed = 0,
    out: Annotated[Path | None, out_option("each period's probabilities")] = None,
) -> None:
    """Replay the vintages of some indicators, and score the probabilities of recession.

    Each period uses only the first vintage that has most of its indicators. The model is estimated
    again every year, and is also run with tau = 1.
    """
    from ddms_bayes.data.readers.cycles import read_chronology, read_releases, read_vintages
    from ddms_bayes.specification.model_file import ModelFile
    from ddms_bayes.studies.recessions.study import recession_study

    study = recession_study(
        read_vintages(file),
        read_chronology(reference),
        ModelFile.read(model),
        releases=None if published is None else read_releases(published),
        start=start,
        end=end,
        verdict=verdict,
        seed=seed,
    )
    print(study.summary)
    if out:
        write_table(study.record, out)
