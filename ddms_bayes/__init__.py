"""Duration-dependent Markov-switching models with the Aranda-Ordaz link.

Names are imported on first use, so that the command starts without loading PyMC.
"""

import logging
import sys
from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# The public interface: each name, and the module that holds it.
_EXPORTS = {
    "DDMS": "model",
    "Spec": "specification.spec",
    "Link": "specification.links",
    "Search": "specification.search",
    "ModelFile": "specification.model_file",
    "DDMSDistribution": "pymc_model.distribution",
    "Fit": "results.fit",
    "simulate": "simulation",
    "load": "loading",
    "plot_link": "plots.link",
    "read_returns": "data.readers",
    "read_prices": "data.readers",
    "read_intraday": "data.readers",
    "read_measures": "data.readers",
    "read_ohlc": "data.readers.ohlc",
    "Posterior": "results.posterior",
    "compare": "results.compare",
    "compare_future": "selection",
    "compare_tau": "selection",
    "Stack": "results.stacking",
    "calibration_study": "studies.calibration",
    "backtest": "evaluation.backtest",
    "Backtest": "evaluation.backtest_result",
    "DDMSForecaster": "evaluation.ddms",
    "GARCH": "evaluation.rivals.garch",
    "GJR": "evaluation.rivals.garch",
    "MSGARCH": "evaluation.rivals.msgarch",
    "HAR": "evaluation.rivals.har",
    "har_terms": "evaluation.rivals.har",
    "range_variance": "evaluation.ranges",
    "realized_measures": "evaluation.realized",
    "loss": "evaluation.losses",
    "quantile_loss": "evaluation.risk",
    "fz0_loss": "evaluation.risk",
    "dmw_test": "evaluation.accuracy",
    "fluctuation_test": "evaluation.accuracy",
    "model_confidence_set": "evaluation.accuracy",
    "coverage_test": "evaluation.coverage",
    "describe": "evaluation.descriptive",
    "Estimate": "evaluation.forecaster",
    "Prediction": "evaluation.forecaster",
    "Covariate": "evaluation.covariates",
    "bull_bear_study": "studies.monte_carlo",
    "volatility_study": "studies.monte_carlo",
    "empirical_study": "studies.empirical",
    "EmpiricalStudy": "studies.empirical",
    "DDMSError": "errors",
    "DataError": "errors",
    "SpecError": "errors",
    "ParameterError": "errors",
    "LimitError": "errors",
    "StorageError": "errors",
    "FitError": "errors",
    "DDMSWarning": "errors",
    "DataWarning": "errors",
    "ConvergenceWarning": "errors",
    "SamplingWarning": "errors",
}
__all__ = [*_EXPORTS, "datasets"]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module(f"{__name__}.datasets")
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)


class _Notices(logging.Handler):
    """Prints notices to standard error as it is now, which notebooks and tests replace."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


_logger = logging.getLogger(__name__)
_logger.addHandler(_Notices())
if _logger.level == logging.NOTSET:
    _logger.setLevel(logging.INFO)
