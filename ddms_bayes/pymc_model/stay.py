"""Tables of stay probabilities, (..., τ, regimes), for `RegimeSwitching`.

Each is the sigmoid of its log odds. `log_odds_of` reads those back, so that a chance of
leaving far below 1e-16 is not lost to rounding.
"""

import math
from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import SymbolicOp
from pytensor.compile.ops import ViewOp
from pytensor.gradient import disconnected_grad
from pytensor.graph import Apply, FunctionGraph, Variable
from pytensor.graph.op import OutputStorageType
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import SpecifyShape
from scipy.special import expit

from ddms_bayes.compiling.jit import in_double_precision
from ddms_bayes.errors import ParameterError, SpecError
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.pymc_model.arguments import (
    as_floats,
    check_distributions,
    check_lam,
    is_discrete,
    known_entries,
    known_shape,
    replaced,
    shapes_broadcast,
    stand_ins_for_model,
)
from ddms_bayes.support.limits import check_size
from ddms_bayes.support.options import check_choice, check_integer
from ddms_bayes.terms.choices import AGE_NAMES, AgeName, LinkName
from ddms_bayes.terms.links import Link, resolve_link


class _FromLogOdds(SymbolicOp):
    """The sigmoid. PyMC would fold the plain one into a constant before its input could be read."""

    __props__ = ()
    inline = True

    def build_inner_graph(self, log_odds: TensorVariable) -> list[TensorVariable]:
        return [pt.sigmoid(log_odds)]

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], outputs: OutputStorageType
    ) -> None:
        outputs[0][0] = expit(inputs[0])

    def do_constant_folding(self, fgraph: FunctionGraph, node: Apply) -> bool:
        return False


@in_double_precision
def stay_from_link(
    gamma1: TensorLike,
    gamma2: TensorLike,
    tau: int,
    link: LinkName | Link = "aranda-ordaz",
    lam: TensorLike | None = None,
    age: AgeName = "linear",
) -> TensorVariable:
    """Return the paper's stay probabilities, link⁻¹(γ₁ + γ₂·d; λ) at durations d = 1 to τ.

    Parameters
    ----------
    gamma1, gamma2 : tensor_like, (..., regimes)
        The intercept and slope of the linear predictor. One of them may be a scalar. Leading axes
        are for series, and then for time.
    tau : int
    link : {"aranda-ordaz", "logit", "cloglog"} or Link
    lam : tensor_like, optional
        The shape of a parametric link. It broadcasts against the γs, so a λ for each series has
        the shape (series, 1).
    age : {"linear", "log"}
        With "log", the slope multiplies log d in place of d.

    Returns
    -------
    TensorVariable, (..., tau, regimes)

    Examples
    --------
    >>> stay = dd.stay_from_link([0.0, 1.0], [0.5, 0.0], tau=2, lam=1.0)
    >>> stay.eval(mode="FAST_COMPILE").round(3)
    array([[0.622, 0.731],
           [0.731, 0.731]])
    """
    tau = _check_tau(tau)
    check_choice("age", age, AGE_NAMES)
    check_lam(link, lam)
    formula, held_lam = resolve_link(link)
    given = {"gamma1": gamma1, "gamma2": gamma2, "lam": held_lam if lam is None else lam}
    params = {name: as_floats(value) for name, value in given.items()}

    shapes = {name: known_shape(value) for name, value in params.items()}
    if not (shapes["gamma1"] or shapes["gamma2"]) or not shapes_broadcast(*shapes.values()):
        raise ParameterError(
            "gamma1 or gamma2 must have the regimes as its last axis, and they must broadcast "
            f"with lam; got the shapes {shapes}."
        )
    if (known_entries(params["lam"]) < 0).any():
        raise ParameterError("lam must not be negative.")

    # The axis of durations comes before that of the regimes.
    intercept, slope, shape = (pt.atleast_1d(value)[..., None, :] for value in params.values())
    duration = np.arange(1.0, tau + 1)[:, None]
    predictor = intercept + slope * (np.log(duration) if age == "log" else duration)
    log_stay, log_leave = formula.log_probabilities(predictor, shape)
    return _FromLogOdds()(pt.where(shape < 0, np.nan, log_stay - log_leave))


