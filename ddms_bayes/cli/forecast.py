"""``ddms forecast``: fit a model or load a result, take in any later data, and forecast."""

import sys
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

import ddms_bayes as dd
from ddms_bayes.cli import arguments
from ddms_bayes.cli.model_options import ModelAdditions, ModelOptions, build_model
from ddms_bayes.cli.option_groups import as_flags, given_options, with_option_groups
from ddms_bayes.cli.output import out_option, print_json, write_figure
from ddms_bayes.cli.panel import PanelOptions, series_of, update_panel
from ddms_bayes.cli.reading import ReadingOptions
from ddms_bayes.errors import DataError, FitError, notice

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.data.future import LagsAhead
    from ddms_bayes.prediction.result import Result


@with_option_groups
def forecast(
    file: Annotated[
        list[str] | None,
        Argument(
            metavar="[FILE]...",
            help="A saved fit or posterior, or prices or returns to fit first. "
            "Several files need --panel. By default, the built-in S&P 500.",
        ),
    ] = None,
    *,
    horizon: Annotated[
        int | None,
        Option(
            min=1,
            help="How many periods ahead to forecast.  "
            "[default: 10, or as far as the covariates are known]",
        ),
    ] = None,
    level: Annotated[
        list[float] | None,
        Option(help="A tail probability for VaR and ES; repeat it.  [default: 0.01 and 0.05]"),
    ] = None,
    update: Annotated[
        list[str] | None,
        Option(
            metavar="FILE",
            help="Later data to take in, without re-estimating. One row will do: it is read as "
            "the fitted data were. Repeat it for more files. A panel's series are found by name.",
        ),
    ] = None,
    revise: Annotated[
        bool, Option("--revise", help="Let --update replace earlier values that differ.")
    ] = False,
    json: arguments.Json = False,
    out: Annotated[Path | None, out_option("the table")] = None,
    hold_covariates: Annotated[
        bool,
        Option("--hold-covariates", help="Keep covariates at their last known values further on."),
    ] = False,
    plot: arguments.Plot = None,
    save: arguments.Save = None,
    model_options: ModelOptions,
    additions: ModelAdditions,
    pooling: PanelOptions,
    strategy: arguments.Strategy = "thorough",
    seed: arguments.Seed = 0,
    reading: ReadingOptions,
) -> None:
    """Forecast the mean, variance, regimes, Value-at-Risk and expected shortfall."""
    if revise and not update:
        raise BadParameter("--revise can only be used with --update.")
    from ddms_bayes.data.origin import origin_of
    from ddms_bayes.prediction.panel import PanelResult
    from ddms_bayes.support.storage import is_saved_result

    files = file or []
    is_saved = any(map(is_saved_result, files))
    if is_saved and len(files) > 1:
        raise BadParameter("a saved result must be the only FILE. Give later data with --update.")

    if is_saved:
        result = _load_result(files[0], model_options, additions, pooling)
    else:
        model = build_model(files, model_options, additions, reading, pooling)
        result = model.fit(seed=seed, strategy=strategy)
    # A posterior has no such attribute.
    if failure := getattr(result, "failure", None):
        raise FitError(f"There is no forecast, as the fit failed: {failure}.")

    if update and isinstance(result, PanelResult):
        result = update_panel(result, update, reading, revise)
    elif update:
        if reading.composite and not origin_of(result.y).is_composite:
            raise BadParameter("the result is not of a composite, so leave out --composite.")
        for later in update:
            result = result.update(reading.later_file(later), revise=revise)

    horizon, covariates = _covariates_ahead(result, horizon, hold_covariates)
    forecasts = result.forecast(
        horizon,
        levels=level or arguments.DEFAULT_LEVELS,
        seed=seed,
        exog=covariates.get("exog"),
        exog_tvtp=covariates.get("exog_tvtp"),
        exog_scale=covariates.get("exog_scale"),
    )

    series = series_of(result)
    if json:
        rows = forecasts.reset_index().to_dict("records")
        print_json({"forecasts": rows, "regime_names": result.regime_names, **forecasts.attrs})
    else:
        _print_forecasts(forecasts, result, horizon)
    if out:
        dd.save_table(forecasts, out)
    if plot and series:
        from ddms_bayes.plots.forecast import plot_panel_forecast

        write_figure(plot_panel_forecast(forecasts, result.regime_names), plot)
    elif plot:
        from ddms_bayes.plots.forecast import plot_forecast

        # The level of the bands is the default of `Posterior.forecast`.
        write_figure(plot_forecast(forecasts, result.y, 0.9, result.regime_names), plot)

    # This comes last, so that a run that fails or is stopped leaves the saved result as it was.
    if save:
        sys.stdout.flush()
        result.save(save)


