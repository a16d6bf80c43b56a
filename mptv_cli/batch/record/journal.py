"""Which blocks of an unfinished output are done. It lies beside them, and is added to after each."""

from __future__ import annotations

import json
import shutil
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from ... import __version__

FORMAT = 1
NAME = "blocks.jsonl"


class Journal:
    """Its first line says what is being made. If that is something else than `key`, the folder starts afresh.

    The version that began it is recorded too, and a later one goes on from its blocks.
    """

    def __init__(self, folder: Path, key: dict[str, Any]) -> None:
        self._path, self._lock = folder / NAME, threading.Lock()
        self._places: dict[str, int] = {}  # of each entry in the file
        head = json.dumps(key | {"format": FORMAT, "version": __version__}, sort_keys=True)
        if not self._resumed(json.loads(head)):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
            self._path.write_bytes(head.encode() + b"\n")

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> Any:
        with self._path.open("rb") as file:
            file.seek(self._places[name])
            return json.loads(file.readline())[1]

    def __setitem__(self, name: str, value: Any) -> None:
        with self._lock, self._path.open("ab") as file:
            self._places[name] = file.tell()
            file.write(json.dumps([name, value]).encode() + b"\n")

    def _resumed(self, head: dict[str, Any]) -> bool:
        """A last line that was cut short is dropped. So a line needs no sync: only what it vouches for does."""
        if not self._path.is_file() or not self._path.with_name("store").is_dir():
            return False
        with self._path.open("r+b") as file:
            try:
                is_same_work = json.loads(file.readline()) | {"version": __version__} == head
            except (TypeError, ValueError):
                is_same_work = False
            if not is_same_work:
                return False
            place = file.tell()
            with suppress(ValueError):
                while (line := file.readline()).endswith(b"\n"):
                    self._places[json.loads(line)[0]] = place
                    place += len(line)
            file.truncate(place)
        return bool(self._places)  # the first entry vouches for the store's metadata
