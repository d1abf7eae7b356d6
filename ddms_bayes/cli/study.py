"""The commands under ``ddms study``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Exit, Option

import ddms_bayes as dd
from ddms_bayes.cli import arguments
from ddms_bayes.cli.backtest_options import ProxyOptions, SpanOptions
from ddms_bayes.cli.model_options import ModelOptions
from ddms_bayes.cli.option_groups import given_options, with_option_groups
from ddms_bayes.cli.output import EXIT_FAILED, out_option, print_json, print_scores
from ddms_bayes.cli.reading import ReadingOptions, column_reader
from ddms_bayes.terms.choices import DistName

JournalFolder = Annotated[
    Path | None, Option(metavar="DIR", help="Keep results here, to resume or to extend a run.")
]


@dataclass(frozen=True)
class MonteCarloOptions:
    """The options of the bull-bear and volatility studies, named as their functions' are."""

    model: Annotated[
        Path | None, Option(metavar="NAME|FILE", help="Your own design. By default, the paper's.")
    ] = None
    replications: Annotated[
        int, Option(help="Simulated series for each design. The paper has 1,000.")
    ] = 100
    strategy: arguments.Strategy = "thorough"
    starts: arguments.Starts = None
    seed: arguments.Seed = 0
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="A folder for results as they finish. Give it again to resume or to extend the "
            "run.  [default: STUDY-STRATEGY]",
        ),
    ] = None
    workers: arguments.Workers = None
    scheduler: arguments.Scheduler = None


@with_option_groups
def bull_bear(options: MonteCarloOptions) -> None:
    """Compare the links' regime probabilities on simulated series (section 4.1)."""
    out = options.out or Path(f"bull-bear-{options.strategy}")
    study = dd.bull_bear_study(out=out, **given_options(options, without=["out"]))
    print(study.summary())


@with_option_groups
def volatility(options: MonteCarloOptions) -> None:
    """Compare the links' variance forecasts on simulated series (section 4.2)."""
    out = options.out or Path(f"volatility-{options.strategy}")
    study = dd.volatility_study(out=out, **given_options(options, without=["out"]))
    print(study.summary())


@dataclass(frozen=True)
class ReplicationOptions:
    """The options of the verdict and tau studies."""

    process: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A process to simulate; repeat it. By default, all of them."),
    ] = None
    replications: Annotated[int, Option(help="Simulated series for each process.")] = 100
    seed: arguments.Seed = 0
    out: JournalFolder = None
    workers: arguments.Workers = None
    scheduler: arguments.Scheduler = None


@with_option_groups
def verdict(
    *,
    posterior: Annotated[
        bool, Option("--posterior", help="Judge posteriors, and not maximum likelihood fits.")
    ] = False,
    auto_tau: Annotated[bool, Option("--auto-tau", help="Estimate tau in each model.")] = False,
    dist: Annotated[DistName, Option(help="The errors of the model that is fitted.")] = "normal",
    options: ReplicationOptions,
) -> None:
    """Count how often the verdict and the summary say that duration matters.

    The processes without durations are normal, student-t, skewed, garch-t, garch-gaps, ar1,
    ar2-cycle, overlapping, monthly-season, undated-season, weekly-variance, mean-break,
    variance-break, trend, long-memory, long-memory-variance and threshold. Those with are the
    paper's bull-bear and volatility, and bull-bear-season.

    The panels without durations are panel-independent, panel-persistence, panel-common, panel-both,
    panel-depth, panel-rare, panel-three-regimes, panel-cycle, panel-season and panel-garch. Those
    with are panel-ageing, panel-opposite and panel-bull-bear.
    """
    from ddms_bayes.studies.duration.processes import run_replications
    from ddms_bayes.studies.duration.verdict import PROCESSES, replicate, summarise_claims

    choices = {"posterior": posterior, "auto_tau": auto_tau, "dist": dist}
    records = run_replications(replicate, PROCESSES, "verdict", choices, **vars(options))
    print(summarise_claims(records))


@with_option_groups
def tau(options: ReplicationOptions) -> None:
    """Measure how well tau is estimated, and what that costs beside being told it.

    The processes are the paper's bull-bear, volatility-15, volatility-25 and volatility-35, and two
    in which tau is hard to see: levelled and faint.
    """
    from ddms_bayes.studies.duration.processes import run_replications
    from ddms_bayes.studies.duration.tau import PROCESSES, replicate, summarise_estimates

    records = run_replications(replicate, PROCESSES, "tau", {}, **vars(options))
    print(summarise_estimates(records))


