"""The saved format: one netCDF file of arrays, with JSON metadata. See docs/saving.md."""

import json
import os
import re
import shutil
from contextlib import suppress
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import uuid4
from zlib import crc32

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.errors import StorageError

FORMAT_VERSION = 2
# xarray's default, nanoseconds, reaches only from 1678 to 2262.
_TIMES = xr.coders.CFDatetimeCoder(time_unit="us")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write_tree(
    path: str | PathLike[str], kind: str, tree: xr.DataTree, metadata: dict[str, Any]
) -> None:
    """Write a result, replacing ``path`` only once the new file is whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise StorageError(f"Cannot save to {path}: its folder does not exist.")
    tree = tree.copy()
    tree.attrs = {
        **tree.attrs,
        "ddms_format_version": FORMAT_VERSION,
        "ddms_kind": kind,
        "ddms_metadata": json.dumps(metadata),
    }
    tree.attrs["ddms_checksum"] = _checksum(tree.attrs["ddms_metadata"])
    checksums = {
        node.path: {
            name: {"fletcher32": True}
            for name, array in node.data_vars.items()
            if array.dtype.kind in "fi" and array.ndim and array.size
        }
        for node in tree.subtree
    }
    # Built in memory: HDF5 does not survive a disk that fills up under it.
    content = tree.to_netcdf(engine="h5netcdf", encoding=checksums)
    draft = target.with_name(f".{uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise StorageError(f"Cannot save to {path}: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)


def is_saved_result(path: str | PathLike[str]) -> bool:
    """Tell whether a file begins as saved results do."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


def read_tree(path: str | PathLike[str]) -> tuple[str, xr.DataTree, dict[str, Any]]:
    """Read a saved result into memory: its kind, its arrays and its metadata."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise StorageError(f"Cannot load {path}: there is no such file.")
    try:
        with xr.open_datatree(source, engine="h5netcdf", decode_times=_TIMES) as opened:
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
        text = tree.attrs.pop("ddms_metadata")
        if tree.attrs.pop("ddms_checksum", None) not in (None, _checksum(text)):
            raise ValueError("the checksum differs")
        return tree.attrs.pop("ddms_kind"), tree, json.loads(text)
    except (KeyError, ValueError) as error:
        raise StorageError(f"Cannot load {path}: its metadata are damaged.") from error


def _checksum(text: str) -> int:
    """HDF5 checks numbers but not text, where one wrong bit could change τ."""
    return crc32(str(text).encode())


def series_to_dataset(y: pd.Series) -> xr.Dataset:
    """Store a series with its name and its index, whatever that holds."""
    levels = [_encode_level(y.index.get_level_values(i)) for i in range(y.index.nlevels)]
    arrays = {f"index_{i}": ("row", values) for i, (values, _) in enumerate(levels)}
    layout = {"name": _plain(y.name), "levels": [description for _, description in levels]}
    return xr.Dataset({"y": ("row", y.to_numpy()), **arrays}, attrs={"layout": json.dumps(layout)})


def dataset_to_series(dataset: xr.Dataset | xr.DataTree) -> pd.Series:
    """Rebuild the series that `series_to_dataset` stored."""
    layout = json.loads(dataset.attrs["layout"])
    levels = [
        _decode_level(np.asarray(dataset[f"index_{i}"]), description)
        for i, description in enumerate(layout["levels"])
    ]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return pd.Series(np.asarray(dataset["y"]), index=index, name=_hashable(layout["name"]))


def table_to_dataset(table: pd.DataFrame) -> xr.Dataset:
    """Store a table of numbers and text whose rows are numbered from 0."""
    arrays = {
        name: ("row", column.to_numpy(None if column.dtype.kind in "fi" else str))
        for name, column in table.items()
    }
    layout = {"columns": list(table), "index": table.index.name}
    return xr.Dataset(arrays, attrs={"layout": json.dumps(layout)})


def dataset_to_table(dataset: xr.Dataset | xr.DataTree) -> pd.DataFrame:
    """Rebuild the table that `table_to_dataset` stored."""
    layout = json.loads(dataset.attrs["layout"])
    columns = {name: np.asarray(dataset[name]) for name in layout["columns"]}
    return pd.DataFrame(columns).rename_axis(layout["index"])


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    label = label.item() if isinstance(label, np.number) else label
    return label if isinstance(label, str | int | float | None) else str(label)


def _hashable(label: Any) -> Any:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label


def _encode_level(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    description: dict[str, Any] = {"name": _plain(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else _zone_name(index)
        description |= {"type": "datetime", "unit": index.unit, "tz": zone, "freq": index.freqstr}
        return index.asi8, description
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, description | {"type": "period", "freq": index.freqstr}
    if isinstance(index, pd.TimedeltaIndex):
        return index.asi8, description | {"type": "timedelta", "unit": index.unit}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return index.to_numpy(), description | {"type": "number"}
    if index.inferred_type == "date":
        return np.array([day.isoformat() for day in index]), description | {"type": "date"}
    return np.array([json.dumps(_plain(label)) for label in index]), description | {"type": "json"}


def _zone_name(index: pd.DatetimeIndex) -> str:
    """The zone's IANA name, else its offset from UTC at the last date."""
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    filename = getattr(index.tz, "_filename", "")
    if not name and "zoneinfo/" in filename:
        name = filename.split("zoneinfo/")[-1]
    offset = index[-1].strftime("%z")
    return name or ("UTC" if str(index.tz) == "UTC" else f"{offset[:3]}:{offset[3:5]}")


def _decode_level(values: np.ndarray, description: dict[str, Any]) -> pd.Index:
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
            index = pd.Index([_hashable(json.loads(v)) for v in values], tupleize_cols=False)
        case _:
            index = pd.Index(values)
    return index.rename(_hashable(description["name"]))
