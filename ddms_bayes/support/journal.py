"""Results kept on disk as they finish, so that an interrupted run can resume.

A journal is a folder. ``settings.json`` holds the format's version and the run's settings, and
``records.jsonl`` one ``{"key": ..., "record": ...}`` object a line. Numbers that are not finite
are spelt as Python's `json` spells them.
"""

import json
import os
import reprlib
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from ddms_bayes.errors import StorageError, notice
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.storage import label_from_json, replace_file

FORMAT = "ddms-bayes journal"
VERSION = 1

_SETTINGS_FILE = "settings.json"
_RECORDS_FILE = "records.jsonl"
_START_AGAIN = "Use another folder, or delete this one to start again."


class Journal:
    """Records by key, for one set of settings.

    The settings are all that the records depend on, and a folder made with others is refused.
    ``former`` replaces some of them as an earlier release wrote them for the same call, so that its
    finished work is kept. A missing folder is made, and None keeps the records in memory.

    A key is a string, an integer or a tuple of them. Records come back as JSON gives them, with
    lists for tuples and arrays, whether or not they have been on disk.
    """

    def __init__(
        self,
        directory: FilePath | None,
        settings: Mapping[str, object],
        former: Mapping[str, object] | None = None,
    ) -> None:
        self.directory = None if directory is None else Path(directory).expanduser()
        self._lines_in_memory: list[bytes] = []
        if self.directory is None:
            return

        with _locked(self.directory):
            if (self.directory / _SETTINGS_FILE).exists():
                _check_settings(self.directory, settings, former or {})
            elif (self.directory / _RECORDS_FILE).exists():
                raise StorageError(
                    f"{self.directory} holds results without their settings.json. {_START_AGAIN}"
                )
            else:
                header = {"format": FORMAT, "version": VERSION, "settings": settings}
                replace_file(self.directory / _SETTINGS_FILE, _encode(header, indent=2))

    def how_to_resume(self, option: str) -> str:
        """Say what an interruption leaves; ``option`` is the argument that names the folder."""
        if self.directory is None:
            return (
                f"Nothing was kept. To be able to resume, give a folder as {option}= (--{option})."
            )
        return f"Finished work is kept in {self.directory}. Run the same again to resume."

    def records(self) -> dict[Any, Any]:
        """Return every record so far as raw JSON, with those that another run has added."""
        lines = self._lines_in_memory
        if self.directory is not None:
            path = self.directory / _RECORDS_FILE
            with _locked(self.directory):
                lines = path.read_bytes().splitlines() if path.exists() else []

        records = {}
        for line_number, line in enumerate(lines, start=1):
            try:
                entry = json.loads(line)
                records[label_from_json(entry["key"])] = entry["record"]
            except (ValueError, KeyError, TypeError):
                notice(
                    f"Skipped line {line_number} in {self.directory}, which was not fully written."
                )
        return records

    def add(self, key: Hashable, record: object) -> None:
        """Keep a record, in place of any with the same key. It is on disk when this returns."""
        line = _encode({"key": key, "record": record})
        if self.directory is None:
            self._lines_in_memory.append(line)
            return

        with _locked(self.directory), (self.directory / _RECORDS_FILE).open("a+b") as file:
            # A kill in mid-write leaves an unfinished line, which must not swallow this one.
            if file.tell() > 0:
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":
                    file.write(b"\n")
            file.write(line + b"\n")
            file.flush()
            os.fsync(file.fileno())


@contextmanager
def _locked(directory: Path) -> Iterator[None]:
    """Make the folder if it is missing, and keep other runs out of it meanwhile."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with FileLock(directory / ".lock"):
            yield
    except OSError as error:
        raise StorageError(f"Cannot keep results in {directory}: {error}.") from error


def _check_settings(
    directory: Path, settings: Mapping[str, object], former: Mapping[str, object]
) -> None:
    """Refuse a journal that has neither these settings nor an earlier release's form of them."""
    path = directory / _SETTINGS_FILE
    try:
        header = json.loads(path.read_bytes())
        is_journal = header["format"] == FORMAT
        is_newer = header["version"] > VERSION
    except (ValueError, KeyError, TypeError):
        is_journal = False

    if not is_journal:
        raise StorageError(f"{path} is damaged, or was not written by ddms-bayes. {_START_AGAIN}")
    if is_newer:
        raise StorageError(f"{directory} was written by a newer version of ddms-bayes. Upgrade it.")

    # What is compared with settings that were read from JSON takes the same round trip.
    stored = header.get("settings")
    changes = _differences(stored, json.loads(_encode(settings)))
    if not changes:
        return
    if _differences(stored, json.loads(_encode({**settings, **former}))):
        raise StorageError(
            f"{directory} holds results for other settings: {'; '.join(changes)}. {_START_AGAIN}"
        )
    notice(f"{directory} was begun under an earlier release's defaults. Its results are kept.")


def _differences(old: object, new: object, name: str = "") -> list[str]:
    """Describe each value that differs, under a dotted name such as ``search.starts``."""
    if isinstance(old, dict) and isinstance(new, dict):
        differences = []
        for key in old | new:
            inner_name = f"{name}.{key}" if name else key
            differences += _differences(old.get(key), new.get(key), inner_name)
        return differences

    # The encodings are compared too because NaN differs from itself.
    if old == new or _encode(old) == _encode(new):
        return []
    return [f"{name} was {reprlib.repr(old)} and is now {reprlib.repr(new)}"]


def _encode(value: object, indent: int | None = None) -> bytes:
    return json.dumps(value, default=_from_numpy, indent=indent).encode()


def _from_numpy(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A journal holds JSON values, not {type(value).__name__}.")