@in_double_precision
def stay_from_spells(dists: Sequence[TensorVariable], tau: int | Sequence[int]) -> TensorVariable:
    """Return the stay probabilities under which spells have these distributions of length.

    For a length L, P(stay at duration d) = P(L > d) / P(L ≥ d). This is exact for spells of up to
    τ periods. Longer ones keep the hazard of duration τ, so choose a τ that few spells outlast.

    Parameters
    ----------
    dists : list of distributions
        For each regime, the distribution of a spell's length *less one*, from a discrete
        ``.dist()``. Its parameters may have axes for series, and then for time.
    tau : int or list of int
        The duration from which the hazard is constant: one for all, or one for each regime.

    Returns
    -------
    TensorVariable, (..., tau, regimes)

    Examples
    --------
    >>> spells = [pm.Poisson.dist(2.0), pm.DiscreteUniform.dist(1, 2)]
    >>> dd.stay_from_spells(spells, tau=3).eval(mode="FAST_COMPILE").round(3)
    array([[0.865, 1.   ],
           [0.687, 0.5  ],
           [0.544, 0.   ]])
    """
    check_distributions("dists", dists)
    for regime, dist in enumerate(dists):
        if not is_discrete(dist) or dist.owner.op.ndim_supp:
            raise SpecError(
                f"dists[{regime}] must be a distribution of one whole number, a spell's length "
                "less one, such as pm.Poisson, pm.NegativeBinomial or pm.DiscreteWeibull."
            )
    shapes = [known_shape(dist) for dist in dists]
    if not shapes_broadcast(*shapes):
        raise SpecError(f"The shapes of dists must broadcast together; got {shapes}.")

    given = list(tau) if isinstance(tau, list | tuple | np.ndarray) else [tau] * len(dists)
    if len(given) != len(dists):
        raise SpecError(f"tau must be one number, or one for each of the {len(dists)} regimes.")
    caps = [_check_tau(cap) for cap in given]

    longest = max(caps)
    counts = np.arange(4 * longest + 100)
    by_regime = pt.broadcast_arrays(*[_log_mass(dist, counts) for dist in dists])
    log_odds = _log_odds_of_staying(pt.stack(by_regime, axis=-2), longest).mT
    if min(caps) < longest:
        rows = np.minimum(np.arange(longest)[:, None], np.subtract(caps, 1))
        log_odds = log_odds[..., rows, np.arange(len(dists))]
    return _FromLogOdds()(log_odds)


def _check_tau(tau: object) -> int:
    checked = check_integer("tau", tau, 1)
    check_size(1, checked)
    return checked


def _log_mass(dist: TensorVariable, counts: np.ndarray) -> TensorVariable:
    """Return the log probability of each count, along a new last axis."""
    stand_ins = stand_ins_for_model([dist])
    (detached,) = replaced([dist], stand_ins)
    log_mass = pm.logp(detached, counts.reshape(-1, *[1] * dist.ndim))
    log_mass = _guard_logs_of_zero(log_mass)
    originals = {stand_in: variable for variable, stand_in in stand_ins.items()}
    (log_mass,) = replaced([log_mass], originals)
    return floored(pt.moveaxis(log_mass, 0, -1).astype("float64"))


def _guard_logs_of_zero(log_mass: TensorVariable) -> TensorVariable:
    """Let no gradient pass the log of a difference that has rounded to zero.

    Far in the tail, PyMC's censored distributions take log(1 − 1), and its discrete Weibull
    log(0 − 0). Those terms count for nothing, but their gradient of 0/0 would spoil all the rest.
    """
    guarded: dict[Variable, Variable] = {}
    for node in toposort([log_mass]):
        inputs = [guarded.get(variable, variable) for variable in node.inputs]
        output = node.outputs[0]
        is_log_of_difference = _applies(output, ps.Log) and _applies(node.inputs[0], ps.Sub)
        if is_log_of_difference or _applies(output, ps.Log1mexp):
            # The value is the same, but where() drops a gradient that a product would keep as NaN.
            (argument,) = inputs
            inputs = [pt.where(pt.eq(argument, 0), 0.0, argument).astype(argument.dtype)]
        if inputs != node.inputs:
            rebuilt = node.clone_with_new_inputs(inputs)
            guarded.update(zip(node.outputs, rebuilt.outputs, strict=True))
    return guarded.get(log_mass, log_mass)


