"""``ddms study empirical``."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Exit, Option

from ddms_bayes.cli.arguments import Reading, Scheduler, Seed, Strategy, Workers, grouped
from ddms_bayes.cli.backtest import Proxies, SearchEvery, Span
from ddms_bayes.cli.printing import FAILED


@grouped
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
    proxies: Proxies,
    span: Span,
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
    reading: Reading,
) -> None:
    """Compare one-day volatility forecasts of DDMS and GARCH models: the paper's section 5.

    By default it forecasts the last 35% of the days, as far as there are measures for them.
    Without --intraday or --proxy it scores against squared returns. Run the same command again to
    resume after an interruption. The exit status is 1 if a forecast is missing.
    """
    from ddms_bayes.data.readers import read_prices

    if prices is None or reading.kind not in (None, "prices"):
        y, levels = reading.returns(prices), None
    elif reading.units:
        raise BadParameter("--units applies to returns; add --kind returns.")
    else:
        options = {key: value for key, value in reading.options().items() if key != "kind"}
        y, levels = None, read_prices(prices, **options)
    measures = proxies.read(reading.timezone)
    from ddms_bayes.studies.empirical import empirical_study

    study = empirical_study(
        y,
        measures,
        prices=levels,
        **span.options(levels if y is None else y),
        extended=extended,
        strategy=strategy,
        search_every=search_every,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=out / "checkpoint",
    )
    report = study.write(out)
    print(f"{study}\n\nMean losses against {study.proxies.columns[0]}:")
    print(study.summary().to_string(float_format="{:.4f}".format, index_names=False))
    print("", *study.findings(), "", f"The report is {report}", sep="\n")
    if study.backtest.forecasts.isna().any(axis=None):
        raise Exit(FAILED)
