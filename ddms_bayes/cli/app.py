"""The list of commands, and what happens when one fails."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from ddms_bayes import __version__
from ddms_bayes.cli.backtest import backtest
from ddms_bayes.cli.compare import compare
from ddms_bayes.cli.fit import fit
from ddms_bayes.cli.forecast import forecast
from ddms_bayes.cli.sample import sample
from ddms_bayes.cli.simulate import simulate
from ddms_bayes.cli.study_calibration import calibration
from ddms_bayes.cli.study_empirical import empirical
from ddms_bayes.cli.study_indices import indices
from ddms_bayes.cli.study_monte_carlo import bull_bear, volatility
from ddms_bayes.errors import DDMSError
from ddms_bayes.support.interrupts import interruptible

INTERRUPTED = 130

_SETTINGS: dict[str, Any] = {
    "no_args_is_help": True,
    "add_completion": False,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": None,
    "context_settings": {"help_option_names": ["-h", "--help"], "max_content_width": 100},
}
app = typer.Typer(**_SETTINGS)
study = typer.Typer(help="Run the paper's experiments, or your own designs.", **_SETTINGS)

app.command()(fit)
app.command(short_help="Forecast the variance, the regimes and the tail risk.")(forecast)
app.command()(sample)
app.command(short_help="Compare models, and combine their forecasts.")(compare)
app.command()(backtest)
app.command(short_help="Draw a series from a model, as CSV.")(simulate)
study.command(short_help="Volatility forecasts of real returns (section 5).")(empirical)
app.add_typer(study, name="study")
study.command(short_help="Regime probabilities, by simulation (section 4.1).")(bull_bear)
study.command(short_help="Variance forecasts, by simulation (section 4.2).")(volatility)
study.command(short_help="The coverage of credible intervals, by simulation.")(calibration)
study.command(short_help="Forecasts of several indices, beside GJR and HAR.")(indices)


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _ddms(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Duration-dependent Markov-switching models with the Aranda-Ordaz link."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. A user's mistake exits with status 2 and Ctrl-C with 130; no traceback."""
    if arguments is None:
        # The process is the command's own, not a caller's.
        os.environ.setdefault("MPLBACKEND", "Agg")
        # Imports and compilation make millions of lasting objects; sweeping them takes seconds.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Some consoles have no λ.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with interruptible(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(args=arguments, prog_name="ddms")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except (DDMSError, OSError, MemoryError) as error:
        print(f"Error: {str(error) or 'out of memory.'}", file=sys.stderr)
        sys.exit(2)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
