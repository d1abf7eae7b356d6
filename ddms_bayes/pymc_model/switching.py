"""Duration-dependent regimes around any PyMC distributions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import Distribution
from pymc.distributions.shape_utils import convert_dims, convert_shape, convert_size
from pytensor.tensor import TensorLike, TensorVariable

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import SpecError
from ddms_bayes.filtering.op import BACKENDS, Backend
from ddms_bayes.pymc_model.arguments import (
    as_floats,
    check_no_missing_data,
    check_one_for_each_regime,
    has_missing_data,
    is_discrete,
    is_known,
    known_lengths,
    known_shape,
    replaced,
    shapes_broadcast,
    shapes_match,
    stand_ins_for_model,
    value_of,
)
from ddms_bayes.pymc_model.components import Component, Layout, read_components
from ddms_bayes.pymc_model.densities import log_densities_of
from ddms_bayes.pymc_model.fillers import without_fillers
from ddms_bayes.pymc_model.known import check_known, check_possible, read_known
from ddms_bayes.pymc_model.observed import Dims, check_axes_of_tensor, read_observed
from ddms_bayes.pymc_model.switching_chain import SwitchingChain
from ddms_bayes.pymc_model.switching_checks import (
    check_component_shapes,
    check_moves,
    check_observations,
    check_probabilities,
    check_stay_shape,
    check_stay_table,
    warn_of_transition_matrix,
)
from ddms_bayes.pymc_model.switching_variable import SwitchingRV, missing_periods, stay_until_end
from ddms_bayes.support.limits import check_size, check_states
from ddms_bayes.support.options import check_choice, check_integer

type Lengths = tuple[int | TensorVariable, ...]


@dataclass(frozen=True)
class _AlreadyRead:
    """What the variable has read before PyMC calls `RegimeSwitching.dist`, which takes it over.

    So no function of age is called twice.
    """

    layout: Layout
    dists: list[TensorVariable]
    y: TensorVariable | None = None
    labelled: xr.DataArray | None = None


class RegimeSwitching(Distribution):
    """Series whose distribution switches among regimes, which end at a rate that depends on age.

    It is to a hidden semi-Markov chain what ``pm.Mixture`` is to a mixture. The regimes are summed
    out, so NUTS can sample the rest; `regime_probabilities` recovers them. Series are independent,
    each with its own path of regimes, and the log density has one number for each.

    Parameters
    ----------
    comp_dists : list of K components
        One for each regime. It is any of these:

        - A ``.dist()``: continuous, discrete or multivariate. It broadcasts against the data, so
          its parameters may vary with series and time.
        - A list of them, for the variables along the last axis. Those are independent given the
          regime, and may be of any families.
        - A function that returns either, given the regime's age: a whole number from 1 to τ.
    stay : tensor_like, ``(*series, tau, K)``
        P(stay) at durations 1 to τ; the last row holds from then on. See `stay_from_link` and
        `stay_from_spells`. Series may share one table.
    successor : tensor_like, ``(*series, K, K)``, optional
        Where a regime goes when it ends. Rows sum to 1, and the diagonal is 0. By default the
        other regimes have equal chances.
    initial : tensor_like, ``(*series, K)``, optional
        The probabilities of the first regime, which is then at duration 1. By default the chain
        starts from its stationary distribution. An absorbing regime needs ``initial``.
    time_varying : bool
        Whether ``stay`` is ``(*series, time, tau, K)``. Its table t is for the move into period t,
        and the first gives the stationary start.
    observed : array_like, ``(*series, time, *event)``, optional
        A NaN passes unobserved, so pad shorter series at the end with NaN. Under a list of
        families, ``pm.MvNormal`` or ``pm.MvStudentT``, each variable may be missing by itself.
        A component's covariates may hold anything where its variable is missing. If they hold
        NaN, its predictive draws are NaN wherever it is missing.
    known : array_like, ``(*series, time)``, optional
        The regime where it is known, by its number or its name in the model's coord "regime", and
        NaN elsewhere. The density is then the joint one of the values and these labels. Predictive
        draws have paths of their own, which are not held to the labels.
    steps : int, optional
        The number of periods, where ``observed``, ``shape`` or ``dims`` does not give it.
    dtype : str, optional
        By default the components' own, but "float64" where counts have gaps. Pass that to a
        variable of counts that ``pm.observe`` will give gaps.
    backend : {"numba", "scan"}
        The tuned kernel, or the plain ``scan``, which has second derivatives.

    Examples
    --------
    >>> counts = np.array([[2, 0, 1, 9, 12, 8], [11, 7, np.nan, 1, np.nan, np.nan]])
    >>> with pm.Model() as mine:
    ...     rate = pm.LogNormal("rate", np.log([1, 10]), 0.5)
    ...     stay = dd.stay_from_spells([pm.Poisson.dist(2), pm.Poisson.dist(3)], tau=8)
    ...     regimes = [pm.Poisson.dist(rate[0]), pm.Poisson.dist(rate[1])]
    ...     _ = dd.RegimeSwitching("y", comp_dists=regimes, stay=stay, observed=counts)
    >>> [variable.name for variable in mine.free_RVs]  # the regimes and the gaps are summed out
    ['rate']

    Two variables of different families, a scale that grows with age, and one known regime:

    >>> def regime(k):
    ...     return lambda d: [pm.Normal.dist(k, 1 + 0.1 * d), pm.Bernoulli.dist([0.2, 0.9][k])]
    >>> table = [[0.3, 0], [np.nan, 1], [1.2, 1]]
    >>> with pm.Model():
    ...     stay = [[0.9, 0.8], [0.7, 0.6], [0.5, 0.5]]
    ...     known = [0, np.nan, np.nan]
    ...     y = dd.RegimeSwitching("y", [regime(0), regime(1)], stay, known=known, observed=table)
    >>> y.type.shape
    (3, 2)
    """

    rv_type = SwitchingRV
    rv_op = SwitchingRV.rv_op

    def __new__(
        cls,
        name: str,
        comp_dists: Sequence[Component],
        *args: TensorLike | None,
        observed: TensorLike | None = None,
        known: TensorLike | None = None,
        **kwargs: object,
    ) -> TensorVariable:
        """Add the series to the model in context."""
        if observed is None or not (args or "stay" in kwargs):
            return super().__new__(cls, name, comp_dists, *args, known=known, **kwargs)

        time_varying = bool(kwargs.get("time_varying"))
        read = _read_components(comp_dists, args[0] if args else kwargs["stay"], time_varying)
        layout = read.layout
        dims = convert_dims(kwargs.get("dims"))
        lengths = [known_shape(entries)[-1:] for entries in layout.batch_entries(read.dists)]
        has_rows = time_varying or known is not None or not set(lengths) <= {(), (1,)}
        y, labelled = _read_data(observed, layout, has_rows, dims)
        if not is_discrete(y):
            kwargs.setdefault("dtype", y.dtype)

        if known is not None and y.ndim > len(layout.event_shape):
            batch_ndim = y.ndim - len(layout.event_shape)
            periods = labelled
            if labelled is not None:
                periods = labelled.isel(dict.fromkeys(labelled.dims[batch_ndim:], 0), drop=True)
            known = read_known(known, layout.regimes, periods, dims and dims[:batch_ndim])
        read = _AlreadyRead(layout, read.dists, y, labelled)
        kwargs["data_shape"] = known_shape(y)
        return super().__new__(cls, name, read, *args, observed=y, known=known, **kwargs)

    @classmethod
    @in_double_precision
    def dist(
        cls,
        comp_dists: Sequence[Component],
        stay: TensorLike,
        successor: TensorLike | None = None,
        initial: TensorLike | None = None,
        *,
        time_varying: bool = False,
        known: TensorLike | None = None,
        steps: int | TensorVariable | None = None,
        shape: int | Lengths | None = None,
        size: int | Lengths | None = None,
        dtype: str | None = None,
        backend: Backend = "numba",
        data_shape: tuple[int | None, ...] | None = None,
    ) -> TensorVariable:
        """Return the distribution without adding it to a model. ``size`` is that of the series."""
        check_choice("backend", backend, BACKENDS)
        read = _read_components(comp_dists, stay, time_varying)
        layout = read.layout
        regimes, tau = layout.regimes, layout.tau
        chain = SwitchingChain(regimes, tau, bool(time_varying), initial is None, layout.by_age)

        if successor is None:
            successor = (1 - np.eye(regimes)) / (regimes - 1)
        if initial is None:
            initial = np.full(regimes, 1 / regimes)
        stay = as_floats(stay)
        successor = as_floats(successor)
        initial = as_floats(initial)
        if known is not None:
            known = read_known(known, regimes)

        if shape is None:
            # One entry of each period, and of each table, has the shape (*series, time).
            entries = layout.batch_entries(read.dists)
            entries.append(stay[..., 0, 0] if time_varying else stay[..., 0, :1])
            entries += [pt.atleast_2d(successor)[..., 0, :1], pt.atleast_1d(initial)[..., :1]]
            entries += [] if known is None else [known]
            shape = (*_implied_shape(entries, size, steps), *layout.event_lengths(read.dists))
        elif size is not None:
            raise SpecError("Give shape or size, not both.")
        shape = tuple(convert_shape(shape))
        batch_ndim = len(shape) - len(layout.event_shape)

        lengths = known_lengths(shape)
        if data_shape is not None and not shapes_match(data_shape, lengths):
            raise SpecError(f"observed must have the shape {lengths}; got {data_shape}.")
        check_component_shapes(layout, read.dists, lengths)
        *series, n_periods = batch_shape = lengths[:batch_ndim]
        check_stay_shape(stay, batch_shape, time_varying)
        check_probabilities("successor", successor, (regimes, regimes), tuple(series))
        check_probabilities("initial", initial, (regimes,), tuple(series))
        if steps is not None and not shapes_match(known_lengths([steps]), (n_periods,)):
            raise SpecError(f"steps is {steps}, but the data have {n_periods} periods.")
        check_size(n_periods or 1, tau)
        check_states(regimes * tau, n_periods or 1)
        if known is not None:
            check_known(known, regimes, batch_shape)

        needed_stay = stay
        if read.y is not None and is_known(read.y):
            check_observations(value_of(read.y), layout)
            missing = missing_periods(layout, read.y, known)
            needed_stay = stay_until_end(stay, chain, missing)
        layout, dists = _with_gaps_filled(read)
        check_no_missing_data("stay", needed_stay)
        check_moves(needed_stay, successor, chain.stationary)
        warn_of_transition_matrix(needed_stay)

        successor = pt.specify_shape(successor, (..., regimes, regimes))
        initial = pt.specify_shape(initial, (..., regimes))
        if known is not None:
            check_possible(known, chain, chain.moves(needed_stay, successor, initial), batch_shape)
        return cls.rv_op(
            pt.specify_shape(stay, (..., tau, regimes)),
            successor,
            initial,
            known,
            *dists,
            batch_shape=shape[:batch_ndim],
            chain=chain,
            layout=layout,
            dtype=dtype or ("int64" if all(layout.discrete) else "float64"),
            backend=backend,
            observed=read.labelled,
        )


@in_double_precision
def _read_components(
    comp_dists: Sequence[Component] | _AlreadyRead, stay: TensorLike, time_varying: bool
) -> _AlreadyRead:
    if isinstance(comp_dists, _AlreadyRead):
        return comp_dists
    check_one_for_each_regime("comp_dists", comp_dists)
    tau = check_stay_table(as_floats(stay), len(comp_dists), time_varying)
    check_size(1, tau)
    return _AlreadyRead(*read_components(comp_dists, tau))


def _read_data(
    observed: TensorLike, layout: Layout, has_rows: bool, dims: Dims
) -> tuple[TensorVariable, xr.DataArray | None]:
    """Return the data as a tensor, whose NaNs PyMC does not impute; and with their labels."""
    if isinstance(observed, TensorVariable):
        check_axes_of_tensor(known_shape(observed), observed.name, len(layout.event_shape), dims)
        return observed, None
    labelled = read_observed(observed, len(layout.event_shape), has_rows=has_rows, dims=dims)
    values = labelled.to_numpy()
    are_whole = np.isfinite(values).all() and (values == np.floor(values)).all()
    if all(layout.discrete) and are_whole:
        values = values.astype("int64")
    return pt.as_tensor(values), labelled


def _with_gaps_filled(read: _AlreadyRead) -> tuple[Layout, list[TensorVariable]]:
    """Return the components with no NaN covariate, from which Numba may never finish a draw.

    Refuse a NaN that a component needs, and a gap in part of a period that it cannot take.
    """
    layout, y = read.layout, read.y
    if y is None or not is_known(y):
        for part, dist in zip(layout.parts, read.dists, strict=True):
            check_no_missing_data(part.name, dist)
        return layout, read.dists
    if not layout.event_shape and not any(map(has_missing_data, read.dists)):
        return layout, read.dists

    # Both faults are found as the densities are built.
    batch_shape = known_shape(y)[: y.ndim - len(layout.event_shape)]
    resized = layout.resized(read.dists, batch_shape)
    log_densities_of(layout, replaced(resized, stand_ins_for_model(resized)), y)

    parts, dists = list(layout.parts), list(read.dists)
    for i, part in enumerate(layout.parts):
        if has_missing_data(dists[i]):
            is_gap = np.isnan(part.of(value_of(y))).reshape(*batch_shape, -1).all(axis=-1)
            needed = pt.shape_padright(~is_gap, len(part.age_axis) + part.n_event_axes)
            (dists[i],) = without_fillers({resized[i]: needed})
            parts[i] = replace(part, undefined=is_gap)
    return replace(layout, parts=tuple(parts)), dists


def _implied_shape(
    entries: list[TensorVariable], size: int | Lengths | None, steps: int | TensorVariable | None
) -> Lengths:
    """Return (*series, time), from the shapes of the arguments' ``entries``, or as given."""
    if steps is not None:
        is_number = not isinstance(steps, TensorVariable)
        entries = [*entries, pt.zeros((check_integer("steps", steps, 1) if is_number else steps,))]

    shapes = [known_shape(entry) for entry in entries]
    if steps is None and all(shape[-1:] in ((), (1,)) for shape in shapes):
        raise SpecError("Give the length of the series: steps, shape, dims or observed.")
    if not shapes_broadcast(*shapes):
        distinct = dict.fromkeys(str(shape) for shape in shapes if shape not in ((), (1,)))
        raise SpecError(
            "comp_dists, stay and steps must agree on (*series, time), as must successor, initial "
            f"and known; their shapes there are {', '.join(distinct)}."
        )

    *series_shape, n_periods = pt.broadcast_shape(*entries)
    if size is not None:
        series_shape = list(convert_size(size))
    return (*series_shape, n_periods)
