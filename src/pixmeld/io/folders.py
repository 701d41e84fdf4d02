"""Which files a folder or a pattern stands for, and in what order."""

import os
import re
from pathlib import Path


def natural_key(name: str | os.PathLike[str]) -> list[str | int]:
    parts = re.split(r"(\d+)", os.fspath(name).casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def list_images(folder: str | os.PathLike[str]) -> list[Path]:
    suffixes = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
    return sorted(
        (p for p in Path(folder).iterdir() if p.suffix.lower() in suffixes), key=natural_key
    )
