"""``ddms forecast``: fit a model or load a result, take in any later data, and forecast."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from ddms_bayes.cli.arguments import DEFAULT_LEVELS, Json, Plot, Save, Seed, Strategy
from ddms_bayes.cli.model_options import ModelAdditions, ModelOptions, build_model
from ddms_bayes.cli.option_groups import as_flags, given_options, with_option_groups
from ddms_bayes.cli.output import out_option, print_json, write_figure, write_table
from ddms_bayes.cli.reading import ReadingOptions
from ddms_bayes.errors import DataError, FitError, notice

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.bayes.posterior import Posterior
    from ddms_bayes.data.lagged_rows import TableAhead
    from ddms_bayes.mle.fit import Fit

# The probability within a posterior's credible bands: the default of `Posterior.forecast`.
_BAND_LEVEL = 0.9
# Two weeks of trading days, as in the library.
_DEFAULT_HORIZON = 10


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
    json: Json = False,
    out: Annotated[Path | None, out_option("the table")] = None,
    hold_covariates: Annotated[
        bool,
        Option("--hold-covariates", help="Keep covariates at their last known values further on."),
    ] = False,
    plot: Plot = None,
    save: Save = None,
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

    is_saved = file is not None and is_saved_result(file)
    _refuse_to_overwrite(save, [update] if is_saved else [update, file])
    if file is not None and is_saved:
        result = _load_result(file, model_options, additions)
    else:
        model_file = additions.add_to(model_options.to_model_file())
        y = reading.read_returns(file, model_file.composite)
        model = build_model(model_file, y, file, reading)
        result = model.fit(
            seed=seed,
            strategy=strategy,
            search=model_file.search,
            priors=model_file.priors if model_file.method == "map" else None,
            fixed=model_file.fixed,
        )
    _refuse_failed_fit(result)

    if update is not None:
        result = result.update(reading.later_file(update), revise=revise)

    tables = _covariates_ahead(result, horizon or _DEFAULT_HORIZON, hold_covariates)
    horizon = _known_horizon(list(tables.values()), horizon)
    covariates = {name: table.rows(horizon) for name, table in tables.items()}
    forecasts = result.forecast(
        horizon,
        levels=level or DEFAULT_LEVELS,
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
        write_table(forecasts, out)
    if plot:
        from ddms_bayes.plots.forecast import plot_forecast

        write_figure(plot_forecast(forecasts, result.y, _BAND_LEVEL, result.regime_names), plot)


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


def _refuse_to_overwrite(save: Path | None, data_files: list[str | None]) -> None:
    for data_file in data_files:
        if save is not None and data_file and Path(data_file).resolve() == save.resolve():
            raise BadParameter(f"--save would write over the data in {data_file}.")


def _covariates_ahead(
    result: "Fit | Posterior", horizon: int, hold: bool
) -> dict[str, "TableAhead"]:
    """Carry the result's covariates past its end, from the series that they are lags of."""
    from ddms_bayes.data.lagged_rows import table_ahead
    from ddms_bayes.data.lags import source_names

    tables = {}
    for name, table in result.covariates.items():
        ahead = table_ahead(result.y, table, horizon)
        if ahead is not None:
            tables[name] = ahead.held() if hold else ahead
        elif source_names(table.columns) is None:
            raise DataError(
                f"The result's {name} was not made from columns with lags, such as vix:1, so the "
                f"command cannot continue it. Forecast from Python, with {name}=."
            )
        else:
            raise DataError(
                f"The result does not hold the series behind {', '.join(table.columns)}. Give the "
                "data once with --update FILE; --save then keeps them."
            )
    return tables


def _known_horizon(tables: list["TableAhead"], asked: int | None) -> int:
    """Return the horizon. One that was asked for may not pass the last known covariate."""
    horizon = asked or _DEFAULT_HORIZON
    shortest = min(tables, key=lambda table: table.periods_known, default=None)
    if shortest is None or shortest.periods_known >= horizon:
        return horizon

    steps = shortest.periods_known
    if asked is None and steps > 0:
        notice(f"{shortest.describe_limit()}. To go further, give --hold-covariates.")
        return steps
    shorter = f"use --horizon {steps}, or " if steps else ""
    raise DataError(
        f"{shortest.describe_limit()}. Add its later values to the file, {shorter}keep it at its "
        "last value with --hold-covariates."
    )


def _print_forecasts(forecasts: "pd.DataFrame", result: "Fit | Posterior", horizon: int) -> None:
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
