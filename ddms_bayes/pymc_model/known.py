"""The periods of a `RegimeSwitching` whose regime is known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from ddms_bayes.data.frames import as_pandas
from ddms_bayes.errors import DataError
from ddms_bayes.filtering import log_space
from ddms_bayes.filtering.chain import LOG_ZERO
from ddms_bayes.pymc_model.arguments import (
    Shape,
    broadcasts_to,
    first_position,
    folded,
    is_known,
    known_entries,
    known_shape,
    shapes_match,
    value_of,
)
from ddms_bayes.pymc_model.observed import read_observed
from ddms_bayes.pymc_model.switching_chain import SwitchingChain, panel_of_arrays


def read_known(
    known: object,
    regimes: int,
    observed: xr.DataArray | None = None,
    dims: Sequence[str | None] | None = None,
) -> TensorVariable:
    """Return the regimes' numbers, with NaN where they are unknown. They are read as data are."""
    if isinstance(known, TensorVariable):
        return known.astype("float64")
    if not isinstance(known, xr.DataArray | xr.Dataset):
        known = as_pandas(known, "known")
    labels = read_observed(_numbered(known, regimes), 0, has_rows=True, dims=dims, name="known")
    if observed is not None:
        labels = _lined_up(labels, observed)
    return pt.as_tensor(labels.to_numpy())


def _numbered(known: object, regimes: int) -> object:
    """Put numbers in the place of the names in the model's coord "regime"."""
    model = pm.Model.get_context(error_if_none=False)
    names = list((model and model.coords.get("regime")) or [])
    names = names if len(names) == regimes else []

    def numbered(label: object) -> object:
        if isinstance(label, str) and label in names:
            return names.index(label)
        return np.nan if label is None or label is pd.NA else label

    def checked(label: object) -> object:
        if isinstance(numbered(label), str):
            raise DataError(
                f"known has the label {label!r}. Give the regimes' numbers, 0 to {regimes - 1}, or "
                f'their names in the model\'s coord "regime"{f", {names}" if names else ""}.'
            )
        return numbered(label)

    if isinstance(known, pd.DataFrame):
        # A column of text may hold the dates.
        return known.astype(object).map(numbered).infer_objects()
    if isinstance(known, pd.Series | pd.Categorical):
        return pd.Series(known).astype(object).map(checked)
    if isinstance(known, list | tuple):
        return [_numbered(item, regimes) for item in known]
    if isinstance(known, np.ndarray | xr.DataArray) and known.dtype.kind in "OUT":
        return xr.apply_ufunc(np.vectorize(checked, otypes=[float]), known)
    return checked(known)


def _lined_up(labels: xr.DataArray, observed: xr.DataArray) -> xr.DataArray:
    """Put ``known`` in the order of ``observed``, along each axis on which both have labels."""
    for dim, their_dim in zip(reversed(labels.dims), reversed(observed.dims), strict=False):
        own, theirs = labels.indexes.get(dim), observed.indexes.get(their_dim)
        if own is None or theirs is None or own.equals(theirs):
            continue
        strangers = own[~own.isin(theirs) | own.duplicated()]
        if len(strangers):
            raise DataError(
                f"known and observed must have the same labels, but {strangers[0]!r} is not among "
                "those of observed, or is repeated. Line them up with .reindex()."
            )
        labels = labels.reindex({dim: theirs.rename(dim)})
    return labels


def check_known(known: TensorVariable, regimes: int, batch_shape: Shape) -> None:
    """Refuse labels that do not fit data of shape (*series, time), or that are no regime's."""
    shape = known_shape(known)
    if not shapes_match(shape[-1:], batch_shape[-1:]) or not broadcasts_to(shape, batch_shape):
        raise DataError(
            f"known must have the shape (*series, time), {batch_shape}; got {shape}. Put NaN "
            "where the regime is unknown."
        )
    if not is_known(known):
        return
    labels = value_of(known)
    is_wrong = ~np.isnan(labels) & ~np.isin(labels, range(regimes))
    if is_wrong.any():
        raise DataError(
            f"known{first_position(is_wrong)} is {labels[is_wrong][0]:g}, but the regimes are "
            f"numbered 0 to {regimes - 1}. Put NaN where the regime is unknown; for pm.Data, which "
            "takes no NaN, pass pm.math.where(labels < 0, np.nan, labels)."
        )


def check_possible(
    known: TensorVariable,
    chain: SwitchingChain,
    moves: Sequence[TensorVariable],
    batch_shape: Shape,
) -> None:
    """Refuse labels that the chain cannot pass through, whatever the parameters are."""
    lengths = [length for length in batch_shape if length is not None]
    if not is_known(known) or len(lengths) < len(batch_shape):
        return
    # What depends on a parameter is taken to be possible.
    arrays = [np.nan_to_num(known_entries(move)) for move in moves]
    log_odds, log_successor, log_start = arrays
    can_follow = (log_successor > LOG_ZERO) | np.eye(chain.regimes, dtype=bool)
    if (abs(log_odds) < -LOG_ZERO).all() and can_follow.all() and (log_start > LOG_ZERO).all():
        return

    labels = np.broadcast_to(value_of(known), lengths)
    allowed = [
        np.where(np.isnan(labels) | (labels == k), 0, LOG_ZERO) for k in range(chain.regimes)
    ]
    plain = SwitchingChain(chain.regimes, chain.tau, chain.time_varying, chain.stationary)
    *tables, source, target, column = panel_of_arrays(plain, [*arrays, *allowed])
    terms = [
        log_space.forward(initial, emit.take(column, axis=1), edge, source, target)[0]
        for initial, emit, edge in zip(*tables, strict=True)
    ]
    is_impossible = np.reshape(terms, labels.shape) < LOG_ZERO / 2
    if is_impossible.any():
        raise DataError(
            f"known{first_position(is_impossible)} is regime {labels[is_impossible][0]:g}, which "
            "is impossible there: stay, successor and initial give it no chance, after the labels "
            "before it."
        )


def given_known(
    log_densities: Sequence[TensorVariable], known: TensorVariable, chain: SwitchingChain
) -> list[TensorVariable]:
    """Return the regimes' joint log densities of each period's value and label."""
    results = []
    for regime, log_density in enumerate(log_densities):
        is_other = folded(~pt.isnan(known) & pt.neq(known, regime))
        is_other = is_other[..., None] if regime in chain.by_age else is_other
        results.append(pt.where(is_other, LOG_ZERO, log_density))
    return results
