"""Size limits, checked before any memory is taken."""

from ddms_bayes.errors import LimitError

# The limits are round numbers, chosen to lie well beyond ordinary use.
MAX_OBSERVATIONS = 2_000_000
MAX_TAU = 1_000
MAX_STATES = 10_000
# The filter holds a few tables of n x 2τ doubles: 0.4 GB each at this limit.
MAX_OBSERVATIONS_TIMES_TAU = 25_000_000
# The same bound for any model. Two regimes with durations up to τ have 2τ extended states.
MAX_OBSERVATIONS_TIMES_STATES = 2 * MAX_OBSERVATIONS_TIMES_TAU
MAX_HORIZON = 10_000
MAX_FILE_BYTES = 512 * 2**20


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