def _log_odds_of_staying(log_mass: TensorVariable, tau: int) -> TensorVariable:
    """Return log P(X ≥ d) − log P(X = d − 1) for d = 1 to τ, from log P(X = 0), log P(X = 1), ...

    The tail is added up term by term. One minus the distribution function would round to zero.
    """
    # What lies beyond the terms is found by subtraction, unless that gives only rounding error. If
    # the last term is negligible, what is left is about a billionth of the tail beyond τ, or less.
    # Rounding in a distribution's own formula leaves its total within 1e-3 of 1.
    mass = pt.exp(log_mass)
    remainder = 1 - mass.sum(axis=-1, keepdims=True)
    has_remainder = (mass[..., -1:] > 1e-12) | (remainder > 1e-3)
    log_remainder = safe_log(pt.where(has_remainder, remainder, 0.0))

    log_beyond = _log_sum(pt.concatenate([log_mass[..., tau:], log_remainder], axis=-1))
    log_terms = pt.concatenate([log_mass[..., 1:tau], log_beyond[..., None]], axis=-1)
    log_tail = _log_tails(log_terms, tau)

    log_odds = pt.where(log_tail <= LOG_ZERO, LOG_ZERO, log_tail - log_mass[..., :tau])
    # PyMC gives impossible parameters no mass anywhere.
    has_no_mass = log_mass.max(axis=-1, keepdims=True) <= LOG_ZERO
    return pt.where(has_no_mass, np.nan, log_odds)


def _log_tails(log_terms: TensorVariable, length: int) -> TensorVariable:
    """Return the log of the sum from each term to the last, along a last axis of this length.

    One running sum would need one scale for all, at which the far tails would vanish. So each sum
    has its own, and to keep the memory linear the terms are added in blocks, and then the blocks.
    """
    # One square is the quickest to compile, and is small unless each series or period has its own.
    if length <= (128 if log_terms.ndim <= 2 else 32):
        is_in_tail = np.triu(np.ones((length, length), bool))
        return _log_sum(pt.where(is_in_tail, log_terms[..., None, :], LOG_ZERO))

    # Each block gets one term more: the sum of all later blocks.
    width = 7
    n_blocks = math.ceil(length / width)
    leading = tuple(log_terms.shape)[:-1]
    padding = pt.full((*leading, (n_blocks + 1) * width - length), LOG_ZERO)
    blocks = pt.concatenate([log_terms, padding], axis=-1).reshape((*leading, n_blocks + 1, width))
    later = _log_tails(_log_sum(blocks[..., 1:, :]), n_blocks)
    tails = _log_tails(pt.concatenate([blocks[..., :-1, :], later[..., None]], axis=-1), width + 1)
    return tails[..., :-1].reshape((*leading, n_blocks * width))[..., :length]


def _log_sum(log_terms: TensorVariable) -> TensorVariable:
    """Add along the last axis. Unlike ``pt.logsumexp``, it needs no rewrite to be stable."""
    largest = disconnected_grad(log_terms.max(axis=-1))
    return largest + pt.log(pt.exp(log_terms - largest[..., None]).sum(axis=-1))


def floored(log_probability: TensorVariable) -> TensorVariable:
    """Put `LOG_ZERO` in the place of -inf. A NaN comes through."""
    return pt.where(log_probability < LOG_ZERO, LOG_ZERO, log_probability)


def safe_log(probability: TensorVariable) -> TensorVariable:
    """Return the logarithm, which at 0 is `LOG_ZERO` with a gradient of 0."""
    is_zero = probability <= 0
    return pt.where(is_zero, LOG_ZERO, pt.log(pt.where(is_zero, 1.0, probability)))


def log_odds_of(stay: TensorVariable) -> TensorVariable:
    """Return log(stay) − log(1 − stay), within ±`LOG_ZERO`. Those of a sigmoid are read back."""
    original = stay
    # Look through what only copies it, as a `pm.Deterministic` does.
    while isinstance(original.owner_op, ViewOp | SpecifyShape) or _applies(original, ps.Identity):
        original = original.owner.inputs[0]
    if isinstance(original.owner_op, _FromLogOdds) or _applies(original, ps.Sigmoid):
        (log_odds,) = original.owner.inputs
        return floored(-floored(-log_odds))
    return pt.where((stay < 0) | (stay > 1), np.nan, safe_log(stay) - safe_log(1 - stay))


def _applies(tensor: TensorVariable, operation: type[ps.ScalarOp]) -> bool:
    op = tensor.owner_op
    return isinstance(op, Elemwise) and isinstance(op.scalar_op, operation)
