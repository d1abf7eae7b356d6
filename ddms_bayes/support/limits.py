"""Size limits, checked before any memory is taken."""

from ddms_bayes.errors import LimitError, SpecError
from ddms_bayes.support.options import check_integer

# The limits are round numbers, chosen to lie well beyond ordinary use.
MAX_OBSERVATIONS = 2_000_000
MAX_TAU = 1_000
MAX_STATES = 10_000
# The filter holds a few tables of n x 2τ doubles: 0.4 GB each at this limit.
MAX_OBSERVATIONS_TIMES_TAU = 25_000_000
# The same bound for any model. Two regimes with durations up to τ have 2τ extended states.
MAX_OBSERVATIONS_TIMES_STATES = 2 * MAX_OBSERVATIONS_TIMES_TAU
# A panel's observations count together against the limits above.
MAX_SERIES = 2_000
# A step of the search solves a dense system, whose cost is cubic in the parameters.
MAX_PANEL_PARAMETERS = 500
MAX_HORIZON = 10_000
# A forecast holds some twenty doubles for each path, whatever the model's size: 2 GB at this limit.
MAX_PATHS = 10_000_000
# A simulation returns every period of every path: 0.8 GB at this limit.
MAX_PATHS_TIMES_HORIZON = 100_000_000
MAX_FILE_BYTES = 512 * 2**20


class _OptionLimitError(LimitError, SpecError):
    """An option is past a stated limit. It is also invalid, so either class catches it."""


def check_horizon(horizon: object) -> int:
    """Return a forecast horizon as an int, if it is a whole number within its limit."""
    periods = check_integer("horizon", horizon, 1)
    if periods > MAX_HORIZON:
        raise _OptionLimitError(
            f"horizon = {periods:,} is past the limit of {MAX_HORIZON:,}. Use a shorter horizon."
        )
    return periods


def check_paths(paths: object, minimum: int = 1, periods_kept: int = 1) -> int:
    """Return a number of paths as an int, if so many periods of each are within the limits."""
    count = check_integer("paths", paths, minimum)
    if count > MAX_PATHS:
        raise _OptionLimitError(
            f"paths = {count:,} is past the limit of {MAX_PATHS:,}. Use fewer paths."
        )
    if count * periods_kept > MAX_PATHS_TIMES_HORIZON:
        raise _OptionLimitError(
            f"{count:,} paths times horizon = {periods_kept:,} is past the limit of "
            f"{MAX_PATHS_TIMES_HORIZON:,}. Use fewer paths or a shorter horizon."
        )
    return count


def check_size(n: int, tau: int = 1) -> None:
    """Refuse a number of observations, a τ or a product of the two that is past its limit."""
    if n > MAX_OBSERVATIONS:
        raise LimitError(
            f"{n:,} observations is past the limit of {MAX_OBSERVATIONS:,}. Use a shorter span."
        )
    if tau > MAX_TAU:
        raise LimitError(f"tau = {tau:,} is past the limit of {MAX_TAU:,}. Use a smaller tau.")
    if n * tau > MAX_OBSERVATIONS_TIMES_TAU:
        raise LimitError(
            f"{n:,} observations times tau = {tau:,} is past the limit of "
            f"{MAX_OBSERVATIONS_TIMES_TAU:,}. Use a shorter span or a smaller tau."
        )


def check_states(states: int, n: int = 1) -> None:
    """Refuse a number of extended states that is past its limit, by itself or for n periods."""
    advice = "Use a smaller tau, fewer regimes or a lower order"
    if states > MAX_STATES:
        raise LimitError(f"The model has more than {MAX_STATES:,} extended states. {advice}.")
    if n * states > MAX_OBSERVATIONS_TIMES_STATES:
        raise LimitError(
            f"{n:,} observations times {states:,} extended states is past the limit of "
            f"{MAX_OBSERVATIONS_TIMES_STATES:,}. {advice}, or a shorter span."
        )


def check_panel(n_series: int, n_parameters: int = 0) -> None:
    """Refuse a panel with more series, or more parameters, than the limits."""
    if n_series > MAX_SERIES:
        raise LimitError(
            f"{n_series:,} series is past the limit of {MAX_SERIES:,}. Use fewer, and check that "
            "each column is a series and each row a period."
        )
    if n_parameters > MAX_PANEL_PARAMETERS:
        raise LimitError(
            f"{n_series:,} series with parameters of their own have {n_parameters:,} in all, which "
            f"is past the limit of {MAX_PANEL_PARAMETERS:,}. Share more, or use fewer series."
        )
