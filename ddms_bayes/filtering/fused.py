"""Many evaluations in one call: a program's tables, the filter, and the way back to the inputs.

Python between these steps would cost a quarter of the time, and keep threads waiting on each other.
"""

import math

import numpy as np

from ddms_bayes.compiling import interpreter
from ddms_bayes.compiling.jit import kernel
from ddms_bayes.compiling.simd import WIDTH, add_to, aligned_zeros, load
from ddms_bayes.compiling.workspace import Workspace
from ddms_bayes.filtering import scaled
from ddms_bayes.filtering.chain import Chain

# The columns of a result.
VALUE = 0
GROWTH = 1
GRADIENT = 2  # This and all the rest.

# Those of `evaluate` that are the same from call to call. It writes to them, so two threads cannot
# use one set at once.
type Arguments = tuple[np.ndarray | int | bool, ...]


def new_arguments(workspace: Workspace, chain: Chain, observed: np.ndarray) -> Arguments:
    """Return the arguments of `evaluate` after ``result``, for a `Likelihood`'s program.

    ``observed``, (n,) or (lanes, n), is 1 in the periods that give a term.
    """
    program = workspace.program
    column_length = workspace.column_length
    initial, edge, offset, weight, value, common, added = program.outputs
    n_states = len(initial.indices)

    # The filter finds a column by where it begins, in all the columns laid end to end.
    state_addresses = np.empty((scaled.N_STATE_ROWS, n_states), np.int64)
    state_addresses[scaled.INITIAL] = initial.indices
    state_addresses[scaled.OFFSET] = offset.indices
    state_addresses[scaled.WEIGHT] = weight.indices
    state_addresses[scaled.VALUE] = value.indices[0] * column_length
    edge_addresses = edge.indices[0] * (column_length if edge.varies else 1)
    # Run as Python it is quick enough here, and compiling it would take a second.
    addresses = scaled.locate_inputs.py_func(state_addresses, *chain, edge_addresses)

    series = workspace.new_columns(scaled.N_SERIES)
    by_lane = np.broadcast_to(observed, (workspace.lanes, workspace.n_periods))
    series[scaled.OBSERVED, : by_lane.size] = by_lane.T.ravel()
    series[scaled.TOTAL] = 1.0
    tables_shape = (2, column_length // WIDTH - 1, n_states, WIDTH)
    tables = aligned_zeros(math.prod(tables_shape)).reshape(tables_shape)

    return (
        program.invariant_code,
        program.varying_code,
        program.replay_code,
        program.backward_code,
        program.inputs.start,
        int(added.indices),
        common.indices.item() if common.varies else -1,
        workspace.lanes,
        workspace.n_periods,
        addresses,
        edge.varies,
        workspace.memory,
        workspace.columns,
        workspace.adjoints,
        workspace.column_adjoints,
        series,
        tables,
    )


@kernel(nogil=True)
def evaluate(
    points: np.ndarray,
    with_gradient: bool,
    result: np.ndarray,
    invariant_code: np.ndarray,
    varying_code: np.ndarray,
    replay_code: np.ndarray,
    backward_code: np.ndarray,
    input_address: int,
    added_address: int,
    common_column: int,
    lanes: int,
    n_periods: int,
    addresses: np.ndarray,
    edges_vary: bool,
    memory: np.ndarray,
    columns: np.ndarray,
    adjoints: np.ndarray,
    column_adjoints: np.ndarray,
    series: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Fill a row of ``result`` with the value, the growth and the gradient at each point.

    ``points`` is (points, size). ``result`` is zeros, with 2 + size columns, and with rows for the
    points and for any lanes that are left over. The other arguments are from `new_arguments`.

    Memory has the point at ``input_address``, and the term that is added to the log-likelihood at
    ``added_address``. ``common_column`` has `Tables.common`, and is -1 in a model without that.
    """
    n_points, size = points.shape
    column_length = columns.shape[1]
    # ``lane & lane_mask`` is the point that a lane serves: its own, or the only one.
    lane_mask = lanes - 1

    for first in range(0, n_points, lanes):
        # From the points to the filter's tables.
        for lane in range(WIDTH):
            point = first + (lane & lane_mask)
            # The last point fills any lanes that are left over.
            point = point if point < n_points else n_points - 1
            for k in range(size):
                memory[input_address + WIDTH * k + lane] = points[point, k]
        interpreter.forward(invariant_code, varying_code, memory, columns, lanes)

        # From the tables to the log-likelihood, and back to their adjoints.
        filter_result = scaled.forward_backward(
            lanes=lanes,
            n_periods=n_periods,
            addresses=addresses,
            edges_vary=edges_vary,
            memory=memory,
            columns=columns.ravel(),
            adjoints=adjoints,
            column_adjoints=column_adjoints.ravel(),
            series=series,
            tables=tables,
            with_gradient=with_gradient,
        )

        # What all states share does not change their probabilities, so it bypasses the filter.
        if common_column >= 0:
            for entry in range(0, column_length, WIDTH):
                is_observed = load(series, scaled.OBSERVED * column_length + entry)
                index = common_column * column_length + entry
                add_to(filter_result, scaled.LOGLIK_ROW * WIDTH, is_observed * load(columns, index))
                if with_gradient:
                    add_to(column_adjoints, index, is_observed)

        for lane in range(lanes):
            result[first + lane, VALUE] = memory[added_address + lane]
            result[first + lane, GROWTH] = filter_result[scaled.GROWTH_ROW, lane]

        # From the adjoints of the tables and of the added term to those of the points.
        if with_gradient:
            for lane in range(lanes):
                adjoints[added_address + lane] += 1.0
            interpreter.backward(
                invariant_code,
                replay_code,
                backward_code,
                memory,
                columns,
                adjoints,
                column_adjoints,
                lanes,
            )

        # With one point, the eight lanes hold shares of its result.
        for lane in range(WIDTH):
            point = first + (lane & lane_mask)
            result[point, VALUE] += filter_result[scaled.LOGLIK_ROW, lane]
            for k in range(size):
                address = input_address + WIDTH * k + lane
                result[point, GRADIENT + k] += adjoints[address]
                adjoints[address] = 0.0
