"""The models of a backtest, by name, and the series that they are for."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeGuard

import pandas as pd

from ddms_bayes.data.axis import TimeAxis
from ddms_bayes.data.composite import composite_if_levels, composite_scaled_at
from ddms_bayes.data.origin import origin_of, without_notes
from ddms_bayes.data.series import kept_rows
from ddms_bayes.errors import SpecError, notice
from ddms_bayes.evaluation.backtesting.schedule import forecast_bounds
from ddms_bayes.evaluation.forecasters.protocol import Forecaster
from ddms_bayes.evaluation.rivals.base import Rival
from ddms_bayes.specification.file_covariates import covariates_for
from ddms_bayes.specification.model_file import ModelFile, SpecLike, as_model_file
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.formatting import describe_label
from ddms_bayes.support.limits import check_horizon

# A model to fit, or the names of other models whose forecasts are to be averaged.
type ModelLike = SpecLike | Forecaster | Sequence[str]
type ModelsLike = Mapping[str, ModelLike] | Sequence[ModelLike] | SpecLike | Forecaster

_FILE_TYPES = (ModelFile, str, PathLike)


def series_to_forecast(
    y: SeriesLike, models: ModelsLike, start: Hashable | None, end: Hashable | None, horizon: int
) -> SeriesLike:
    """Return ``y``; or its composite, if it holds levels and one of the models asks for that."""
    files = [model for model in _by_name(models).values() if isinstance(model, _FILE_TYPES)]
    if not any(as_model_file(file).composite for file in files):
        return y
    growth = composite_if_levels(y)
    if growth is not None:
        return without_hindsight(growth, start, end, horizon)
    if origin_of(y).indicators is not None:
        notice(
            "The composite was scaled with its later periods too. To keep those out of the "
            "forecasts, pass the levels in its place."
        )
    return y


def without_hindsight(
    growth: pd.Series, start: Hashable | None, end: Hashable | None, horizon: int
) -> pd.Series:
    """Return a composite with the scales and correlations that were known at the first origin.

    Later periods are added as an update adds them. Any other series is returned as it is.
    """
    indicators = origin_of(growth).indicators
    if indicators is None:
        return growth
    labels = growth.index[kept_rows(growth, TimeAxis(growth.index))]
    first, _ = forecast_bounds(labels, start, end)
    first_origin = labels[max(first - check_horizon(horizon), 0)]
    notice(f"The composite is scaled by the data up to {describe_label(first_origin)}.")
    return without_notes(composite_scaled_at(indicators, first_origin).reindex(growth.index))


def make_lineup(
    models: ModelsLike, y: SeriesLike, data: TableLike | None
) -> dict[str, Forecaster | list[str]]:
    """Name and check the models. Each becomes a forecaster, or the names that it is the mean of.

    The covariates of model files are made from ``y`` and ``data``.
    """
    lineup: dict[str, Forecaster | list[str]] = {}
    for name, model in _by_name(models).items():
        if not isinstance(name, str) or not name:
            raise SpecError(f"A model's name must be text; got {name!r}.")
        lineup[name] = list(model) if _is_mean(model) else _as_forecaster(name, model, y, data)
    if not lineup:
        raise SpecError("models is empty. Pass, for example, {'garch': dd.GARCH()}.")

    means = {name: members for name, members in lineup.items() if isinstance(members, list)}
    to_fit = [name for name in lineup if name not in means]
    for name, members in means.items():
        for member in members:
            if member not in to_fit:
                raise SpecError(
                    f"The mean {name!r} names {member!r}, which is not one of the models to fit: "
                    f"{', '.join(map(repr, to_fit))}."
                )
    return lineup


def default_name(model: object) -> str:
    """Name a model after its choices, such as ``"logit-15"`` or ``"gjr-t"``."""
    if _is_mean(model):
        return "mean"
    if isinstance(model, str | PathLike):
        return Path(model).stem
    if isinstance(model, ModelFile) and model.name:
        return model.name
    spec = getattr(model, "spec", model)
    if not isinstance(spec, Spec):
        return model.name if isinstance(model, Rival) else type(model).__name__.lower()

    link = spec.link if isinstance(spec.link, str) else spec.link.name
    parts = [link, str(spec.tau)]
    if spec.mean != "zero":
        parts.append(f"{spec.mean}-mean")
    if spec.scale != "duration":
        parts.append(f"{spec.scale}-scale")
    if spec.k_regimes != 2:
        parts.append(f"{spec.k_regimes}-regimes")
    if spec.order > 0:
        parts.append(f"ar{spec.order}")
    if spec.garch:
        parts.append(str(spec.garch))
    if spec.leverage:
        parts.append("leverage")
    if spec.dist != "normal":
        parts.append(spec.dist)
    return "-".join(parts)


def describe_model(model: Forecaster) -> str:
    """Describe a model in the same words in every process, so that a checkpoint can know it."""
    if type(model).__repr__ is not object.__repr__:
        return repr(model)

    # Python's default repr has a memory address in it, and none of the model's settings.
    attributes = getattr(model, "__dict__", {})
    settings = [f"{key}={value!r}" for key, value in attributes.items() if not key.startswith("_")]
    return f"{type(model).__name__}({', '.join(settings)})"


def _by_name(models: ModelsLike) -> Mapping[str, object]:
    """Give default names to a list of models, or to a single one."""
    if isinstance(models, Mapping):
        return models

    listed = models if isinstance(models, list | tuple) else [models]
    named: dict[str, object] = {}
    for model in listed:
        name = default_name(model)
        if name in named:
            raise SpecError(f"Two models would be called {name!r}. Give each a name of its own.")
        named[name] = model
    return named


def _is_mean(model: object) -> TypeGuard[Sequence[str]]:
    if not isinstance(model, list | tuple) or not model:
        return False
    return all(isinstance(member, str) for member in model)


def _as_forecaster(name: str, model: object, y: SeriesLike, data: TableLike | None) -> Forecaster:
    if isinstance(model, (Spec, *_FILE_TYPES)):
        # Imported here so that a backtest of rival models alone does not load PyMC.
        from ddms_bayes.evaluation.forecasters.ddms import DDMSForecaster

        model_file = as_model_file(model)
        covariates = covariates_for(model_file, y, data)
        return DDMSForecaster.from_file(model_file, "thorough", **covariates)
    if isinstance(model, type):
        raise SpecError(f"{model.__name__} is a class; pass an instance: {model.__name__}().")
    if not isinstance(model, Forecaster):
        raise SpecError(
            f"The model {name!r} must be a dd.Spec, a model file or its name, "
            "dd.DDMSForecaster(spec, ...) with covariates, dd.GARCH(), dd.GJR(), dd.MSGARCH(), "
            "dd.HAR(rv), a list of other models' names, or have `estimate` and `predict`; "
            f"got {type(model).__name__}."
        )
    return model