def _load_result(
    file: str, model_options: ModelOptions, additions: ModelAdditions, pooling: PanelOptions
) -> "Result":
    unused = given_options(model_options) | given_options(additions)
    unused |= given_options(pooling, without=["panel"])
    if unused:
        raise BadParameter(f"{file} is a saved result, so {as_flags(unused)} cannot apply.")
    from ddms_bayes.prediction.result import Result

    result = dd.load(file)
    if not isinstance(result, Result):
        raise BadParameter(
            f"{file} holds a {type(result).__name__.lower()}. Forecasts need a fit, its average "
            "over tau or a posterior. For a stack's, use ddms compare."
        )
    if pooling.panel and not series_of(result):
        raise BadParameter(f"{file} is the result of one series, so leave out --panel.")
    return result


def _covariates_ahead(
    result: "Result", asked: int | None, hold: bool
) -> tuple[int, dict[str, Any]]:
    """Return the horizon, and the covariates carried that far: a panel's in a dict by series.

    A horizon that was ``asked`` for may not pass the last known covariate.
    """
    # Two weeks of trading days, as in the library.
    horizon = asked or 10
    series = series_of(result)
    tables = {
        (name, key): table.held() if hold else table
        for key, each in (series or {"": result}).items()
        for name, table in _lags_ahead(each, horizon).items()
    }

    shortest = min(tables, key=lambda place: tables[place].periods_known, default=None)
    if shortest is not None and tables[shortest].periods_known < horizon:
        horizon = tables[shortest].periods_known
        limit = tables[shortest].describe_limit()
        if series:
            limit = f"Series {shortest[1]!r}: {limit}"
        if asked is not None or horizon == 0:
            shorter = f"use --horizon {horizon}, or " if horizon else ""
            raise DataError(
                f"{limit}. Add its later values to the file, {shorter}keep it at its last value "
                "with --hold-covariates."
            )
        notice(f"{limit}. To go further, give --hold-covariates.")

    rows: dict[str, dict[Hashable, object]] = {}
    for (name, key), table in tables.items():
        rows.setdefault(name, {})[key] = table.rows(horizon)
    return horizon, rows if series else {name: only[""] for name, only in rows.items()}


def _lags_ahead(result: "Result", horizon: int) -> dict[str, "LagsAhead"]:
    """Return one series' covariates, continued from the series behind them."""
    from ddms_bayes.data.future import lags_ahead
    from ddms_bayes.data.lags import are_lags
    from ddms_bayes.data.observations import Data

    data = Data.of(result.y, result.covariates)
    tables = {}
    for name, columns in data.columns:
        if not are_lags(columns):
            raise DataError(
                f"The result's {name} was not made from columns with lags, such as vix:1, so the "
                f"command cannot continue it. Forecast from Python, with {name}=."
            )
        if name not in data.origin.histories:
            raise DataError(
                f"The result does not hold the series behind {', '.join(columns)}. Give the "
                "data once with --update FILE; --save then keeps them."
            )
        tables[name] = lags_ahead(data, name, horizon)
    return tables


def _print_forecasts(forecasts: "pd.DataFrame", result: "Result", horizon: int) -> None:
    """Print what the forecasts are from, and then their tables: a panel's series by series."""
    from ddms_bayes.support.formatting import describe_label

    series = series_of(result)
    if series:
        print(f"Forecasts of {len(series):,} series, from {result.spec}")
        print("VaR and ES are losses, in each series' own units.")
    else:
        print(
            f"Forecasts made at {describe_label(forecasts['origin'].iloc[0])}, from {result.spec}"
        )
        print(f"VaR and ES are losses, in the units of {result.y.name or 'the series'}.")
    if result.regime_names:
        meanings = [f"regime_{s} is {name}" for s, name in enumerate(result.regime_names)]
        print(f"Of the probabilities, {', '.join(meanings)}.")

    if not series:
        _print_tables(forecasts, horizon)
    for name, each in series.items():
        origin = describe_label(each.y.index[-1])
        heading = f"{name}: made at {origin}, in the units of {each.y.name or 'the series'}"
        print(f"\n{heading}\n{'-' * len(heading)}")
        _print_tables(forecasts.xs(name, level="series"), horizon)


def _print_tables(forecasts: "pd.DataFrame", horizon: int) -> None:
    """Print up to three tables: single periods, the risk of sums, and credible bands."""
    table = forecasts.drop(columns="origin").reset_index().set_index(["horizon", "target"])
    is_band = table.columns.str.endswith(("_lower", "_upper"))
    is_risk_of_sum = table.columns.str.match("cumulative_(VaR|ES)")
    _print_table(table.loc[:, ~is_band & ~is_risk_of_sum])

    if horizon > 1:
        paths = forecasts.attrs["paths"]
        print(f"\nRisk of the sum up to each period, from {paths:,} simulated paths")
        _print_table(table.loc[:, is_risk_of_sum])
    if is_band.any():
        print("\n90% credible bands; --json and --out have them all")
        _print_table(table.loc[:, is_band].filter(regex="^(mean|variance|regime_1)"))


def _print_table(table: "pd.DataFrame") -> None:
    from ddms_bayes.support.formatting import format_table

    print(format_table(table).reset_index().to_string(index=False))
