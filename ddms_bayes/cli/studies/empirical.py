"""``ddms study empirical``."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Exit, Option

from ddms_bayes.cli.arguments import Scheduler, SearchEvery, Seed, Strategy, Workers
from ddms_bayes.cli.backtest_options import ProxyOptions, SpanOptions
from ddms_bayes.cli.option_groups import given_options, with_option_groups
from ddms_bayes.cli.output import EXIT_FAILED, print_scores
from ddms_bayes.cli.reading import ReadingOptions


@with_option_groups
def empirical(
    *,
    prices: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Daily prices, or returns with --kind. By default, the built-in S&P 500.",
        ),
    ] = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for the report, tables and figures.")
    ],
    proxy_options: ProxyOptions,
    span: SpanOptions,
    extended: Annotated[
        bool,
        Option(
            "--extended/--paper-models",
            help="Whether to add Aranda-Ordaz with tau = 15 and 25, Student-t errors and GJR.",
        ),
    ] = True,
    strategy: Strategy = "thorough",
    search_every: SearchEvery = 50,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    reading: ReadingOptions,
) -> None:
    """Compare one-day volatility forecasts of DDMS and GARCH models: the paper's section 5.

    By default it forecasts the last 35% of the days, as far as there are measures for them.
    Without --intraday or --proxy it scores against squared returns. Run the same command again to
    resume after an interruption. The exit status is 1 if a forecast is missing.
    """
    from ddms_bayes.data.readers import read_prices

    # The study takes returns or prices, and not both.
    y = None
    price_levels = None
    if prices is None or reading.kind not in (None, "prices"):
        y = reading.read_returns(prices)
    elif reading.units:
        raise BadParameter("--units applies to returns; add --kind returns.")
    else:
        price_levels = read_prices(prices, **given_options(reading, without=["kind"]))
    measures = proxy_options.read_measures(reading.timezone)
    start, end = span.bounds(price_levels if y is None else y)

    from ddms_bayes.studies.empirical import empirical_study

    study = empirical_study(
        y,
        measures,
        prices=price_levels,
        start=start,
        end=end,
        extended=extended,
        strategy=strategy,
        search_every=search_every,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=out / "checkpoint",
    )
    report_path = study.write(out)

    print(study)
    print_scores(f"Mean losses against {study.proxies.columns[0]}", study.summary())
    print()
    for finding in study.findings():
        print(finding)
    print(f"\nThe report is {report_path}")
    if study.backtest.forecasts.isna().any(axis=None):
        raise Exit(EXIT_FAILED)
