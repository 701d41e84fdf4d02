"""The record of a batch: a line of JSON for each scene, written as soon as the scene is done."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pixmeld import io
from pixmeld.core.errors import PixmeldError

NAME = "pixmeld-batch.jsonl"
VERSION = 1

SceneRecord = dict[str, Any]


class Record:
    """The entries by scene. Of two lines for one scene, the later counts."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[str, SceneRecord] = {}
        self.unreadable_lines = 0
        data = path.read_bytes() if path.exists() else b""
        # An editor or a shell may have saved it with a byte-order mark, or as UTF-16.
        for line in data.decode(json.detect_encoding(data), "replace").splitlines():
            if line.strip():
                self._take(line)

    def _take(self, line: str) -> None:
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            entry = None
        if not isinstance(entry, dict) or not isinstance(entry.get("scene"), str):
            self.unreadable_lines += 1
        elif entry.get("version") != VERSION:
            raise PixmeldError(
                f"{self.path} has version {entry.get('version')!r}, but this pixmeld reads "
                f"version {VERSION}; upgrade, or remove the file to start again"
            )
        else:
            self.entries[entry["scene"]] = entry

    def add(self, entry: SceneRecord) -> None:
        self.entries[entry["scene"]] = entry
        with self.path.open("ab") as file:
            file.write(_line(entry))

    def tidy(self) -> None:
        """Rewrite it in order, without lines that were replaced, or cut short by a kill."""
        with io.atomic_output(self.path) as temporary:
            names = sorted(self.entries, key=io.natural_key)
            temporary.write_bytes(b"".join(_line(self.entries[name]) for name in names))


def stamp(path: Path) -> dict[str, Any]:
    """What tells that a file has changed."""
    found: dict[str, Any] = {"path": os.path.abspath(path)}  # noqa: PTH100
    with suppress(OSError):
        status = path.stat()
        # As text: tools that read JSON numbers as doubles would round it.
        found |= {"bytes": status.st_size, "modified_ns": str(status.st_mtime_ns)}
    return found


def _line(entry: SceneRecord) -> bytes:
    return json.dumps(entry).encode() + b"\n"
