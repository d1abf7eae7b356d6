"""``ddms backtest``: forecast out of sample with several models, and score them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from ddms_bayes.cli.arguments import (
    DEFAULT_LEVELS,
    File,
    Json,
    Plot,
    Save,
    Scheduler,
    SearchEvery,
    Seed,
    Strategy,
    Workers,
    check_image_file,
)
from ddms_bayes.cli.backtest_models import parse_models
from ddms_bayes.cli.backtest_options import ProxyOptions, SpanOptions
from ddms_bayes.cli.model_options import ModelAdditions
from ddms_bayes.cli.option_groups import with_option_groups
from ddms_bayes.cli.output import (
    EXIT_FAILED,
    out_option,
    print_json,
    print_scores,
    write_figure,
    write_table,
)
from ddms_bayes.cli.reading import ReadingOptions, column_reader
from ddms_bayes.errors import notice

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.evaluation.backtesting.result import Backtest

# The paper's link, the usual link, and the usual benchmark.
_DEFAULT_MODELS = ["aranda-ordaz:5", "logit:5", "garch"]


@with_option_groups
def backtest(
    file: File = None,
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
    search_every: SearchEvery = 50,
    level: Annotated[
        list[float] | None, Option(help="A tail probability for the VaR.  [default: 0.01, 0.05]")
    ] = None,
    proxy_options: ProxyOptions,
    strategy: Strategy = "thorough",
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Keep finished work here, and resume from it.")
    ] = None,
    json: Json = False,
    out: Annotated[Path | None, out_option("each day's variance, VaR and ES")] = None,
    plot: Plot = None,
    plot_exceptions: Annotated[
        Path | None,
        Option(
            callback=check_image_file, help="Plot returns against their VaR in this image file."
        ),
    ] = None,
    save: Save = None,
    reading: ReadingOptions,
) -> None:
    """Forecast out of sample with several models, and compare them.

    By default the last third of the series is forecast, and scored against squared returns.
    har forecasts from the measure that scores the models, from --intraday, --proxy or --ohlc, or
    else from the file's own. The exit status is 1 if a forecast is missing.
    """
    y = reading.read_returns(file)
    measures = proxy_options.read_measures(reading.timezone)

    from ddms_bayes.evaluation.backtesting.run import backtest as run_backtest
    from ddms_bayes.evaluation.scoring.proxies import as_proxies

    # The proxy stands for the true variance: the first measure, or else the squared return.
    if measures is None:
        proxy = as_proxies(y).iloc[:, 0]
        read_column = column_reader(file, reading, y)
    else:
        proxy = as_proxies(y, measures.iloc[:, :1]).iloc[:, 0]
        read_column = column_reader(file, reading, y, rv=proxy)

    models = parse_models(
        model or _DEFAULT_MODELS,
        average or [],
        strategy=strategy,
        additions=additions,
        read_column=read_column,
    )
    start, end = span.bounds(y)
    result = run_backtest(
        y,
        models,
        start=start,
        end=end,
        horizon=horizon,
        window=window,
        refit_every=refit_every,
        search_every=search_every,
        levels=level or DEFAULT_LEVELS,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
    )

    if save:
        result.save(save)
    if out:
        write_table(result.to_frame(), out)
    if measures is None:
        notice("No --intraday, --proxy or --ohlc file: scoring against squared returns.")

    # A desk reports the risk of the whole horizon, where the models give it.
    cumulative = horizon > 1 and _all_give_risk_of_sums(result)
    if json:
        print_json(_json_content(result, proxy, cumulative))
    else:
        _print_tables(result, proxy, cumulative)
    if plot:
        write_figure(result.plot_forecasts(proxy), plot)
    if plot_exceptions:
        figure = result.plot_exceptions(result.levels[0], cumulative=cumulative)
        write_figure(figure, plot_exceptions)
    if result.forecasts.isna().any(axis=None):
        raise Exit(EXIT_FAILED)


def _all_give_risk_of_sums(result: "Backtest") -> bool:
    value_at_risk = result.value_at_risk(result.levels[0], cumulative=True)
    return bool((value_at_risk.count() > 0).all())


def _risk_tables(result: "Backtest", cumulative: bool) -> dict[str, "pd.DataFrame"]:
    """Return the table of VaR and expected shortfall at each level, by the level as text."""
    return {
        f"{level:g}": result.risk_summary(level, cumulative=cumulative) for level in result.levels
    }


def _json_content(result: "Backtest", proxy: "pd.Series", cumulative: bool) -> dict[str, object]:
    losses = result.summary(proxy)
    risk_tables = _risk_tables(result, cumulative)
    return {
        "n": len(result.forecasts),
        "horizon": result.horizon,
        "proxy": proxy.name,
        "models": losses.to_dict("index"),
        "cumulative_risk": cumulative,
        "risk": {level: table.to_dict("index") for level, table in risk_tables.items()},
    }


def _print_tables(result: "Backtest", proxy: "pd.Series", cumulative: bool) -> None:
    losses = result.summary(proxy)
    risk_tables = _risk_tables(result, cumulative)
    if cumulative:
        at_risk = f"the sum of {result.horizon} returns, simulated with a fixed seed"
    else:
        at_risk = "single returns"
        # The tables of risk have these exceptions, so they are not shown twice.
        losses = losses.filter(regex="^(?!exceptions_|count_)")

    print(result)
    print_scores(f"Mean losses against {proxy.name}", losses)
    for level, table in risk_tables.items():
        print_scores(f"VaR and expected shortfall at {level}, of {at_risk}", table)
