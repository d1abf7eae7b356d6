"""The list of commands, and what happens when one fails."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from ddms_bayes import __version__
from ddms_bayes.cli import study
from ddms_bayes.cli.backtest import backtest
from ddms_bayes.cli.compare import compare
from ddms_bayes.cli.composite import composite
from ddms_bayes.cli.fit import fit
from ddms_bayes.cli.forecast import forecast
from ddms_bayes.cli.models import models
from ddms_bayes.cli.sample import sample
from ddms_bayes.cli.simulate import simulate
from ddms_bayes.errors import DDMSError
from ddms_bayes.support.interrupts import interruptible


def _command_group(help_text: str) -> typer.Typer:
    """Return an empty list of commands, with plain help and plain tracebacks."""
    return typer.Typer(
        help=help_text,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


# A command takes its function's name: `ddms fit` calls `fit`, in fit.py.
app = _command_group("Duration-dependent Markov-switching models with the Aranda-Ordaz link.")
app.command()(fit)
app.command(short_help="Forecast the variance, the regimes and the tail risk.")(forecast)
app.command()(sample)
app.command(short_help="Compare models, and combine their forecasts.")(compare)
app.command()(backtest)
app.command(short_help="Draw a series from a model, as CSV.")(simulate)
app.command(short_help="Make one growth series from several indicators.")(composite)
app.command(short_help="List the installed models, or print one.")(models)

studies = _command_group("Run the paper's experiments, or your own designs.")
studies.command(short_help="Volatility forecasts of real returns (section 5).")(study.empirical)
studies.command(short_help="Regime probabilities, by simulation (section 4.1).")(study.bull_bear)
studies.command(short_help="Variance forecasts, by simulation (section 4.2).")(study.volatility)
studies.command(short_help="The coverage of credible intervals, by simulation.")(study.calibration)
studies.command(short_help="Forecasts of several indices, beside GJR and HAR.")(study.indices)
studies.command(short_help="Recession probabilities in real time, from vintages.")(study.recessions)
studies.command(short_help="How often duration is said to matter, by simulation.")(study.verdict)
studies.command(short_help="The estimate of tau, by simulation.")(study.tau)
app.add_typer(studies, name="study")


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options_before_a_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Declare ``ddms --version``, whose callback does the work."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. A user's mistake exits with status 2 and Ctrl-C with 130; no traceback."""
    if arguments is None:
        # It was started from a shell, and not by a Python caller whose process this is.
        os.environ.setdefault("MPLBACKEND", "Agg")
        # Imports and compilation make millions of lasting objects, and sweeping them for garbage
        # takes seconds. So the collector waits for far more new objects than by default.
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
        sys.exit(130)  # The shell's convention: 128 plus the number of SIGINT.
    except (DDMSError, OSError, MemoryError) as error:
        # A MemoryError may have no message.
        message = str(error) or "out of memory."
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2)  # As Typer does for a wrong flag.


def _show_warning(message: Warning | str, *details: object, **named_details: object) -> None:
    """Print a warning without the file and the line that Python would add."""
    print(f"Warning: {message}", file=sys.stderr)
