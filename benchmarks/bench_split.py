"""Splitting a card of JPEGs into scenes, beside decoding each of them once on as many threads."""

import io
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from harness import Ratio, cost, picture, show
from PIL import Image

import pixmeld
from pixmeld.core.threads import parallel_map

_SHAPE = (1200, 1600)
_VIEWS = 5


def _jpegs(seed: int, length: int, with_thumbnails: bool) -> Iterator[bytes]:
    """A stack whose frames are each sharp in one strip."""
    sharp = (255 * picture(_SHAPE, seed, 3)).astype(np.uint8)
    soft = cv2.blur(sharp, (9, 9))
    for columns in np.array_split(np.arange(_SHAPE[1]), length):
        frame, file, exif = soft.copy(), io.BytesIO(), b""
        frame[:, columns] = sharp[:, columns]
        if with_thumbnails:
            small = cv2.resize(frame, (160, 120), interpolation=cv2.INTER_AREA)
            data = cv2.imencode(".jpg", small)[1].tobytes()
            tags = struct.pack("<HIHHHIIHHIII", 0, 14, 2, 513, 4, 1, 44, 514, 4, 1, len(data), 0)
            exif = b"Exif\0\0II*\0\x08\0\0\0" + tags + data
        Image.fromarray(frame).save(file, "JPEG", quality=92, exif=exif)
        yield file.getvalue()


def _ratio(count: int, length: int, with_thumbnails: bool) -> Ratio:
    stacks = [list(_jpegs(seed, length, with_thumbnails)) for seed in range(_VIEWS)]
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name, f"{number}.jpg") for number in range(count)]
        for number, path in enumerate(paths):
            if number < _VIEWS * length:
                path.write_bytes(stacks[number // length][number % length])
            else:
                path.hardlink_to(paths[number % (_VIEWS * length)])
        assert [len(scene) for scene in pixmeld.split(name)] == [length] * (count // length)
        ours = cost(lambda: pixmeld.split(name), 1)
        peer = cost(lambda: parallel_map(lambda path: cv2.imread(str(path)).shape, paths), 1)
    kind = "with" if with_thumbnails else "without"
    work = f"Splitting {count:,} JPEGs of 2 MP {kind} thumbnails, in scenes of {length}"
    return Ratio(work, ours, "decoding each with OpenCV", peer, goal=1)


def run(scale: float = 1) -> Iterator[Ratio]:
    for length, with_thumbnails in ((20, True), (20, False), (4, True), (4, False)):
        yield _ratio(20 * round(5 * scale), length, with_thumbnails)


if __name__ == "__main__":
    show(run())
