"""``ddms study indices``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from ddms_bayes.cli.arguments import Reading, Scheduler, Seed, Workers, grouped
from ddms_bayes.cli.covariates import column_reader


@grouped
def indices(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...", help="A file for each index, of returns and realized variance."
        ),
    ],
    *,
    model: Annotated[list[Path], Option(metavar="FILE.toml", help="A model file; repeat it.")],
    seed: Seed = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep results here, and resume from them.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    reading: Reading,
) -> None:
    """Forecast several indices one day ahead, beside GJR-GARCH and HAR.

    Each model is also run with or without durations, and with one regime, to show what those add.
    """
    from ddms_bayes.specification.model_file import ModelFile
    from ddms_bayes.studies.indices import index_study

    if any(len({path.stem for path in paths}) < len(paths) for paths in (files, model)):
        raise BadParameter("each data file, and each model file, needs a name of its own.")
    models, series = {path.stem: ModelFile.read(path) for path in model}, {}
    for path in files:
        y = reading.returns(path)
        series[path.stem] = y, column_reader(path, reading, y)("rv")
    print(index_study(series, models, out, seed=seed, workers=workers, scheduler=scheduler))
