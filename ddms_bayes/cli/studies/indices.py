"""``ddms study indices``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from ddms_bayes.cli.arguments import Scheduler, Seed, Workers
from ddms_bayes.cli.option_groups import with_option_groups
from ddms_bayes.cli.reading import ReadingOptions, column_reader


@with_option_groups
def indices(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...", help="A file for each index, of returns and realized variance."
        ),
    ],
    *,
    model: Annotated[list[Path], Option(metavar="NAME|FILE", help="A model; repeat it.")],
    seed: Seed = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep results here, and resume from them.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    reading: ReadingOptions,
) -> None:
    """Forecast several indices one day ahead, beside GJR-GARCH and HAR.

    Each model is also run with or without durations, and with one regime, to show what those add.
    """
    from ddms_bayes.specification.model_file import ModelFile
    from ddms_bayes.studies.indices import index_study

    if _share_a_name(files) or _share_a_name(model):
        raise BadParameter("each data file, and each model file, needs a name of its own.")
    model_files = {path.stem: ModelFile.read(path) for path in model}

    series = {}
    for path in files:
        y = reading.read_returns(path)
        read_column = column_reader(path, reading, y)
        series[path.stem] = (y, read_column("rv"))

    summary = index_study(series, model_files, out, seed=seed, workers=workers, scheduler=scheduler)
    print(summary)


def _share_a_name(paths: list[Path]) -> bool:
    names = {path.stem for path in paths}
    return len(names) < len(paths)
