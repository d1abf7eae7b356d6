"""The models that ``ddms backtest --model`` names in a few characters, such as ``logit:15``."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, cast

from typer import BadParameter

import ddms_bayes as dd
from ddms_bayes.cli.arguments import Strategy
from ddms_bayes.cli.model_options import ModelAdditions, parse_tau
from ddms_bayes.cli.reading import ColumnReader, covariate_tables
from ddms_bayes.errors import DataError
from ddms_bayes.specification.installed import installed_models, names_hint
from ddms_bayes.terms.choices import DistName

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.evaluation.forecasters.protocol import Forecaster

_DDMS_MODEL = re.compile(
    r"(?P<link>aranda-ordaz|ao|logit|cloglog)"
    r"(?:[:-](?P<tau>\d+|auto))?(?:[:-](?P<dist>t|skew-t))?"
)
_RIVAL_MODEL = re.compile(r"(?P<name>garch|gjr|har)(?:[:-](?P<dist>normal|t|skew-t))?")
_MSGARCH_MODEL = re.compile(r"ms-?garch")
_SHORTHANDS = (_DDMS_MODEL, _RIVAL_MODEL, _MSGARCH_MODEL)


def parse_models(
    texts: list[str],
    averages: list[str],
    *,
    strategy: Strategy,
    additions: ModelAdditions,
    read_column: ColumnReader,
) -> dict[str, "Forecaster | list[str]"]:
    """Return the models by name, as `backtest` takes them. An average is a list of their names."""
    from ddms_bayes.evaluation.backtesting.lineup import default_name

    models: dict[str, Forecaster | list[str]] = {}
    name_by_text = {}
    for text in texts:
        model = _parse_model(text, strategy, additions, read_column)
        name = Path(text).stem if _is_model_file(text) else default_name(model)
        if name in models:
            raise BadParameter(f"two models would be called {name!r}.")
        models[name] = model
        name_by_text[text] = name

    for average in averages:
        # A member is written as it was after --model, or by its name.
        members = [member.strip() for member in average.split(",")]
        names = [name_by_text.get(member, member) for member in members]
        models[f"mean({', '.join(names)})"] = names
    return models


def _parse_model(
    text: str, strategy: Strategy, additions: ModelAdditions, read_column: ColumnReader
) -> "Forecaster":
    model_file = _model_file_for(text)
    if model_file is not None:
        model_file = additions.add_to(model_file)
        covariates = covariate_tables(model_file.covariates, read_column)
        return dd.DDMSForecaster.from_file(model_file, strategy, **covariates)

    parts = _RIVAL_MODEL.fullmatch(text.lower())
    if parts is not None:
        # The pattern admits only the names of distributions.
        dist = cast("DistName | None", parts["dist"])
        return _rival(parts["name"], dist, read_column)

    if _MSGARCH_MODEL.fullmatch(text.lower()):
        return dd.MSGARCH()
    raise BadParameter(
        f"{text!r} is not a model. Use garch, gjr, gjr:t, har, msgarch, a FILE.toml, or a link and "
        "a tau such as logit:auto, aranda-ordaz:5 or cloglog:5:t. " + names_hint(text)
    )


def _is_model_file(text: str) -> bool:
    """Tell an installed model's name, or a file's path, from a model such as ``gjr:t``."""
    if text.lower().endswith(".toml") or text in installed_models():
        return True
    is_shorthand = any(pattern.fullmatch(text.lower()) for pattern in _SHORTHANDS)
    return not is_shorthand and Path(text).is_file()


def _model_file_for(text: str) -> "dd.ModelFile | None":
    """Return the duration-dependent model that a file or LINK:TAU:DIST gives; else None."""
    if _is_model_file(text):
        return dd.ModelFile.read(text)
    parts = _DDMS_MODEL.fullmatch(text.lower())
    if parts is None:
        return None

    choices: dict[str, object] = {
        "link": "aranda-ordaz" if parts["link"] == "ao" else parts["link"]
    }
    if parts["dist"]:
        choices["dist"] = parts["dist"]
    if parts["tau"]:
        choices["tau"] = parse_tau(parts["tau"])
    return dd.ModelFile.from_dict(choices)


def _rival(name: str, dist: DistName | None, read_column: ColumnReader) -> "Forecaster":
    """Return GARCH, GJR or HAR. Without a distribution, each takes its own default."""
    if name == "har":
        rv = _daily_variances(read_column)
        return dd.HAR(rv) if dist is None else dd.HAR(rv, dist=dist)
    rival_class = dd.GARCH if name == "garch" else dd.GJR
    return rival_class() if dist is None else rival_class(dist=dist)


def _daily_variances(read_column: ColumnReader) -> "pd.Series":
    try:
        return read_column("rv")
    except (BadParameter, DataError):
        raise BadParameter(
            "har needs daily variances. Give --intraday, --proxy or --ohlc."
        ) from None
