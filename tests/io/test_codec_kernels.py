import io as memory

import numpy as np
import pytest
from image_files import noise
from PIL import Image

from pixmeld._native import codecs
from pixmeld.io.formats.jpeg_structure import Verdict, verify
from pixmeld.io.guards import Unreadable


@pytest.mark.parametrize("shape", [(1, 1), (8, 17), (33, 47)])
@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("subsampling", [0, 1, 2])
def test_walk_ends_exactly_where_libjpeg_did(shape, progressive, subsampling):
    for quality in (5, 75, 100):
        file = memory.BytesIO()
        options = {"progressive": progressive, "subsampling": subsampling, "quality": quality}
        Image.fromarray(noise(shape, 3, "u1")).save(file, "JPEG", **options)
        data = file.getvalue()
        assert verify(data) == Verdict(0, regular=True)
        assert verify(data[:-2] + b"\1\xff\xd9") == Verdict(1, regular=False)
        with pytest.raises(Unreadable):
            verify(data[: -4 if data[-4] == 0xFF else -3] + b"\xff\xd9")


def test_walk_stays_within_any_data(rng):
    for _ in range(2000):
        data = rng.choice(
            np.uint8([0, 0, 255, 0xD0, *rng.integers(0, 256, 9)]), rng.integers(0, 200)
        )
        tables = rng.integers(0, 256, (2, 272), np.uint8)
        tables[:, :16] = rng.integers(0, rng.choice([2, 3, 256]), (2, 16))
        first, last = sorted(rng.integers(0, 64, 2).tolist())
        units, interval, refines = (
            int(rng.integers(1, 9)),
            int(rng.integers(1, 9)),
            rng.random() < 0.5,
        )
        known = rng.integers(0, 2**63, units, np.uint64) if rng.random() < 0.7 else None
        arguments = (tables, np.uint8([[0, 1]]), units, interval, first, last, refines, known)
        end, unused, _ = codecs.walk_scan(data, 0, *arguments)
        assert -1 <= end <= len(data)
        assert unused <= len(data)
