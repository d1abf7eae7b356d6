"""Results kept on disk as they finish, so that an interrupted run can resume.

A journal is a folder. ``settings.json`` holds the format's version and the run's settings, and
``records.jsonl`` one ``{"key": ..., "record": ...}`` object a line. Numbers that are not finite
are spelt as Python's `json` spells them.
"""

import json
import os
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from ddms_bayes.errors import StorageError, notice

FORMAT = "ddms-bayes journal"
VERSION = 1


class Journal:
    """Records by key, for one set of settings.

    Parameters
    ----------
    directory : path or None
        Made if it is missing. None keeps the records in memory.
    settings : dict
        All that the records depend on. A folder made with other settings is refused.
    former : dict, optional
        Replacements for some settings, as an earlier release wrote them for the same call. Its
        finished work is kept.

    Notes
    -----
    A key is a string, an integer or a tuple of them. Records come back as JSON gives them, with
    lists for tuples and arrays, whether or not they have been on disk.
    """

    def __init__(
        self,
        directory: str | os.PathLike[str] | None,
        settings: dict[str, Any],
        former: dict[str, Any] | None = None,
    ) -> None:
        self.directory = None if directory is None else Path(directory).expanduser()
        self._lines: list[bytes] = []
        if self.directory is not None:
            with _locked(self.directory):
                _claim(self.directory, *json.loads(_encode([settings, settings | (former or {})])))

    def how_to_resume(self, option: str) -> str:
        """Say what an interruption leaves; ``option`` is the argument that names the folder."""
        if self.directory is None:
            return (
                f"Nothing was kept. To be able to resume, give a folder as {option}= (--{option})."
            )
        return f"Finished work is kept in {self.directory}. Run the same again to resume."

    def records(self) -> dict[Any, Any]:
        """Return every record so far, with those that another run has added."""
        lines = self._lines
        if self.directory is not None:
            path = self.directory / "records.jsonl"
            with _locked(self.directory):
                lines = path.read_bytes().splitlines() if path.exists() else []
        records: dict[Any, Any] = {}
        for number, line in enumerate(lines, 1):
            try:
                entry = json.loads(line)
                records[_hashable(entry["key"])] = entry["record"]
            except (ValueError, KeyError, TypeError):
                notice(f"Skipped line {number} in {self.directory}, which was not fully written.")
        return records

    def add(self, key: Any, record: Any) -> None:
        """Keep a record, in place of any with the same key. It is on disk when this returns."""
        line = _encode({"key": key, "record": record})
        if self.directory is None:
            self._lines.append(line)
            return
        with _locked(self.directory), (self.directory / "records.jsonl").open("a+b") as file:
            if file.tell():
                # A kill in mid-write leaves an unfinished line, which must not swallow this one.
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":
                    line = b"\n" + line
            file.write(line + b"\n")
            file.flush()
            os.fsync(file.fileno())


@contextmanager
def _locked(directory: Path) -> Iterator[None]:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with FileLock(directory / ".lock"):
            yield
    except OSError as error:
        raise StorageError(f"Cannot keep results in {directory}: {error}.") from error


def _claim(directory: Path, settings: dict[str, Any], former: dict[str, Any]) -> None:
    """Write the settings of a new journal, or check those of an old one."""
    path = directory / "settings.json"
    advice = "Use another folder, or delete this one to start again."
    if not path.exists():
        if (directory / "records.jsonl").exists():
            raise StorageError(f"{directory} holds results without their settings.json. {advice}")
        draft = path.with_suffix(".tmp")
        with draft.open("wb") as file:
            file.write(_encode({"format": FORMAT, "version": VERSION, "settings": settings}, 2))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        return
    try:
        header = json.loads(path.read_bytes())
        known, newer = header["format"] == FORMAT, header["version"] > VERSION
    except (ValueError, KeyError, TypeError):
        known = newer = False
    if not known:
        raise StorageError(f"{path} is damaged, or was not written by ddms-bayes. {advice}")
    if newer:
        raise StorageError(f"{directory} was written by a newer version of ddms-bayes. Upgrade it.")
    changes = list(_differences(header.get("settings"), settings, ""))
    if changes and any(_differences(header.get("settings"), former, "")):
        raise StorageError(
            f"{directory} holds results for other settings: {'; '.join(changes)}. {advice}"
        )
    if changes:
        notice(f"{directory} was begun under an earlier release's defaults. Its results are kept.")


def _differences(old: Any, new: Any, name: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{name}.{key}" if name else key)
    # The encodings are compared too because NaN differs from itself.
    elif old != new and _encode(old) != _encode(new):
        yield f"{name} was {reprlib.repr(old)} and is now {reprlib.repr(new)}"


def _encode(value: Any, indent: int | None = None) -> bytes:
    return json.dumps(value, default=_from_numpy, indent=indent).encode()


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A journal holds JSON values, not {type(value).__name__}.")


def _hashable(key: Any) -> Any:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key
