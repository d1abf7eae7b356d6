"""A model and its data in a saved file. docs/saving.md describes the format."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.data.lags import histories_behind
from ddms_bayes.data.observations import Data
from ddms_bayes.data.origin import COMPOSITE_NAME, FileLayout, History, Indicators, Origin, Reading
from ddms_bayes.data.panel import PanelData
from ddms_bayes.errors import DataWarning, warn
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.storage import (
    dataset_to_series,
    label_from_json,
    label_to_json,
    series_to_dataset,
)
from ddms_bayes.terms.links import Link

# What JSON holds, whose values may be of any type.
type _Json = dict[str, Any]


def model_to_saved(model: Model) -> tuple[xr.DataTree, _Json]:
    """Return the file's ``data`` group, and the model's part of its JSON metadata."""
    data = model.data
    spec = {"spec": model.spec.to_dict()}
    if not isinstance(data, PanelData):
        group, metadata = _data_to_saved(data)
        return group, spec | metadata

    groups, by_series = zip(*map(_data_to_saved, data.series.values()), strict=True)
    panel = {
        "names": [label_to_json(name) for name in data.series],
        "series": by_series,
        "lengths": data.lengths,
        "shifts": data.shifts.tolist(),
        "scales": data.scales.tolist(),
        "taken_out": data.taken_out,
        "own": data.own,
    }
    children = {f"series_{number}": group for number, group in enumerate(groups)}
    return xr.DataTree(children=children), spec | {"panel": panel}


def _data_to_saved(data: Data) -> tuple[xr.DataTree, _Json]:
    origin = data.origin
    other_series = {}
    sources: _Json = {}
    for table, histories in origin.histories.items():
        sources[table] = {name: _to_json(history.reading) for name, history in histories.items()}
        for number, history in enumerate(histories.values()):
            other_series[f"{table}_source_{number}"] = history.values

    composite: _Json | None = {} if origin.is_composite else None
    if (indicators := origin.indicators) is not None:
        composite = {
            "window": indicators.window,
            "limit": indicators.limit,
            "trends": [None if np.isnan(trend) else trend for trend in indicators.trends.tolist()],
            "scales": indicators.scales.tolist(),
            "correlation": indicators.correlation.tolist(),
            "layout": _to_json(indicators.layout),
        }
        for number, (_, levels) in enumerate(indicators.levels.items()):
            other_series[f"indicator_{number}"] = levels

    tables = {
        name: (("row", f"{name}_column"), table.to_numpy())
        for name, table in data.covariates.items()
    }
    groups = {"/": series_to_dataset(data.y).assign(tables)}
    for name, series in other_series.items():
        # A group shares its parent's dimensions, and these have other rows than y.
        groups[name] = series_to_dataset(series).rename_dims(row="source_row")

    metadata = {
        "covariates": dict(data.columns),
        "reading": _to_json(origin.reading),
        "sources": sources,
        "composite": composite,
    }
    return xr.DataTree.from_dict(groups), metadata


def saved_to_model(tree: xr.DataTree, metadata: _Json, link: Link | None) -> Model:
    """Invert `model_to_saved`. ``link`` is the user's own link, if the model has one."""
    spec = Spec.from_dict(metadata["spec"], link)
    group = tree.children["data"]
    if (panel := metadata.get("panel")) is None:
        return Model(spec, _saved_to_data(group, metadata))

    series = {
        label_from_json(name): _saved_to_data(group.children[f"series_{number}"], saved)
        for number, (name, saved) in enumerate(zip(panel["names"], panel["series"], strict=True))
    }
    data = PanelData(
        series=series,
        lengths=tuple(panel["lengths"]),
        shifts=np.array(panel["shifts"]),
        scales=np.array(panel["scales"]),
        taken_out=panel["taken_out"],
        own=tuple(panel["own"]),
    ).stacked()
    return Model(spec, data)


def _saved_to_data(group: xr.DataTree, metadata: _Json) -> Data:
    """Format 1 has no covariates, 2 no reading or sources, and 3 no composite."""
    y = dataset_to_series(group)

    covariates = {}
    histories = {}
    for table, columns in metadata.get("covariates", {}).items():
        covariates[table] = pd.DataFrame(group[table].to_numpy(), index=y.index, columns=columns)
        readings = metadata.get("sources", {}).get(table)
        if readings is not None:
            histories[table] = {
                name: History(
                    dataset_to_series(group.children[f"{table}_source_{number}"]),
                    _reading_from_json(reading),
                )
                for number, (name, reading) in enumerate(readings.items())
            }
        elif histories_behind(covariates[table], y, None) is not None:
            # Lags of y alone need no history.
            histories[table] = {}

    reading = _reading_from_json(metadata.get("reading"))
    composite = metadata.get("composite", {} if y.name == COMPOSITE_NAME else None)
    if composite is not None and reading is not None and reading.column != COMPOSITE_NAME:
        warn(
            f"The series is a composite, which an earlier release updated with {reading}. Its "
            "last values are therefore not the composite's. Fit it again from the levels.",
            DataWarning,
        )
        reading = None

    indicators = None
    if composite:
        count = len(composite["scales"])
        levels = [dataset_to_series(group.children[f"indicator_{k}"]) for k in range(count)]
        indicators = Indicators(
            levels=pd.concat(levels, axis=1),
            window=composite["window"],
            limit=composite["limit"],
            trends=np.array(composite["trends"], float),
            scales=np.array(composite["scales"]),
            correlation=np.array(composite["correlation"]),
            layout=FileLayout(**composite["layout"]) if composite["layout"] else None,
        )

    origin = Origin(reading, composite is not None, indicators, histories)
    return Data(y, covariates, origin)


def _to_json(record: Reading | FileLayout | None) -> _Json | None:
    return None if record is None else asdict(record)


def _reading_from_json(saved: _Json | None) -> Reading | None:
    if saved is None:
        return None
    return replace(Reading(**saved), layout=FileLayout(**saved["layout"]))
