"""``ddms compare``."""

from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from ddms_bayes.cli.arguments import Json, Plot, Reading, flags, grouped
from ddms_bayes.cli.covariates import Additions, column_reader, tables_for
from ddms_bayes.cli.printing import print_json
from ddms_bayes.cli.sample import Sampling
from ddms_bayes.terms.choices import LINK_NAMES

if TYPE_CHECKING:
    from ddms_bayes.bayes.comparison.stacking import Stack


def _several(help_text: str, metavar: str) -> Any:
    return Option(metavar=metavar, help=f"{help_text} Repeat it to compare several.")


@grouped
def compare(
    files: Annotated[
        list[str] | None,
        Argument(
            metavar="[FILE]...",
            help="Saved posteriors, or one file of prices or returns. "
            "By default, the built-in S&P 500.",
        ),
    ] = None,
    *,
    model: Annotated[list[Path] | None, _several("A model file.", "FILE.toml")] = None,
    tau: Annotated[
        list[int] | None, _several("The age after which a regime stops changing.", "INTEGER")
    ] = None,
    link: Annotated[list[str] | None, _several("aranda-ordaz, logit or cloglog.", "NAME")] = None,
    mean: Annotated[
        list[str] | None, _several("zero, constant, switching or duration.", "NAME")
    ] = None,
    scale: Annotated[list[str] | None, _several("constant, switching or duration.", "NAME")] = None,
    dist: Annotated[list[str] | None, _several("normal, t or skew-t.", "NAME")] = None,
    k_regimes: Annotated[list[int] | None, _several("The number of regimes.", "INTEGER")] = None,
    order: Annotated[list[int] | None, _several("The number of AR terms.", "INTEGER")] = None,
    garch: Annotated[list[str] | None, _several("garch or gjr.", "NAME")] = None,
    additions: Additions,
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
    sampling: Sampling,
    json: Json = False,
    plot: Plot = None,
    reading: Reading,
) -> None:
    """Compare models by cross-validation and by evidence, and print their joint forecast.

    Every combination of the repeated options is sampled: `ddms compare --tau 1 --tau 5 --tau 15`.
    Where they give one model, its three links are compared.
    """
    from ddms_bayes.support.storage import is_saved_result

    given = {"model": model, "tau": tau, "link": link, "mean": mean, "scale": scale, "dist": dist}
    given |= {"k_regimes": k_regimes, "order": order, "garch": garch}
    lists = {name: list(dict.fromkeys(values)) for name, values in given.items() if values}
    files = files or []
    if len(files) > 1 or (files and is_saved_result(files[0])):
        changed = {k: v for k, v in asdict(sampling).items() if v != getattr(Sampling, k)}
        changed.pop("cores", None)
        if (
            unused := lists
            | changed
            | {k: x for k, x in vars(additions).items() if x}
            | reading.options()
        ):
            raise BadParameter(f"{flags(unused)} cannot apply to saved posteriors.")
        stack = _of_saved(files, holdout, sampling.cores)
    else:
        stack = _of_choices(
            files[0] if files else None, reading, lists, additions, holdout, sampling
        )
    # Covariates' future rows are not to be had here.
    horizon *= not any(post.covariates for post in stack.posteriors.values())

    if json:
        problems = {name: post.problems for name, post in stack.posteriors.items()}
        content = {"score": stack.table.attrs["score"], "models": stack.table.to_dict("index")}
        rows = stack.forecast(horizon, by=by).reset_index().to_dict("records") if horizon else []
        print_json(content | {"problems": problems, "forecasts": rows})
    else:
        print(stack.summary(horizon, by))
    if plot:
        from ddms_bayes.plots.canvas import save_figure

        save_figure(stack.plot(), plot)


def _of_saved(files: list[str], holdout: int | None, cores: int | None) -> "Stack":
    from ddms_bayes.bayes.comparison.selection import compare_future
    from ddms_bayes.bayes.comparison.stacking import Stack
    from ddms_bayes.evaluation.loading import load

    if len(set(files)) < 2:
        raise BadParameter("give two or more different saved posteriors.")
    posteriors = {file: load(file) for file in files}
    table = None if holdout is None else compare_future(posteriors, holdout, cores=cores)
    return Stack(posteriors, table)


def _of_choices(
    file: str | None,
    reading: Reading,
    lists: dict[str, list[Any]],
    additions: Additions,
    holdout: int | None,
    sampling: Sampling,
) -> "Stack":
    from ddms_bayes.bayes.comparison.selection import sample_and_stack
    from ddms_bayes.specification.model import Model
    from ddms_bayes.specification.model_file import ModelFile

    if all(len(values) == 1 for values in lists.values()):
        if "link" in lists:
            raise BadParameter("that is one model. Repeat an option, as in --tau 1 --tau 5.")
        lists = lists | {"link": list(LINK_NAMES)}
    y, models, options = reading.returns(file), {}, {}
    column = column_reader(file, reading, y)
    for values in product(*lists.values()):
        choices = dict(zip(lists, values, strict=True))
        name = " ".join(f"{key}={value}" for key, value in choices.items() if len(lists[key]) > 1)
        contents = ModelFile.read(choices.pop("model")) if "model" in choices else ModelFile()
        contents = additions.added_to(contents)
        tables = tables_for(contents.covariates, column)
        models[name] = Model.checked(contents.spec.replace(**choices), y, **tables)
        options[name] = asdict(sampling) | {"priors": contents.priors, "fixed": contents.fixed}
    # Lagged covariates cost a model its first periods, and all must be of the same ones.
    count = min(len(model.data.y) for model in models.values())
    models = {k: Model(x.spec, x.data.tail(count)) for k, x in models.items()}
    return sample_and_stack(models, options, holdout)
