"""``ddms forecast``: fit a model or load a result, take in any later data, and forecast."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from ddms_bayes.cli.arguments import DEFAULT_LEVELS, Json, Plot, Seed, Strategy
from ddms_bayes.cli.model_options import ModelAdditions, ModelOptions, build_model
from ddms_bayes.cli.option_groups import as_flags, given_options, with_option_groups
from ddms_bayes.cli.output import out_option, print_json, write_figure, write_table
from ddms_bayes.cli.reading import ReadingOptions, column_reader, covariate_tables
from ddms_bayes.errors import DataError, FitError, quietly

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.bayes.posterior import Posterior
    from ddms_bayes.mle.fit import Fit

# The probability within a posterior's credible bands: the default of `Posterior.forecast`.
_BAND_LEVEL = 0.9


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
    horizon: Annotated[int, Option(min=1, help="How many periods ahead to forecast.")] = 10,
    level: Annotated[
        list[float] | None,
        Option(help="A tail probability for VaR and ES; repeat it.  [default: 0.01 and 0.05]"),
    ] = None,
    update: Annotated[
        str | None, Option(metavar="FILE", help="Later data to take in, without re-estimating.")
    ] = None,
    revise: Annotated[
        bool, Option("--revise", help="Let --update replace earlier values that differ.")
    ] = False,
    json: Json = False,
    out: Annotated[Path | None, out_option("the table")] = None,
    hold_covariates: Annotated[
        bool,
        Option("--hold-covariates", help="Keep covariates at their last known values further on."),
    ] = False,
    plot: Plot = None,
    model_options: ModelOptions,
    additions: ModelAdditions,
    strategy: Strategy = "thorough",
    seed: Seed = 0,
    reading: ReadingOptions,
) -> None:
    """Forecast the mean, variance, regimes, Value-at-Risk and expected shortfall."""
    if revise and update is None:
        raise BadParameter("--revise can only be used with --update.")
    from ddms_bayes.support.storage import is_saved_result

    if file is not None and is_saved_result(file):
        result = _load_result(file, model_options, additions)
        # A saved result has y, but not the columns that its other covariates were lagged from.
        covariates_file = update or None
    else:
        y = reading.read_returns(file)
        model_file = additions.add_to(model_options.to_model_file())
        model = build_model(model_file, y, file, reading)
        result = model.fit(
            seed=seed,
            strategy=strategy,
            search=model_file.search,
            priors=model_file.priors if model_file.method == "map" else None,
            fixed=model_file.fixed,
        )
        covariates_file = update or file
    _refuse_failed_fit(result)

    new = None if update is None else reading.read_returns(update)
    covariates = _read_covariates(
        result, covariates_file, reading, new=new, revise=revise, horizon=horizon
    )
    if new is not None:
        result = result.update(new, revise=revise, **covariates)
    if hold_covariates:
        covariates = {name: table.ffill() for name, table in covariates.items()}
    _require_known_covariates(covariates, result.y, horizon)

    forecasts = result.forecast(horizon, levels=level or DEFAULT_LEVELS, seed=seed, **covariates)

    if json:
        print_json({"forecasts": forecasts.reset_index().to_dict("records"), **forecasts.attrs})
    else:
        _print_forecasts(forecasts, result, horizon)
    if out:
        write_table(forecasts, out)
    if plot:
        from ddms_bayes.plots.forecast import plot_forecast

        write_figure(plot_forecast(forecasts, result.y, _BAND_LEVEL), plot)


def _load_result(
    file: str, model_options: ModelOptions, additions: ModelAdditions
) -> "Fit | Posterior":
    unused = given_options(model_options) | given_options(additions)
    if unused:
        raise BadParameter(f"{file} is a saved result, so {as_flags(unused)} cannot apply.")
    from ddms_bayes.evaluation.loading import load

    result = load(file)
    if not hasattr(result, "update"):
        raise BadParameter(f"{file} holds a backtest. Forecasts need a fit or a posterior.")
    return result


def _refuse_failed_fit(result: "Fit | Posterior") -> None:
    # A posterior has no such attribute.
    failure = getattr(result, "failure", None)
    if failure:
        raise FitError(f"There is no forecast, as the fit failed: {failure}.")


def _read_covariates(
    result: "Fit | Posterior",
    file: str | None,
    reading: ReadingOptions,
    *,
    new: "pd.Series | None",
    revise: bool,
    horizon: int,
) -> dict[str, "pd.DataFrame"]:
    """Return the result's covariates, through any ``new`` returns and ``horizon`` rows beyond."""
    from ddms_bayes.data.updating import extend_series

    if not result.covariates:
        return {}

    y = result.y
    if new is not None:
        # Covariates may be lags of y itself. The result's own update will say what it took in.
        with quietly():
            y = extend_series(y, new, revise=revise)

    # The columns' titles, such as "vix:1", say how to make them again.
    descriptions = {name: list(table.columns) for name, table in result.covariates.items()}
    return covariate_tables(descriptions, column_reader(file, reading, y), ahead=horizon)


def _require_known_covariates(
    covariates: dict[str, "pd.DataFrame"], y: "pd.Series", horizon: int
) -> None:
    """Refuse a horizon that is past the last known value of a covariate."""
    from ddms_bayes.data.matching import match_rows

    for name, table in covariates.items():
        origin_row = match_rows(y.index, table.index, name)[-1]
        rows_ahead = table.iloc[origin_row + 1 :].iloc[:horizon]
        # For each column, the number of rows before its first missing value.
        steps_by_column = rows_ahead.notna().cummin().sum()
        steps = steps_by_column.min()
        if steps < horizon:
            shorter = f"use --horizon {steps}, or " if steps else ""
            raise DataError(
                f"{steps_by_column.idxmin()!r} is known only {steps} period(s) ahead. Add its "
                f"later values to the file, {shorter}keep it at its last value with "
                "--hold-covariates."
            )


def _print_forecasts(forecasts: "pd.DataFrame", result: "Fit | Posterior", horizon: int) -> None:
    """Print up to three tables: single periods, the risk of sums, and credible bands."""
    from ddms_bayes.support.formatting import describe_label

    origin = describe_label(forecasts["origin"].iloc[0])
    print(f"Forecasts made at {origin}, from {result.spec}")
    print(f"VaR and ES are losses, in the units of {result.y.name or 'the series'}.")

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
