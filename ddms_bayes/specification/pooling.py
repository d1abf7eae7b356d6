"""From a panel's series, as a user gives them, to the one model of them all."""

import re
from collections.abc import Hashable, Mapping, Sequence, Sized
from dataclasses import replace

import numpy as np
import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.covariates import require_independent
from ddms_bayes.data.lags import are_lags, series_name
from ddms_bayes.data.observations import Data, as_data
from ddms_bayes.data.panel import PanelData, TakenOut, level_and_scale
from ddms_bayes.data.panel_input import about_series, part_for, split_into_series
from ddms_bayes.data.series import require_estimable
from ddms_bayes.errors import DataError, DataWarning, SpecError, gathered, notice, warn
from ddms_bayes.filtering.op import Backend
from ddms_bayes.specification.file_covariates import sample_for
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_file import ModelFile
from ddms_bayes.support.limits import check_panel, check_size
from ddms_bayes.terms.assembly import Terms


@gathered()
def panel_model(
    model_file: ModelFile,
    table: object,
    tables: Mapping[str, object],
    *,
    own: Sequence[str] | str,
    standardise: bool,
    backend: Backend,
) -> Model:
    """Check each series as `DDMS` would, and pool them. ``tables`` has ``data`` too."""
    if not isinstance(standardise, bool | np.bool_):
        raise SpecError(f"standardise must be True or False; got {standardise!r}.")
    given = split_into_series(table)
    names = list(given)
    # A wide table may be mostly the blanks before and after its series.
    sized = [y for y in given.values() if isinstance(y, Sized)]
    check_size(sum(int(y.count()) if isinstance(y, pd.Series) else len(y) for y in sized))

    series: dict[Hashable, Data] = {}
    for name, y in given.items():
        parts = {what: part_for(name, names, values, what) for what, values in tables.items()}
        with about_series(name):
            y, covariates = sample_for(model_file, y, parts.pop("data"), parts)
            model = Model.of_data(model_file.spec, as_data(y, covariates, alone=False), backend)
        if not series:
            terms = model.terms
            own = _checked_own(own, terms)
            n_own = sum(parameter.name in own for parameter in terms.entries)
            check_panel(len(names), terms.size + (len(names) - 1) * n_own)

        with about_series(name):
            series[name] = _with_columns_of(terms, model.data, names[0])
            if standardise:
                require_estimable(model.data.values[:, 0], minimum=2)
    _warn_of_unlike_times(series)

    taken_out: TakenOut = "nothing"
    if standardise:
        _tell_of_values_with_units(model_file, terms)
        taken_out = "level and scale" if "mu" in terms.parameters else "scale"
    units = np.array([_shifts_and_scales(terms, data, taken_out) for data in series.values()])
    data = PanelData(
        series=series,
        lengths=tuple(len(data.y) for data in series.values()),
        shifts=units[:, 0],
        scales=units[:, 1],
        taken_out=taken_out,
        own=tuple(own),
    ).stacked()
    _check_covariates(data)
    model = Model(model_file.spec, data, backend)
    model.check()
    return model


def _checked_own(own: object, terms: Terms) -> tuple[str, ...]:
    """Return the names in ``own``, in the model's order."""
    listed = [own] if isinstance(own, str) else list(own) if np.iterable(own) else [own]
    possible = [name for name in terms.parameters if name not in ("lam", "tau")]
    for name in listed:
        if name in ("lam", "tau"):
            raise SpecError(
                f"{name!r} cannot be in own: a panel has one link and one tau. To give each series "
                "its own, fit them one by one, with dd.DDMS."
            )
        if name not in possible:
            raise SpecError(
                f"own must list names of parameters; got {name!r}. This model has "
                f"{', '.join(possible)}."
            )
    return tuple(name for name in possible if name in listed)


