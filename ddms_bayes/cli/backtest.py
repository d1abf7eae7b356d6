"""``ddms backtest``: forecast out of sample with several models, and score them."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import BadParameter, Exit, Option

import ddms_bayes as dd
from ddms_bayes.cli import arguments
from ddms_bayes.cli.backtest_options import ProxyOptions, SpanOptions
from ddms_bayes.cli.model_options import ModelAdditions, parse_tau
from ddms_bayes.cli.option_groups import with_option_groups
from ddms_bayes.cli.output import EXIT_FAILED, out_option, print_json, print_scores, write_figure
from ddms_bayes.cli.reading import ColumnReader, ReadingOptions, column_reader, series_named_by
from ddms_bayes.errors import DataError, notice
from ddms_bayes.specification.installed import installed_models, names_hint
from ddms_bayes.terms.choices import DistName

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.evaluation.forecasters.protocol import Forecaster

# The paper's link, the usual link, and the usual benchmark.
_DEFAULT_MODELS = ["aranda-ordaz:5", "logit:5", "garch"]
_DDMS_MODEL = re.compile(
    r"(?P<link>aranda-ordaz|ao|logit|cloglog)"
    r"(?:[:-](?P<tau>\d+|auto))?(?:[:-](?P<dist>t|skew-t))?"
)
_RIVAL_MODEL = re.compile(r"(?P<name>garch|gjr|har)(?:[:-](?P<dist>normal|t|skew-t))?|ms-?garch")


@with_option_groups
def backtest(
    file: arguments.File = None,
    *,
    model: Annotated[
        list[str] | None,
        Option(
            "--model",
            "-m",
            help="garch, gjr or har, with :normal, :t or :skew-t for their errors; msgarch; a "
            "FILE.toml; or LINK:TAU, with :t or :skew-t. "
            f"Repeat it for more.  [default: {', '.join(_DEFAULT_MODELS)}]",
        ),
    ] = None,
    average: Annotated[
        list[str] | None, Option(metavar="A,B", help="Add the mean of these models' forecasts.")
    ] = None,
    additions: ModelAdditions,
    span: SpanOptions,
    horizon: Annotated[int, Option(help="How many periods ahead to forecast.")] = 1,
    window: Annotated[
        int | None, Option(help="The length of a rolling window. By default it expands.")
    ] = None,
    refit_every: Annotated[int, Option(help="The periods between estimations.")] = 1,
    search_every: arguments.SearchEvery = 50,
    level: Annotated[
        list[float] | None, Option(help="A tail probability for the VaR.  [default: 0.01, 0.05]")
    ] = None,
    proxy_options: ProxyOptions,
    strategy: arguments.Strategy = "thorough",
    seed: arguments.Seed = 0,
    workers: arguments.Workers = None,
    scheduler: arguments.Scheduler = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Keep finished work here, and resume from it.")
    ] = None,
    json: arguments.Json = False,
    out: Annotated[
        Path | None, out_option("each day's variance, VaR, ES and regime probabilities")
    ] = None,
    plot: arguments.Plot = None,
    plot_exceptions: Annotated[
        Path | None,
        Option(
            callback=arguments.check_image_file,
            help="Plot returns against their VaR in this image file.",
        ),
    ] = None,
    save: arguments.Save = None,
    reading: ReadingOptions,
) -> None:
    """Forecast out of sample with several models, and compare them.

    By default the last third of the series is forecast, and scored against squared returns.
    har forecasts from the measure that scores the models, from --intraday, --proxy or --ohlc, or
    else from the file's own. A model file's composite is scaled by the data up to the first
    forecast's origin. The exit status is 1 if a forecast is missing.
    """
    from ddms_bayes.evaluation.backtesting.lineup import default_name, without_hindsight
    from ddms_bayes.evaluation.scoring.proxies import as_proxies
    from ddms_bayes.specification.file_covariates import covariates_for

    texts = model or _DEFAULT_MODELS
    model_files = {text: found for text in texts if (found := _model_file_for(text)) is not None}
    y = reading.read_returns(file, list(model_files.values()))
    start, end = span.bounds(y)
    if reading.composite:
        notice("--composite scales by the whole sample, its later periods too.")
    else:
        y = without_hindsight(y, start, end, horizon)

    # The proxy stands for the true variance: the first measure, or else the squared return.
    measures = proxy_options.read_measures(reading.timezone)
    proxy = as_proxies(y, None if measures is None else measures.iloc[:, :1]).iloc[:, 0]
    read_column = column_reader(file, reading, y, rv=None if measures is None else proxy)

    models: dict[str, Forecaster | list[str]] = {}
    name_by_text = {}
    for text in texts:
        if text in model_files:
            model_file = additions.add_to(model_files[text])
            covariates = covariates_for(model_file, y, series_named_by(model_file, read_column))
            forecaster: Forecaster = dd.DDMSForecaster.from_file(model_file, strategy, **covariates)
            name = default_name(model_file)
        else:
            forecaster = _rival(text, read_column)
            name = default_name(forecaster)
        if name in models:
            raise BadParameter(f"two models would be called {name!r}.")
        models[name] = forecaster
        name_by_text[text] = name

    for listed in average or []:
        # A member is written as it was after --model, or by its name.
        members = [member.strip() for member in listed.split(",")]
        names = [name_by_text.get(member, member) for member in members]
        models[f"mean({', '.join(names)})"] = names

    result = dd.backtest(
        y,
        models,
        start=start,
        end=end,
        horizon=horizon,
        window=window,
        refit_every=refit_every,
        search_every=search_every,
        levels=level or arguments.DEFAULT_LEVELS,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
    )

    if save:
        result.save(save)
    if out:
        dd.save_table(result.to_frame(), out)
    if measures is None:
        notice("No --intraday, --proxy or --ohlc file: scoring against squared returns.")

    # A desk reports the risk of the whole horizon, where the models give it.
    cumulative = False
    if horizon > 1:
        cumulative = bool(result.value_at_risk(result.levels[0], cumulative=True).count().all())
    _print_result(result, proxy, cumulative, json)
    if plot:
        write_figure(result.plot_forecasts(proxy), plot)
    if plot_exceptions:
        figure = result.plot_exceptions(result.levels[0], cumulative=cumulative)
        write_figure(figure, plot_exceptions)
    if result.forecasts.isna().any(axis=None):
        raise Exit(EXIT_FAILED)


def _model_file_for(text: str) -> "dd.ModelFile | None":
    """Return the model that a name, a path or LINK:TAU:DIST gives; or None, for a rival."""
    if text.lower().endswith(".toml") or text in installed_models():
        return dd.ModelFile.read(text)
    if _RIVAL_MODEL.fullmatch(text.lower()):
        return None
    if parts := _DDMS_MODEL.fullmatch(text.lower()):
        choices: dict[str, object] = {"dist": parts["dist"] or "normal"}
        choices["link"] = "aranda-ordaz" if parts["link"] == "ao" else parts["link"]
        if parts["tau"]:
            choices["tau"] = parse_tau(parts["tau"])
        return dd.ModelFile.from_dict(choices)
    if Path(text).is_file():
        return dd.ModelFile.read(text)
    raise BadParameter(
        f"{text!r} is not a model. Use garch, gjr, gjr:t, har, msgarch, a FILE.toml, or a link and "
        "a tau such as logit:auto, aranda-ordaz:5 or cloglog:5:t. " + names_hint(text)
    )


def _rival(text: str, read_column: ColumnReader) -> "Forecaster":
    """Return GARCH, GJR, HAR or MSGARCH. Without a distribution, each takes its own default."""
    parts = _RIVAL_MODEL.fullmatch(text.lower())
    if parts is None or parts["name"] is None:
        return dd.MSGARCH()
    # The pattern admits only the names of distributions.
    dist = cast("DistName | None", parts["dist"])
    if parts["name"] != "har":
        rival_class = dd.GARCH if parts["name"] == "garch" else dd.GJR
        return rival_class() if dist is None else rival_class(dist=dist)

    try:
        rv = read_column("rv")
    except (BadParameter, DataError):
        raise BadParameter(
            "har needs daily variances. Give --intraday, --proxy or --ohlc."
        ) from None
    return dd.HAR(rv) if dist is None else dd.HAR(rv, dist=dist)


def _print_result(result: "dd.Backtest", proxy: "pd.Series", cumulative: bool, json: bool) -> None:
    losses = result.summary(proxy)
    risk_tables = {
        f"{level:g}": result.risk_summary(level, cumulative=cumulative) for level in result.levels
    }
    if json:
        content = {
            "n": len(result.forecasts),
            "horizon": result.horizon,
            "proxy": proxy.name,
            "models": losses.to_dict("index"),
            "cumulative_risk": cumulative,
            "risk": {level: table.to_dict("index") for level, table in risk_tables.items()},
            "regime_names": result.regime_names,
        }
        print_json(content)
        return

    if cumulative:
        at_risk = f"the sum of {result.horizon} returns, simulated with a fixed seed"
    else:
        at_risk = "single returns"
        # The tables of risk have these exceptions, so they are not shown twice.
        losses = losses.filter(regex="^(?!exceptions_|count_)")

    print(result)
    print_scores(f"Mean losses against {proxy.name}", losses)
    for level, table in risk_tables.items():
        print_scores(f"VaR and expected shortfall at {level}, of {at_risk}", table, decimals=4)
