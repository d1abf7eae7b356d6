"""``ddms compare``: sample several models or load their posteriors, and combine them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, cast

from typer import Argument, BadParameter, Option
from typer.models import OptionInfo

import ddms_bayes as dd
from ddms_bayes.cli import arguments
from ddms_bayes.cli.model_options import ModelAdditions, parse_tau
from ddms_bayes.cli.option_groups import as_flags, given_options, with_option_groups
from ddms_bayes.cli.output import out_option, print_json, write_figure
from ddms_bayes.cli.reading import ReadingOptions, column_reader, series_named_by
from ddms_bayes.cli.sample import SamplingOptions
from ddms_bayes.terms.choices import LINK_NAMES

if TYPE_CHECKING:
    from ddms_bayes.bayes.stacking import Stack


def _repeatable(help_text: str, metavar: str) -> OptionInfo:
    return Option(metavar=metavar, help=f"{help_text} Repeat it to compare several.")


@with_option_groups
def compare(
    files: Annotated[
        list[str] | None,
        Argument(
            metavar="[FILE]...",
            help="Saved posteriors, a saved stack, or one file of prices or returns. "
            "By default, the built-in S&P 500.",
        ),
    ] = None,
    *,
    model: Annotated[list[str] | None, _repeatable("A model or its file.", "NAME|FILE")] = None,
    tau: Annotated[
        list[str] | None,
        _repeatable("The age after which a regime stops changing.", "auto|INTEGER"),
    ] = None,
    link: Annotated[
        list[str] | None, _repeatable("aranda-ordaz, logit or cloglog.", "NAME")
    ] = None,
    mean: Annotated[
        list[str] | None, _repeatable("zero, constant, switching or duration.", "NAME")
    ] = None,
    scale: Annotated[
        list[str] | None, _repeatable("constant, switching or duration.", "NAME")
    ] = None,
    dist: Annotated[list[str] | None, _repeatable("normal, t or skew-t.", "NAME")] = None,
    k_regimes: Annotated[list[int] | None, _repeatable("The number of regimes.", "INTEGER")] = None,
    order: Annotated[list[int] | None, _repeatable("The number of AR terms.", "INTEGER")] = None,
    garch: Annotated[list[str] | None, _repeatable("garch or gjr.", "NAME")] = None,
    additions: ModelAdditions,
    holdout: Annotated[
        int | None,
        Option(help="Predict this many last observations from their past, not by leave-one-out."),
    ] = None,
    horizon: Annotated[
        int, Option(min=0, help="Periods ahead in the combined forecast; 0 for none.")
    ] = 5,
    by: Annotated[
        Literal["stacking", "evidence"],
        Option(
            help="Combine the forecasts with the weights that predict best (stacking), or with the "
            "models' posterior probabilities (evidence)."
        ),
    ] = "stacking",
    sampling: SamplingOptions,
    json: arguments.Json = False,
    out: Annotated[Path | None, out_option("the summary")] = None,
    plot: arguments.Plot = None,
    reading: ReadingOptions,
) -> None:
    """Compare models by cross-validation and by evidence, and print their joint forecast.

    Every combination of the repeated options is sampled: `ddms compare --tau 1 --tau 5 --tau 15`.
    Where they give one model, its three links are compared.
    """
    from ddms_bayes.support.storage import is_saved_result

    repeated: dict[str, Sequence[object] | None] = {
        "model": model,
        "tau": [parse_tau(text) for text in tau or []],
        "link": link,
        "mean": mean,
        "scale": scale,
        "dist": dist,
        "k_regimes": k_regimes,
        "order": order,
        "garch": garch,
    }
    grid = {name: list(dict.fromkeys(values)) for name, values in repeated.items() if values}

    if files and (len(files) > 1 or is_saved_result(files[0])):
        # --cores does apply, to the refits of --holdout.
        defaults = asdict(SamplingOptions())
        given = given_options(sampling, without=["cores"])
        changed = [name for name, value in given.items() if value != defaults[name]]
        if unused := [*grid, *changed, *given_options(additions), *given_options(reading)]:
            raise BadParameter(f"{as_flags(unused)} cannot apply to saved posteriors.")
        stack = _stack_saved_posteriors(files, holdout, sampling.cores)
    else:
        if all(len(values) == 1 for values in grid.values()):
            if "link" in grid:
                raise BadParameter("that is one model. Repeat an option, as in --tau 1 --tau 5.")
            grid["link"] = list(LINK_NAMES)
        file = files[0] if files else None
        stack = _sample_and_stack_grid(grid, file, reading, additions, sampling, holdout)

    if any(posterior.covariates for posterior in stack.posteriors.values()):
        # A forecast would need the covariates' future rows, which this command does not read.
        horizon = 0

    if json:
        forecasts = stack.forecast(horizon, by=by).reset_index() if horizon > 0 else None
        content = {
            "score": stack.table.attrs["score"],
            "models": stack.table.to_dict("index"),
            "problems": {name: posterior.problems for name, posterior in stack.posteriors.items()},
            "forecasts": [] if forecasts is None else forecasts.to_dict("records"),
        }
        print_json(content)
    else:
        print(stack.summary(horizon, by))
    if out:
        stack.summary(horizon, by).save(out)
    if plot:
        write_figure(stack.plot(), plot)


def _stack_saved_posteriors(files: list[str], holdout: int | None, cores: int | None) -> "Stack":
    from ddms_bayes.bayes.compare import compare_future
    from ddms_bayes.bayes.stacking import Stack
    from ddms_bayes.support.storage import is_saved_result

    if len(set(files)) > 1:
        posteriors: Mapping[Hashable, dd.Posterior] = {file: dd.load(file) for file in files}
    else:
        stack = dd.load(files[0]) if is_saved_result(files[0]) else None
        if not isinstance(stack, Stack):
            raise BadParameter("give two or more different saved posteriors, or a saved stack.")
        if holdout is None:
            return stack
        posteriors = stack.posteriors
    table = None if holdout is None else compare_future(posteriors, holdout, cores=cores)
    return Stack(posteriors, table)


def _sample_and_stack_grid(
    grid: Mapping[str, Sequence[object]],
    file: str | None,
    reading: ReadingOptions,
    additions: ModelAdditions,
    sampling: SamplingOptions,
    holdout: int | None,
) -> "Stack":
    """Sample the model of each combination of the grid's values, which are by option."""
    from ddms_bayes.bayes.sample import SampleOptions
    from ddms_bayes.bayes.stacking import sample_and_stack
    from ddms_bayes.specification.file_covariates import sample_for
    from ddms_bayes.specification.file_settings import tell_of_unused_taus, with_choices
    from ddms_bayes.specification.model import Model

    paths = [path for path in grid.get("model", []) if isinstance(path, str)]
    y = reading.read_returns(file, [dd.ModelFile.read(path) for path in paths])
    read_column = column_reader(file, reading, y)
    varying = [option for option, values in grid.items() if len(values) > 1]

    models = {}
    sampler_options = {}
    for combination in product(*grid.values()):
        choices = dict(zip(grid, combination, strict=True))
        name = " ".join(f"{option}={choices[option]}" for option in varying)

        path = choices.pop("model", None)
        model_file = dd.ModelFile.read(path) if isinstance(path, str) else dd.ModelFile()
        model_file = additions.add_to(with_choices(model_file, choices))
        tell_of_unused_taus(model_file)
        data = series_named_by(model_file, read_column)
        # The reader has settled whether y is a composite.
        _, covariates = sample_for(replace(model_file, composite=False), y, data, given={})
        models[name] = Model.checked(model_file.spec, y, "numba", **covariates)
        sampler_options[name] = SampleOptions(priors=model_file.priors, fixed=model_file.fixed)
        sampler_options[name].update(cast(SampleOptions, asdict(sampling)))

    # Lagged covariates cost a model its first periods, and all must be of the same ones.
    n_shared = min(len(model.data.y) for model in models.values())
    models = {name: Model(model.spec, model.data.tail(n_shared)) for name, model in models.items()}
    return sample_and_stack(models, sampler_options, holdout)
