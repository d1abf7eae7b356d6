"""A model and its data in a saved file."""

from dataclasses import asdict, replace
from typing import Any

import pandas as pd
import xarray as xr

from ddms_bayes.data.observations import Data
from ddms_bayes.data.origin import (
    FileLayout,
    Reading,
    reading_of,
    sources_of,
    with_reading,
    with_sources,
)
from ddms_bayes.data.sources import remember_sources
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.storage import dataset_to_series, series_to_dataset
from ddms_bayes.terms.links import Link


def model_to_saved(model: Model) -> tuple[xr.DataTree, dict[str, Any]]:
    """Return the file's ``data`` group, and the model's part of its JSON metadata."""
    covariates = {}
    source_groups: dict[str, xr.Dataset] = {}
    sources = {}
    for name, table in model.data.covariates.items():
        dims = ("row", f"{name}_column")
        covariates[name] = (dims, table.to_numpy())

        history = sources_of(table)
        if history is not None:
            sources[name] = {source: _saved_reading(values) for source, values in history.items()}
            for number, values in enumerate(history.values()):
                # A group shares its parent's dimensions, and a source has other rows than y.
                dataset = series_to_dataset(values).rename_dims(row="source_row")
                source_groups[_source_group(name, number)] = dataset

    data = series_to_dataset(model.data.y).assign(covariates)
    metadata = {
        "spec": model.spec.to_dict(),
        "covariates": dict(model.data.columns),
        "reading": _saved_reading(model.data.y),
        "sources": sources,
    }
    return xr.DataTree.from_dict({"/": data, **source_groups}), metadata


def saved_to_model(tree: xr.DataTree, metadata: dict[str, Any], link: Link | None) -> Model:
    """Invert `model_to_saved`. ``link`` is the user's own link, if the model has one."""
    group = tree.children["data"]
    # Files of format 1 have no covariates, and those of formats 1 and 2 no reading or sources.
    y = _with_saved_reading(dataset_to_series(group), metadata.get("reading"))

    covariates = {}
    for name, columns in metadata.get("covariates", {}).items():
        table = pd.DataFrame(group[name].to_numpy(), index=y.index, columns=columns)
        readings = metadata.get("sources", {}).get(name)
        if readings is None:
            covariates[name] = remember_sources(table, y, None)
            continue

        history = {}
        for number, (source, reading) in enumerate(readings.items()):
            values = dataset_to_series(group.children[_source_group(name, number)])
            history[source] = _with_saved_reading(values, reading)
        covariates[name] = with_sources(table, history)

    spec = Spec.from_dict(metadata["spec"], link)
    return Model(spec, Data(y, covariates))


def _source_group(table_name: str, number: int) -> str:
    return f"{table_name}_source_{number}"


def _saved_reading(values: pd.Series) -> dict[str, object] | None:
    reading = reading_of(values)
    return None if reading is None else asdict(reading)


def _with_saved_reading(values: pd.Series, saved: dict[str, Any] | None) -> pd.Series:
    if saved is None:
        return values
    reading = replace(Reading(**saved), layout=FileLayout(**saved["layout"]))
    return with_reading(values, reading)
