"""``ddms forecast``: fit a model or load a result, take in any later data, and forecast."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

import ddms_bayes as dd
from ddms_bayes.cli import arguments
from ddms_bayes.cli.model_options import ModelAdditions, ModelOptions, build_model
from ddms_bayes.cli.option_groups import as_flags, given_options, with_option_groups
from ddms_bayes.cli.output import out_option, print_json, write_figure
from ddms_bayes.cli.reading import ReadingOptions
from ddms_bayes.errors import DataError, FitError, notice

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from ddms_bayes.prediction.result import Result


@with_option_groups
def forecast(
    file: Annotated[
        str | None,
        Argument(
            metavar="FILE",
            help="A saved fit or posterior, or prices or returns to fit first. "
            "By default, the built-in S&P 500.",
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
        str | None,
        Option(
            metavar="FILE",
            help="Later data to take in, without re-estimating. One row will do: it is read as "
            "the fitted data were.",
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
    strategy: arguments.Strategy = "thorough",
    seed: arguments.Seed = 0,
    reading: ReadingOptions,
) -> None:
    """Forecast the mean, variance, regimes, Value-at-Risk and expected shortfall."""
    if revise and update is None:
        raise BadParameter("--revise can only be used with --update.")
    from ddms_bayes.data.origin import origin_of
    from ddms_bayes.support.storage import is_saved_result

    is_saved = file is not None and is_saved_result(file)
    for data_file in [update] if is_saved else [update, file]:
        if save is not None and data_file and Path(data_file).resolve() == save.resolve():
            raise BadParameter(f"--save would write over the data in {data_file}.")

    if file is not None and is_saved:
        result = _load_result(file, model_options, additions)
    else:
        model = build_model(file, model_options, additions, reading)
        result = model.fit(seed=seed, strategy=strategy)
    # A posterior has no such attribute.
    if failure := getattr(result, "failure", None):
        raise FitError(f"There is no forecast, as the fit failed: {failure}.")

    if update is not None:
        if reading.composite and not origin_of(result.y).is_composite:
            raise BadParameter("the result is not of a composite, so leave out --composite.")
        result = result.update(reading.later_file(update), revise=revise)

    horizon, covariates = _covariates_ahead(result, horizon, hold_covariates)
    forecasts = result.forecast(
        horizon,
        levels=level or arguments.DEFAULT_LEVELS,
        seed=seed,
        exog=covariates.get("exog"),
        exog_tvtp=covariates.get("exog_tvtp"),
        exog_scale=covariates.get("exog_scale"),
    )

    # A run that fails or is stopped before this leaves the saved result as it was.
    if save:
        result.save(save)

    if json:
        rows = forecasts.reset_index().to_dict("records")
        print_json({"forecasts": rows, "regime_names": result.regime_names, **forecasts.attrs})
    else:
        _print_forecasts(forecasts, result, horizon)
    if out:
        dd.save_table(forecasts, out)
    if plot:
        from ddms_bayes.plots.forecast import plot_forecast

        # The level of the bands is the default of `Posterior.forecast`.
        write_figure(plot_forecast(forecasts, result.y, 0.9, result.regime_names), plot)


def _load_result(file: str, model_options: ModelOptions, additions: ModelAdditions) -> "Result":
    unused = given_options(model_options) | given_options(additions)
    if unused:
        raise BadParameter(f"{file} is a saved result, so {as_flags(unused)} cannot apply.")
    from ddms_bayes.prediction.result import Result

    result = dd.load(file)
    if not isinstance(result, Result):
        raise BadParameter(
            f"{file} holds a {type(result).__name__.lower()}. Forecasts need a fit, its average "
            "over tau or a posterior. For a stack's, use ddms compare."
        )
    return result


def _covariates_ahead(
    result: "Result", asked: int | None, hold: bool
) -> tuple[int, dict[str, "pd.DataFrame | np.ndarray"]]:
    """Return the horizon, and the covariates carried that far from the series behind them.

    A horizon that was ``asked`` for may not pass the last known covariate.
    """
    from ddms_bayes.data.future import lags_ahead
    from ddms_bayes.data.lags import are_lags
    from ddms_bayes.data.observations import Data

    # Two weeks of trading days, as in the library.
    horizon = asked or 10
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
        ahead = lags_ahead(data, name, horizon)
        tables[name] = ahead.held() if hold else ahead

    shortest = min(tables.values(), key=lambda table: table.periods_known, default=None)
    if shortest is not None and shortest.periods_known < horizon:
        horizon = shortest.periods_known
        if asked is not None or horizon == 0:
            shorter = f"use --horizon {horizon}, or " if horizon else ""
            raise DataError(
                f"{shortest.describe_limit()}. Add its later values to the file, {shorter}keep it "
                "at its last value with --hold-covariates."
            )
        notice(f"{shortest.describe_limit()}. To go further, give --hold-covariates.")
    return horizon, {name: table.rows(horizon) for name, table in tables.items()}


def _print_forecasts(forecasts: "pd.DataFrame", result: "Result", horizon: int) -> None:
    """Print up to three tables: single periods, the risk of sums, and credible bands."""
    from ddms_bayes.support.formatting import describe_label

    origin = describe_label(forecasts["origin"].iloc[0])
    print(f"Forecasts made at {origin}, from {result.spec}")
    print(f"VaR and ES are losses, in the units of {result.y.name or 'the series'}.")
    if result.regime_names:
        meanings = [f"regime_{s} is {name}" for s, name in enumerate(result.regime_names)]
        print(f"Of the probabilities, {', '.join(meanings)}.")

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
