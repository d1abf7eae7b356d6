"""The saved format: one netCDF file of arrays, with JSON metadata. See docs/saving.md."""

import json
import os
import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any
from uuid import uuid4
from zlib import crc32

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.errors import StorageError
from ddms_bayes.support.aliases import FilePath

FORMAT_VERSION = 4


def write_tree(
    path: FilePath, kind: str, tree: xr.DataTree, metadata: Mapping[str, object]
) -> None:
    """Write a result, replacing ``path`` only once the new file is whole.

    ``kind`` is one that `load` knows, such as "fit" or "posterior".
    """
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise StorageError(f"Cannot save to {path}: its folder does not exist.")
    if target.exists() and not target.is_file():
        # Saving would put a file in the place of a pipe or a device.
        raise StorageError(f"Cannot save to {path}: it is not an ordinary file.")

    metadata_text = json.dumps(metadata)
    tree = tree.copy()
    tree.attrs = {
        **tree.attrs,
        "ddms_format_version": FORMAT_VERSION,
        "ddms_kind": kind,
        "ddms_metadata": metadata_text,
        "ddms_checksum": _checksum(metadata_text),
    }
    # HDF5 keeps a Fletcher-32 checksum of each array of numbers that can have one.
    encoding = {}
    for node in tree.subtree:
        encoding[node.path] = {
            name: {"fletcher32": True}
            for name, array in node.data_vars.items()
            if array.dtype.kind in "fi" and array.ndim > 0 and array.size > 0
        }
    # Built in memory: HDF5 does not survive a disk that fills up under it.
    content = tree.to_netcdf(engine="h5netcdf", encoding=encoding)

    try:
        replace_file(target, content)
    except OSError as error:
        raise StorageError(f"Cannot save to {path}: {error.strerror or error}.") from error


