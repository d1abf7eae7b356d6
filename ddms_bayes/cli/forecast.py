"""``ddms forecast``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from ddms_bayes.cli.arguments import (
    Choices,
    Json,
    Plot,
    Reading,
    Seed,
    Strategy,
    flags,
    grouped,
    writable,
)
from ddms_bayes.cli.covariates import Additions, column_reader, model_of, tables_for
from ddms_bayes.cli.printing import print_json
from ddms_bayes.errors import DataError, FitError, quietly


@grouped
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
    out: Annotated[Path | None, Option(callback=writable, help="Write the table as CSV.")] = None,
    hold_covariates: Annotated[
        bool,
        Option("--hold-covariates", help="Keep covariates at their last known values further on."),
    ] = False,
    plot: Plot = None,
    choices: Choices,
    additions: Additions,
    strategy: Strategy = "thorough",
    seed: Seed = 0,
    reading: Reading,
) -> None:
    """Forecast the mean, variance, regimes, Value-at-Risk and expected shortfall."""
    if revise and update is None:
        raise BadParameter("--revise can only be used with --update.")
    result = _result(file, choices, additions, reading, strategy, seed)
    if failure := getattr(result, "failure", None):
        raise FitError(f"There is no forecast, as the fit failed: {failure}.")
    result, future = _brought_up(result, file, update, reading, revise, horizon)
    future = {name: rows.ffill() for name, rows in future.items()} if hold_covariates else future
    _require_known(future, result.y, horizon)
    table = result.forecast(horizon, seed=seed, **future, **{"levels": level} if level else {})
    if json:
        print_json({"forecasts": table.reset_index().to_dict("records")} | table.attrs)
    else:
        from ddms_bayes.support.summary import describe_label, format_table

        print(f"Forecasts made at {describe_label(table['origin'].iloc[0])}, from {result.spec}")
        print(f"VaR and ES are losses, in the units of {result.y.name or 'the series'}.")
        shown = table.drop(columns="origin").reset_index().set_index(["horizon", "target"])
        is_band = shown.columns.str.endswith(("_lower", "_upper"))
        of_sums = shown.columns.str.match("cumulative_(VaR|ES)")
        print(format_table(shown.loc[:, ~is_band & ~of_sums]).reset_index().to_string(index=False))
        if horizon > 1:
            paths = table.attrs["paths"]
            print(f"\nRisk of the sum up to each period, from {paths:,} simulated paths")
            print(format_table(shown.loc[:, of_sums]).reset_index().to_string(index=False))
        if is_band.any():
            bands = shown.loc[:, is_band].filter(regex="^(mean|variance|regime_1)")
            print("\n90% credible bands; --json and --out have them all")
            print(format_table(bands).reset_index().to_string(index=False))
    if out:
        from ddms_bayes.support.text import to_csv

        to_csv(table, out)
    if plot:
        from ddms_bayes.plots.canvas import save_figure
        from ddms_bayes.plots.forecast import plot_forecast

        save_figure(plot_forecast(table, result.y, 0.9), plot)


def _brought_up(
    result: Any, file: str | None, update: str | None, reading: Reading, revise: bool, horizon: int
) -> tuple[Any, dict[str, Any]]:
    """Take in any later data, and return the result with its covariates' rows ahead."""
    from ddms_bayes.data.updating import extend_series
    from ddms_bayes.support.storage import is_saved_result

    new = None if update is None else reading.returns(update)
    tables = {}
    if result.covariates:
        # A saved result has y, but not the columns that its other covariates were lagged from.
        source = update or (None if file and is_saved_result(file) else file)
        # The update below says what it took in.
        with quietly():
            y = result.y if new is None else extend_series(result.y, new, revise=revise)
        described = {name: list(table) for name, table in result.covariates.items()}
        tables = tables_for(described, column_reader(source, reading, y), horizon)
    return result if new is None else result.update(new, revise=revise, **tables), tables


def _require_known(future: dict[str, Any], y: Any, horizon: int) -> None:
    from ddms_bayes.data.matching import match_rows

    for name, rows in future.items():
        ahead = rows.iloc[match_rows(y.index, rows.index, name)[-1] + 1 :].iloc[:horizon]
        known = ahead.notna().cummin().sum()
        if (steps := known.min()) < horizon:
            shorter = f"use --horizon {steps}, or " if steps else ""
            raise DataError(
                f"{known.idxmin()!r} is known only {steps} period(s) ahead. Add its later values "
                f"to the file, {shorter}keep it at its last value with --hold-covariates."
            )


def _result(
    file: str | None,
    choices: Choices,
    additions: Additions,
    reading: Reading,
    strategy: Any,
    seed: int,
) -> Any:
    from ddms_bayes.support.storage import is_saved_result

    if file is None or not is_saved_result(file):
        y, contents = reading.returns(file), additions.added_to(choices.resolve())
        options = {"search": contents.search, "fixed": contents.fixed}
        priors = contents.priors if contents.method == "map" else None
        return model_of(contents, file, reading, y).fit(seed, strategy, priors=priors, **options)
    if unused := choices.options() | {k: x for k, x in vars(additions).items() if x}:
        raise BadParameter(f"{file} is a saved result, so {flags(unused)} cannot apply.")
    from ddms_bayes.evaluation.loading import load

    result = load(file)
    if not hasattr(result, "update"):
        raise BadParameter(f"{file} holds a backtest. Forecasts need a fit or a posterior.")
    return result
