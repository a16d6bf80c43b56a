"""Which blocks of an unfinished output are done. It lies beside them, and is added to after each."""

from __future__ import annotations

import json
import shutil
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

FORMAT = 1
NAME = "blocks.jsonl"


class Journal:
    """Its first line says what is being made. If that is something else than `key`, the folder starts afresh."""

    def __init__(self, folder: Path, key: dict[str, Any]) -> None:
        self._path, self._lock = folder / NAME, threading.Lock()
        self._places: dict[str, int] = {}  # of each entry in the file
        head = (json.dumps({"format": FORMAT} | key, sort_keys=True) + "\n").encode()
        if not self._resumed(head):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
            self._path.write_bytes(head)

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

    def _resumed(self, head: bytes) -> bool:
        """A last line that was cut short is dropped. So a line needs no sync: only what it vouches for does."""
        if not self._path.is_file() or not self._path.with_name("store").is_dir():
            return False
        with self._path.open("r+b") as file:
            if file.readline() != head:
                return False
            place = len(head)
            with suppress(ValueError):
                while (line := file.readline()).endswith(b"\n"):
                    self._places[json.loads(line)[0]] = place
                    place += len(line)
            file.truncate(place)
        return bool(self._places)  # the first entry vouches for the store's metadata