def _tell_of_values_with_units(model_file: ModelFile, terms: Terms) -> None:
    """Say that a model file's held values and priors are no longer in the data's units."""
    keys = {re.split(r"[.\[]", key)[0] for key in [*model_file.fixed, *model_file.priors]}
    with_units = [
        name
        for name, parameter in terms.parameters.items()
        if parameter.unit_power and keys & {name, parameter.prior_name, parameter.quantity.group}
    ]
    if with_units:
        notice(
            f"The model's held values or priors for {', '.join(with_units)} apply to the "
            "standardised series. If they are in the data's units, use standardise=False."
        )


def _with_columns_of(terms: Terms, data: Data, first: Hashable) -> Data:
    """Return a series with its covariates in the order of the first's, if they are the same."""
    wanted = dict(terms.columns)
    has = dict(data.columns)
    for table in {**wanted, **has}:
        if set(wanted.get(table, ())) != set(has.get(table, ())):
            raise DataError(
                f"its {table} has the columns {list(has.get(table, ()))}, but that of {first!r} "
                f"has {list(wanted.get(table, ()))}. Every series needs the same names, and the "
                "same categories."
            )
    return replace(
        data, covariates={name: data.covariates[name][list(wanted[name])] for name in wanted}
    )


def _warn_of_unlike_times(series: Mapping[Hashable, Data]) -> None:
    """Warn if a period is not the same span of time in every series."""
    by_unit: dict[str, Hashable] = {}
    previous = None
    for name, data in series.items():
        index = data.y.index
        if previous is None or not index.equals(previous):
            axis = TimeAxis(index)
            if axis.knows_frequency:
                by_unit.setdefault(axis.unit, name)
        previous = index
    if len(by_unit) < 2:
        return
    if "label" in by_unit:
        message = (
            f"Series {by_unit['label']!r} has no dates, and others have. So all are taken to begin "
            "together, when it is asked whether they move together. Give dates to all or to none."
        )
    else:
        listed = " and ".join(f"{name!r} by the {unit}" for unit, name in by_unit.items())
        message = f"The series differ in frequency: {listed}. A period counts alike in all."
    warn(message, DataWarning)


def _shifts_and_scales(terms: Terms, data: Data, taken_out: TakenOut) -> np.ndarray:
    """Return what standardises each column of a series' values, (2, columns).

    Its level and scale are those at its own average covariates, so these are centred. Lags of y
    follow y. Other covariates keep their units, so that a coefficient means the same in all series.
    """
    shifts = np.zeros(terms.n_columns)
    scales = np.ones(terms.n_columns)
    shifts[0], scales[0] = level_and_scale(data.values[:, 0], taken_out)
    if taken_out == "nothing":
        return np.array([shifts, scales])

    # A mean makes up for centring the regressors only if it switches wherever their effect does.
    mu, beta = terms.parameters.get("mu"), terms.parameters.get("beta")
    mean_can_follow = mu is not None and beta is not None and mu.regimes >= beta.regimes

    columns = [(table, title) for table, titles in terms.columns for title in titles]
    for column, (table, title) in enumerate(columns, start=1):
        is_lag_of_y = are_lags([title]) and series_name(title) == "y"
        # HAR terms are logarithms, which a change of units only shifts.
        if is_lag_of_y and ":har" not in title:
            scales[column] = scales[0]
        centred = {"exog": mean_can_follow, "exog_scale": True, "exog_tvtp": is_lag_of_y}
        if centred[table]:
            values = data.values[:, column]
            # A constant must leave exact zeros, to be known for one.
            shifts[column] = values.mean() if np.ptp(values) else values[0]
    return np.array([shifts, scales])


def _check_covariates(data: PanelData) -> None:
    """Refuse covariates whose coefficients the panel cannot tell apart."""
    coefficient_of = {"exog": "beta", "exog_scale": "kappa", "exog_tvtp": "delta"}
    for table, values in data.covariates.items():
        try:
            require_independent(table, values)
        except DataError as error:
            if data.taken_out == "nothing" or table == "exog_tvtp":
                raise
            raise DataError(
                f"{error} That is once each series' own mean is taken out, which standardise=False "
                "would not do."
            ) from None
        if coefficient_of[table] in data.own:
            for name, series in data.series.items():
                with about_series(name):
                    require_independent(table, series.covariates[table])