@with_option_groups
def calibration(
    *,
    replications: Annotated[int, Option(help="Series to simulate and to sample.")] = 200,
    n: Annotated[int, Option("--n", help="The length of each series.")] = 500,
    model_options: ModelOptions,
    draws: arguments.Draws = 500,
    tune: arguments.Tune = 300,
    chains: arguments.Chains = 4,
    sampler: arguments.Sampler = "auto",
    seed: arguments.Seed = 0,
    out: JournalFolder = None,
    workers: arguments.Workers = None,
    scheduler: arguments.Scheduler = None,
    json: arguments.Json = False,
) -> None:
    """Check by simulation that credible intervals cover the truth as often as they claim."""
    model_file = model_options.to_model_file()

    study = dd.calibration_study(
        replications,
        spec=model_file,
        n=n,
        draws=draws,
        tune=tune,
        chains=chains,
        sampler=sampler,
        seed=seed,
        out=out,
        workers=workers,
        scheduler=scheduler,
    )

    if json:
        content = {
            "replications": len(study.ranks),
            "flagged": study.flagged.sum(),
            "coverage": study.coverage().to_dict("index"),
        }
        print_json(content)
    else:
        print(study.summary())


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
    strategy: arguments.Strategy = "thorough",
    search_every: arguments.SearchEvery = 50,
    seed: arguments.Seed = 0,
    workers: arguments.Workers = None,
    scheduler: arguments.Scheduler = None,
    reading: ReadingOptions,
) -> None:
    """Compare one-day volatility forecasts of DDMS and GARCH models: the paper's section 5.

    By default it forecasts the last 35% of the days, as far as there are measures for them.
    Without --intraday or --proxy it scores against squared returns. Run the same command again to
    resume after an interruption. The exit status is 1 if a forecast is missing.
    """
    # The study takes returns or prices, and not both.
    y = None
    price_levels = None
    if prices is None or reading.kind not in (None, "prices"):
        y = reading.read_returns(prices)
    elif reading.units:
        raise BadParameter("--units applies to returns; add --kind returns.")
    else:
        price_levels = dd.read_prices(prices, **given_options(reading, without=["kind"]))
    measures = proxy_options.read_measures(reading.timezone)
    start, end = span.bounds(price_levels if y is None else y)

    study = dd.empirical_study(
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
    seed: arguments.Seed = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep results here, and resume from them.")
    ] = None,
    workers: arguments.Workers = None,
    scheduler: arguments.Scheduler = None,
    reading: ReadingOptions,
) -> None:
    """Forecast several indices one day ahead, beside GJR-GARCH and HAR.

    Each model is also run with or without durations, and with one regime, to show what those add.
    """
    from ddms_bayes.studies.indices import index_study

    for paths in (files, model):
        if len({path.stem for path in paths}) < len(paths):
            raise BadParameter("each data file, and each model file, needs a name of its own.")
    model_files = {path.stem: dd.ModelFile.read(path) for path in model}

    series = {}
    for path in files:
        y = reading.read_returns(path)
        read_column = column_reader(path, reading, y)
        series[path.stem] = (y, read_column("rv"))

    summary = index_study(series, model_files, out, seed=seed, workers=workers, scheduler=scheduler)
    print(summary)


@with_option_groups
def recessions(
    file: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="The columns vintage, the period, and each indicator's level; or the period, and "
            "a column for each vintage of one indicator. Without vintages, the windows expand "
            "through the one table.",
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
    trend_years: Annotated[
        int, Option(metavar="YEARS", help="Measure growth from its median over this many years.")
    ] = 10,
    verdict: Annotated[bool, Option(help="Judge whether duration matters, at the end.")] = True,
    seed: arguments.Seed = 0,
    out: Annotated[Path | None, out_option("each period's probabilities")] = None,
    reading: ReadingOptions,
) -> None:
    """Replay the vintages of some indicators, and score the probabilities of recession.

    Each period uses only the first vintage that has most of its indicators. The model is estimated
    again every year, and is also run with tau = 1.
    """
    from ddms_bayes.data.readers.cycles import read_chronology, read_releases, read_vintages
    from ddms_bayes.studies.recessions import recession_study

    if reading.kind not in (None, "prices") or reading.units or reading.composite is False:
        raise BadParameter("FILE holds levels, so leave out --kind, --units and --no-composite.")
    record, summary = recession_study(
        read_vintages(file, reading.reader_options()),
        read_chronology(reference, reading.dayfirst),
        dd.ModelFile.read(model),
        releases=None if published is None else read_releases(published),
        start=start,
        end=end,
        trend_years=trend_years,
        verdict=verdict,
        seed=seed,
    )
    print(summary)
    if out:
        dd.save_table(record, out)
