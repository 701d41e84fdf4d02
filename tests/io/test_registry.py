"""What the registry says of each format is what its files do."""

import pickle
import subprocess
import sys
import warnings

import pytest
from image_files import noise
from numpy.testing import assert_array_equal

from pixmeld import io
from pixmeld.io import formats


@pytest.mark.parametrize("entry", [f for f in formats.ALL if f.writable], ids=lambda f: f.name)
def test_fields_match_the_files(tmp_path, entry):
    for suffix in entry.suffixes.split():
        path = tmp_path / f"a{suffix}"
        with warnings.catch_warnings(action="ignore"):
            io.write(path, noise((9, 9), 4, "u2"))
        assert formats.of_suffix(suffix.upper()) is entry
        assert formats.of_content(path.read_bytes()) is entry
        found = io.read(path)
        assert found.shape[2] == 3 + entry.holds_alpha
        assert 8 * found.itemsize == (16 if entry.bits > 8 else 8)


def test_codecs_load_on_use():
    code = "import sys, pixmeld.io; print({'imagecodecs', 'rawpy', 'tifffile'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("entry", [f for f in formats.ALL if f.writable], ids=lambda f: f.name)
def test_sources_can_be_sent_to_another_process(tmp_path, entry):
    path = tmp_path / f"a{entry.suffixes.split()[0]}"
    io.write(path, noise((9, 9), 3, "u1"))
    copy = pickle.loads(pickle.dumps(io.open_image(path)))
    assert_array_equal(copy.load().pixels, io.read(path))
