"""The models of a backtest, by name."""

from collections.abc import Mapping
from typing import Any

from ddms_bayes.errors import SpecError
from ddms_bayes.evaluation.forecasters.protocol import Forecaster
from ddms_bayes.evaluation.rivals.base import Rival
from ddms_bayes.specification.spec import Spec

type Lineup = dict[str, Forecaster | list[str]]


def resolve(models: Any) -> Lineup:
    """Return each model as a forecaster, and each mean as the names of its members."""
    if not isinstance(models, Mapping):
        models = _named(models if isinstance(models, list | tuple) else [models])
    if not models:
        raise SpecError("models is empty. Pass, for example, {'garch': dd.GARCH()}.")
    lineup: Lineup = {}
    for name, model in models.items():
        if not isinstance(name, str) or not name:
            raise SpecError(f"A model's name must be text; got {name!r}.")
        lineup[name] = list(model) if _is_mean(model) else _forecaster(name, model)
    fitted = [name for name, model in lineup.items() if not isinstance(model, list)]
    for name, members in lineup.items():
        if isinstance(members, list) and (unknown := [m for m in members if m not in fitted]):
            raise SpecError(
                f"The mean {name!r} names {unknown[0]!r}, which is not one of the models to fit: "
                f"{', '.join(map(repr, fitted))}."
            )
    return lineup


def default_name(model: Any) -> str:
    """Name a model after its choices, such as ``"logit-15"`` or ``"gjr-t"``."""
    if _is_mean(model):
        return "mean"
    spec = getattr(model, "spec", model)
    if not isinstance(spec, Spec):
        return model.name if isinstance(model, Rival) else type(model).__name__.lower()
    link = spec.link if isinstance(spec.link, str) else spec.link.name
    parts = [link, str(spec.tau)]
    parts += [f"{spec.mean}-mean"] * (spec.mean != "zero")
    parts += [f"{spec.scale}-scale"] * (spec.scale != "duration")
    parts += [f"{spec.k_regimes}-regimes"] * (spec.k_regimes != 2)
    parts += [f"ar{spec.order}"] * (spec.order > 0) + [str(spec.garch)] * bool(spec.garch)
    return "-".join(parts + ["leverage"] * spec.leverage + [spec.dist] * (spec.dist != "normal"))


def description(model: Forecaster | list[str]) -> str:
    """Describe a model in the same words in every process, so that a checkpoint can know it."""
    if isinstance(model, list):
        return f"mean of {', '.join(model)}"
    if type(model).__repr__ is object.__repr__:
        # The default has a memory address in it, and none of the model's settings.
        settings = getattr(model, "__dict__", {}).items()
        shown = ", ".join(f"{key}={value!r}" for key, value in settings if key[0] != "_")
        return f"{type(model).__name__}({shown})"
    return repr(model)


def _named(models: list[Any] | tuple[Any, ...]) -> dict[str, Any]:
    by_name: dict[str, Any] = {}
    for model in models:
        if (name := default_name(model)) in by_name:
            raise SpecError(f"Two models would be called {name!r}. Give each a name of its own.")
        by_name[name] = model
    return by_name


def _is_mean(model: Any) -> bool:
    return isinstance(model, list | tuple) and {isinstance(m, str) for m in model} == {True}


def _forecaster(name: str, model: Any) -> Forecaster:
    if isinstance(model, Spec):
        # Imported here so that a backtest of rival models alone does not load PyMC.
        from ddms_bayes.evaluation.forecasters.ddms import DDMSForecaster

        return DDMSForecaster(model)
    if isinstance(model, type):
        raise SpecError(f"{model.__name__} is a class; pass an instance: {model.__name__}().")
    if not isinstance(model, Forecaster):
        raise SpecError(
            f"The model {name!r} must be a dd.Spec, dd.GARCH(), dd.GJR(), dd.MSGARCH(), "
            "dd.HAR(rv), a list of other models' names, or have `estimate` and `predict`; got "
            f"{type(model).__name__}."
        )
    return model
