"""``ddms backtest``."""

import re
from dataclasses import dataclass
from functools import partial
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import BadParameter, Exit, Option

from ddms_bayes.cli.arguments import (
    File,
    Json,
    Plot,
    Reading,
    Save,
    Scheduler,
    Seed,
    Strategy,
    Workers,
    grouped,
    image,
    writable,
)
from ddms_bayes.cli.covariates import Additions, column_reader, tables_for
from ddms_bayes.cli.printing import FAILED, print_json
from ddms_bayes.errors import DataError, notice

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_MODELS = ["aranda-ordaz:5", "logit:5", "garch"]
_DDMS = re.compile(r"(aranda-ordaz|ao|logit|cloglog)(?:[:-](\d+))?(?:[:-](t|skew-t))?")
_RIVAL = re.compile(r"(garch|gjr|har)(?:[:-](normal|t|skew-t))?")

SearchEvery = Annotated[
    int,
    Option(
        help="The periods between searches from scratch. Estimations in between start from the "
        "previous estimates."
    ),
]


@dataclass(frozen=True)
class Span:
    """Which observations to forecast."""

    start: Annotated[
        str | None,
        Option(help="The first period to forecast: a date, a row number, or -N for the last N."),
    ] = None
    end: Annotated[str | None, Option(help="The last period to forecast.")] = None

    def options(self, y: "pd.Series") -> dict[str, Any]:
        """Return ``start`` and ``end``. Where ``y`` has dates, 2018 is a year."""
        from ddms_bayes.data.axis import TimeAxis

        number = r"-\d+" if TimeAxis(y.index).dated else r"-?\d+"
        given = {name: text for name, text in vars(self).items() if text is not None}
        return {k: int(text) if re.fullmatch(number, text) else text for k, text in given.items()}


@dataclass(frozen=True)
class Proxies:
    """Where the measures of variance come from."""

    intraday: Annotated[
        str | None,
        Option(metavar="FILE", help="Intraday prices, whose realized variance scores the models."),
    ] = None
    session: Annotated[
        str | None, Option(help="The trading hours, for --intraday.  [default: 09:30-16:00]")
    ] = None
    stamp: Annotated[
        Literal["auto", "start", "end"],
        Option(help="Whether an intraday row's time is the start or the end of its interval."),
    ] = "auto"
    proxy: Annotated[
        str | None,
        Option(metavar="FILE", help="Daily variances of your own, to score the models against."),
    ] = None
    ohlc: Annotated[
        str | None,
        Option(metavar="FILE", help="Daily open, high, low and close, to score by their range."),
    ] = None
    measure: Annotated[
        str | None, Option(help="Score against this realized measure alone, such as BV.")
    ] = None
    proxy_option: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="How to read the bars or variances, as in units=percent."),
    ] = None

    def read(self, timezone: str | None) -> "pd.DataFrame | None":
        """Return the measures, or None if no file was given."""
        from ddms_bayes.data.readers import read_intraday, read_measures
        from ddms_bayes.data.readers.ohlc import read_ohlc
        from ddms_bayes.evaluation.measures.ranges import range_variance
        from ddms_bayes.evaluation.measures.realized import realized_measures
        from ddms_bayes.support.options import check_choice

        given = [f"--{k}" for k in ("intraday", "proxy", "ohlc") if getattr(self, k) is not None]
        if len(given) > 1:
            raise BadParameter(f"give {given[0]} or {given[1]}, not both.")
        if self.intraday is not None:
            hours: dict[str, Any] = {}
            if self.session is not None:
                hours["session"] = self.session.partition("-")[::2]
            bars = self._open(read_intraday, self.intraday, timezone)
            measures = realized_measures(bars, stamp=self.stamp, **hours)
        elif self.proxy is not None:
            measures = self._open(read_measures, self.proxy, timezone)
        elif self.ohlc is not None:
            measures = range_variance(self._open(read_ohlc, self.ohlc, timezone)).to_frame()
        elif self == Proxies():
            return None
        else:
            raise BadParameter("options for the measures need --intraday, --proxy or --ohlc.")
        if self.measure is not None:
            check_choice("--measure", self.measure, list(measures))
            measures = measures[[self.measure]]
        return measures

    def _open(self, reader: Any, file: str, timezone: str | None) -> "pd.DataFrame":
        from ddms_bayes.support.options import check_choice, check_keys

        pairs = (text.partition("=") for text in self.proxy_option or [])
        options: dict[str, Any] = {key.replace("-", "_"): value for key, _, value in pairs}
        check_keys("--proxy-option", options, list(signature(reader).parameters)[1:])
        if "dayfirst" in options:
            check_choice("dayfirst", options["dayfirst"].lower(), ("true", "false"))
            options["dayfirst"] = options["dayfirst"].lower() == "true"
        try:
            return reader(file, **{"timezone": timezone} | options)
        except DataError as error:
            if "(--" not in str(error):
                raise
            # The reader names the flags of the returns' file.
            raise DataError(f"{error} For this file, write --proxy-option KEY=VALUE.") from None