def replace_file(target: Path, content: bytes | memoryview) -> None:
    """Write a draft beside the target, and rename it once it is on disk."""
    draft = target.with_name(f".{uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def is_saved_result(path: FilePath) -> bool:
    """Tell whether a file begins with the signature of HDF5, as saved results do."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        return file.read(8) == b"\x89HDF\r\n\x1a\n"


def read_tree(path: FilePath) -> tuple[str, xr.DataTree, dict[str, Any]]:
    """Read a saved result into memory: its kind, its arrays, and its metadata as raw JSON."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise StorageError(f"Cannot load {path}: there is no such file.")
    # xarray's default, nanoseconds, covers only 1678 to 2262.
    times = xr.coders.CFDatetimeCoder(time_unit="us")
    try:
        with xr.open_datatree(source, engine="h5netcdf", decode_times=times) as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise StorageError(
            f"Cannot load {path}: it is truncated, damaged or not a saved result ({error})."
        ) from error

    version = tree.attrs.pop("ddms_format_version", None)
    if not isinstance(version, int | np.integer):
        raise StorageError(f"Cannot load {path}: it was not saved by ddms_bayes.")
    if version > FORMAT_VERSION:
        raise StorageError(
            f"Cannot load {path}: it has format version {version}, from a newer ddms_bayes; this "
            f"one reads up to version {FORMAT_VERSION}. Upgrade the package."
        )

    try:
        metadata_text = tree.attrs.pop("ddms_metadata")
        stored_checksum = tree.attrs.pop("ddms_checksum", None)
        if stored_checksum is not None and stored_checksum != _checksum(metadata_text):
            raise ValueError("the checksum differs")
        kind = tree.attrs.pop("ddms_kind")
        metadata = json.loads(metadata_text)
    except (KeyError, ValueError) as error:
        raise StorageError(f"Cannot load {path}: its metadata are damaged.") from error
    return kind, tree, metadata


def _checksum(text: str) -> int:
    """Return a CRC-32. HDF5 checks numbers but not text, where one wrong bit could change τ."""
    return crc32(str(text).encode())


def series_to_dataset(y: pd.Series) -> xr.Dataset:
    """Store a series with its name and its index, whatever that holds."""
    arrays = {"y": ("row", y.to_numpy())}
    descriptions = []
    for level in range(y.index.nlevels):
        index = y.index.get_level_values(level)
        values, description = _encode_level(index)
        arrays[f"index_{level}"] = ("row", values)
        descriptions.append({"name": label_to_json(index.name), **description})

    layout = {"name": label_to_json(y.name), "levels": descriptions}
    return xr.Dataset(arrays, attrs={"layout": json.dumps(layout)})


def dataset_to_series(dataset: xr.Dataset | xr.DataTree) -> pd.Series:
    """Rebuild the series that `series_to_dataset` stored."""
    layout = json.loads(dataset.attrs["layout"])
    levels = [
        _decode_level(np.asarray(dataset[f"index_{level}"]), description)
        for level, description in enumerate(layout["levels"])
    ]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return pd.Series(np.asarray(dataset["y"]), index=index, name=label_from_json(layout["name"]))


def table_to_dataset(table: pd.DataFrame) -> xr.Dataset:
    """Store a table of numbers and text whose rows are numbered from 0."""
    arrays = {}
    for position, (name, column) in enumerate(table.items()):
        is_numeric = column.dtype.kind in "fi"
        values = column.to_numpy() if is_numeric else column.to_numpy(str)
        arrays[_array_name(name, position)] = ("row", values)

    layout = {"columns": list(table), "index": table.index.name}
    return xr.Dataset(arrays, attrs={"layout": json.dumps(layout)})


def dataset_to_table(dataset: xr.Dataset | xr.DataTree) -> pd.DataFrame:
    """Rebuild the table that `table_to_dataset` stored."""
    layout = json.loads(dataset.attrs["layout"])
    columns = {
        name: np.asarray(dataset[_array_name(name, position)])
        for position, name in enumerate(layout["columns"])
    }
    return pd.DataFrame(columns).rename_axis(layout["index"])


def _array_name(column: str, position: int) -> str:
    """Return a column's name in the file. In HDF5 a slash parts a path, and a null ends it."""
    return f"column_{position}" if "/" in column or "\0" in column else column


def _encode_level(index: pd.Index) -> tuple[np.ndarray, dict[str, str | None]]:
    """Return one level of an index as numbers or text, and what `_decode_level` needs to know."""
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else _zone_name(index)
        return index.asi8, {
            "type": "datetime",
            "unit": index.unit,
            "tz": zone,
            "freq": index.freqstr,
        }
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, {"type": "period", "freq": index.freqstr}
    if isinstance(index, pd.TimedeltaIndex):
        return index.asi8, {"type": "timedelta", "unit": index.unit}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return index.to_numpy(), {"type": "number"}
    if index.inferred_type == "date":
        return np.array([day.isoformat() for day in index]), {"type": "date"}
    return np.array([json.dumps(label_to_json(label)) for label in index]), {"type": "json"}


def _zone_name(index: pd.DatetimeIndex) -> str:
    """Return the zone's IANA name, or else its offset from UTC at the last date."""
    # zoneinfo calls the name "key" and pytz calls it "zone". dateutil keeps only a file's path.
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    filename = getattr(index.tz, "_filename", "")
    if not name and "zoneinfo/" in filename:
        name = filename.split("zoneinfo/")[-1]
    if name:
        return name
    if str(index.tz) == "UTC":
        return "UTC"
    offset = index[-1].strftime("%z")
    return f"{offset[:3]}:{offset[3:5]}"


def _decode_level(values: np.ndarray, description: Mapping[str, str]) -> pd.Index:
    match description["type"]:
        case "datetime":
            index = pd.DatetimeIndex(values.astype(f"datetime64[{description['unit']}]"))
            if description["tz"]:
                # The first release wrote "+0530", which pandas reads as five hours.
                zone = re.sub(r"^([+-]\d\d)(\d\d)$", r"\1:\2", description["tz"])
                index = index.tz_localize("UTC").tz_convert(zone)
            # A custom calendar's name does not carry its holidays, so it may not fit the dates.
            with suppress(ValueError):
                index = pd.DatetimeIndex(index, freq=description["freq"])
        case "period":
            index = pd.PeriodIndex.from_ordinals(values, freq=description["freq"])
        case "timedelta":
            index = pd.TimedeltaIndex(values.astype(f"timedelta64[{description['unit']}]"))
        case "date":
            index = pd.Index([date.fromisoformat(day) for day in values])
        case "json":
            labels = [label_from_json(json.loads(text)) for text in values]
            index = pd.Index(labels, tupleize_cols=False)
        case _:
            index = pd.Index(values)
    return index.rename(label_from_json(description["name"]))


def label_to_json(label: object) -> object:
    """Return a label as JSON can hold it: a tuple as a list, and any unusual type as text."""
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    if isinstance(label, np.number):
        label = label.item()
    if isinstance(label, str | int | float | None):
        return label
    return str(label)


def label_from_json(value: object) -> object:
    """Return a label that was read from JSON, with its lists as tuples so that it can be a key."""
    if isinstance(value, list):
        return tuple(label_from_json(part) for part in value)
    return value
