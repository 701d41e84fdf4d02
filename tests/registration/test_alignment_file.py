import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pixmeld
from pixmeld.core.source import ArraySource
from pixmeld.registration import record

# Users keep such files for years: never edit this one.
SAMPLE = Path(__file__).with_name("rig-version-1.json")
PAIR = [np.zeros((48, 64, 3), np.uint8), np.arange(12 * 16, dtype=np.uint16).reshape(12, 16)]
MATRIX = [[3.0, 0.125, 6.5], [-0.125, 3.0, 8.0], [0.0, 0.0, 1.0]]


def test_version_1_stays_readable():
    aligned = pixmeld.align(PAIR, SAMPLE)
    assert np.array_equal(aligned.matrices, [np.eye(3), MATRIX])
    assert aligned[1].shape == (48, 64)


def test_saving_and_loading_changes_nothing(tmp_path):
    path = tmp_path / "rig.json"
    first = pixmeld.align(PAIR, points=[(3, 4, 1, 1), (50.3, 41, 14, 10)], save=path)
    second = pixmeld.align(PAIR, str(path))
    assert np.array_equal(first.matrices, second.matrices)
    assert np.array_equal(first[1], second[1])


def test_sources_are_told_apart_by_size_and_by_name(tmp_path):
    assert np.array_equal(pixmeld.align(PAIR[::-1], SAMPLE).matrices[0], MATRIX)
    paths = [tmp_path / "a.png", tmp_path / "b.png"]
    for path in paths:
        pixmeld.write(path, PAIR[0])
    saved = pixmeld.align(paths, points=[(9, 9, 5, 5)], save=tmp_path / "rig.json")
    swapped = pixmeld.align(paths[::-1], tmp_path / "rig.json")
    assert np.array_equal(swapped.matrices, saved.matrices[::-1])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "rig.json"
    path.write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    assert np.array_equal(pixmeld.align(PAIR, path).matrices[1], MATRIX)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2"),
        ('"version": 1', '"version": 1, "version": 1', "twice"),
        ("pixmeld-alignment", "other", "not an alignment file"),
        ("[16, 12]", "[32, 24]", "made for a source of 32×24, but source 2 is 16×12"),
        ('"size": [64, 48],\n', '"size": [64000, 48000],\n', "far beyond"),
        ("6.5", "NaN", "3 rows of 3 numbers"),
        ("6.5", "6500", "out of the picture"),
        ("[-0.125, 3.0", "[3.0, 0.125", "flattens"),
        ("8.0], [0.0", "8.0], [-0.1", "folds"),
        ("]\n}", "", "not JSON"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, old, new, message):
    path = tmp_path / "rig.json"
    path.write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(pixmeld.PixmeldError, match=rf"rig\.json .*{message}"):
        pixmeld.align(PAIR, path)


def test_missing_file_and_other_counts(tmp_path):
    with pytest.raises(pixmeld.PixmeldError, match=r"cannot read the alignment .*gone\.json"):
        pixmeld.align(PAIR, tmp_path / "gone.json")
    with pytest.raises(pixmeld.PixmeldError, match="aligns 2 sources, but there are 3"):
        pixmeld.align([*PAIR, PAIR[0]], SAMPLE)


def works_or_is_refused(data):
    items = [ArraySource(image, "source") for image in PAIR]
    try:
        aligned = pixmeld.Aligned(items, record.parse(data, "rig.json", items))
    except pixmeld.PixmeldError as error:
        return str(error).startswith("rig.json ")
    return len({image.shape[:2] for image in aligned}) == 1


def slots(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


NUMBERS = st.integers() | st.floats() | st.floats(-9, 9)
VALUES = NUMBERS | st.recursive(
    st.none() | st.booleans() | NUMBERS | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=6,
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=250)
@given(st.data())
def test_any_values(data):
    document = json.loads(SAMPLE.read_text())
    for _ in range(data.draw(st.integers(1, 2))):
        places = list(slots(document))
        node, key = places[-data.draw(st.integers(1, len(places)))]
        node[key] = data.draw(VALUES)
    assert works_or_is_refused(json.dumps(document).encode())


@settings(max_examples=200)
@given(st.integers(0, 400), st.integers(0, 5), st.binary(max_size=5))
def test_any_bytes(at, lost, added):
    data = SAMPLE.read_bytes()
    assert works_or_is_refused(data[:at] + added + data[at + lost :])


def test_deep_nesting_and_long_numbers():
    assert works_or_is_refused(b"[" * 100_000)
    assert works_or_is_refused(b"9" * 100_000)