@grouped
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
    additions: Additions,
    span: Span,
    horizon: Annotated[int, Option(help="How many periods ahead to forecast.")] = 1,
    window: Annotated[
        int | None, Option(help="The length of a rolling window. By default it expands.")
    ] = None,
    refit_every: Annotated[int, Option(help="The periods between estimations.")] = 1,
    search_every: SearchEvery = 50,
    level: Annotated[
        list[float] | None, Option(help="A tail probability for the VaR.  [default: 0.01, 0.05]")
    ] = None,
    proxies: Proxies,
    strategy: Strategy = "thorough",
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Keep finished work here, and resume from it.")
    ] = None,
    json: Json = False,
    out: Annotated[
        Path | None, Option(callback=writable, help="Write the variance forecasts to this CSV.")
    ] = None,
    plot: Plot = None,
    plot_exceptions: Annotated[
        Path | None,
        Option(callback=image, help="Plot returns against their VaR in this image file."),
    ] = None,
    save: Save = None,
    reading: Reading,
) -> None:
    """Forecast out of sample with several models, and compare them.

    By default the last third of the series is forecast, and scored against squared returns.
    har forecasts from the measure that scores the models, from --intraday, --proxy or --ohlc, or
    else from the file's own. The exit status is 1 if a forecast is missing.
    """
    y, measures = reading.returns(file), proxies.read(reading.timezone)
    from ddms_bayes.evaluation.backtesting.run import backtest as run
    from ddms_bayes.evaluation.scoring.proxies import as_proxies
    from ddms_bayes.support.text import to_csv

    proxy = as_proxies(y, None if measures is None else measures.iloc[:, :1]).iloc[:, 0]
    rv = None if measures is None else proxy
    build = partial(
        _model, strategy=strategy, additions=additions, column=column_reader(file, reading, y, rv)
    )
    result = run(
        y,
        _models(model or _DEFAULT_MODELS, average or [], build),
        **span.options(y),
        horizon=horizon,
        window=window,
        refit_every=refit_every,
        search_every=search_every,
        levels=level or (0.01, 0.05),
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
    )
    if save:
        result.save(save)
    if out:
        to_csv(result.forecasts.set_index(result.origins, append=True), out)
    if measures is None:
        notice("No --intraday, --proxy or --ohlc file: scoring against squared returns.")
    # A desk reports the risk of the whole horizon, where the models give it.
    sums = horizon > 1 and result.value_at_risk(result.levels[0], cumulative=True).count().all()
    _print(result, proxy, bool(sums), json)
    if plot or plot_exceptions:
        from ddms_bayes.plots.canvas import save_figure

        if plot:
            save_figure(result.plot_forecasts(proxy), plot)
        if plot_exceptions:
            save_figure(result.plot_exceptions(result.levels[0], cumulative=sums), plot_exceptions)
    if result.forecasts.isna().any(axis=None):
        raise Exit(FAILED)


def _print(result: Any, proxy: "pd.Series", cumulative: bool, json: bool) -> None:
    summary = result.summary(proxy)
    risks = {f"{p:g}": result.risk_summary(p, cumulative=cumulative) for p in result.levels}
    if json:
        content = {"n": len(result.forecasts), "horizon": result.horizon, "proxy": proxy.name}
        content |= {"models": summary.to_dict("index"), "cumulative_risk": cumulative}
        print_json(content | {"risk": {p: table.to_dict("index") for p, table in risks.items()}})
        return
    what = f"the sum of {result.horizon} returns" if cumulative else "single returns"
    what += ", simulated with a fixed seed" if cumulative else ""
    # The tables of risk have the exceptions, unless they are those of sums.
    shown = summary if cumulative else summary.filter(regex="^(?!exceptions_|count_)")
    tables = {f"Mean losses against {proxy.name}": shown}
    tables |= {f"VaR and expected shortfall at {p}, of {what}": table for p, table in risks.items()}
    print(result)
    for title, table in tables.items():
        print(f"\n{title}:\n{table.to_string(float_format='{:.4f}'.format, index_names=False)}")


def _models(texts: list[str], averages: list[str], build: Any) -> dict[str, Any]:
    from ddms_bayes.evaluation.backtesting.lineup import default_name

    names, models = {}, {}
    for text in texts:
        model = build(text)
        names[text] = name = Path(text).stem if text.endswith(".toml") else default_name(model)
        if name in models:
            raise BadParameter(f"two models would be called {name!r}.")
        models[name] = model
    for text in averages:
        members = [names.get(member.strip(), member.strip()) for member in text.split(",")]
        models[f"mean({', '.join(members)})"] = members
    return models


def _daily_variances(column: Any) -> "pd.Series":
    try:
        return column("rv")
    except (BadParameter, DataError):
        raise BadParameter(
            "har needs daily variances. Give --intraday, --proxy or --ohlc."
        ) from None


def _model(text: str, strategy: Any, additions: Additions, column: Any) -> Any:
    import ddms_bayes as dd

    contents = dd.ModelFile.read(text) if text.endswith(".toml") else None
    if choices := _DDMS.fullmatch(text.lower()):
        link, tau, dist = choices.groups()
        named = {"link": "aranda-ordaz" if link == "ao" else link, "dist": dist or "normal"}
        contents = dd.ModelFile.from_dict(named | {"tau": int(tau or 5)})
    if contents:
        contents = additions.added_to(contents)
        return dd.DDMSForecaster.from_file(
            contents, strategy, **tables_for(contents.covariates, column)
        )
    if choices := _RIVAL.fullmatch(text.lower()):
        name, dist = choices.groups()
        data = [_daily_variances(column)] if name == "har" else []
        return getattr(dd, name.upper())(*data, **({"dist": dist} if dist else {}))
    if text.lower().replace("-", "") == "msgarch":
        return dd.MSGARCH()
    raise BadParameter(
        f"{text!r} is not a model. Use garch, gjr, gjr:t, har, msgarch, a FILE.toml, or a link and "
        "a tau such as aranda-ordaz:5, logit:15 or cloglog:5:t."
    )
