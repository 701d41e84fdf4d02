"""The filter-bank and wedge kernels against plain NumPy."""

import numpy as np
import pytest

from pixmeld._native import filterbank, wedges

SHAPES = [(1, 1), (1, 9), (2, 3), (7, 1), (13, 70)]
# Phases, step, taps, start, multiple.
BANKS = [
    (1, 2, 4, -2, 1),
    (1, 1, 19, -9, 2),
    (2, 4, 28, -12, 4),
    (4, 2, 14, -6, 1),
    (2, 1, 1, 0, 1),
]
CHANNELS = [(0, 0), (1, 0), (1, 1), (0, 1)]


def matrix(taps, step, start, multiple, inputs, outputs):
    """One channel of a bank, along one axis."""
    index = np.pad(np.arange(inputs), (0, -inputs % multiple), "symmetric")
    index = np.pad(index, (-start, step * outputs + taps.shape[1]), "symmetric")
    result = np.zeros((outputs, inputs))
    for i in range(outputs):
        group, phase = divmod(i, len(taps))
        np.add.at(result[i], index[step * group :][: taps.shape[1]], taps[phase])
    return result


def as_complex(planes):
    rising, falling = [], []
    for plane in planes:
        upper = plane[::2, ::2] + 1j * plane[::2, 1::2]
        lower = plane[1::2, 1::2] - 1j * plane[1::2, ::2]
        rising.append((upper - lower) / np.sqrt(2))
        falling.append((upper + lower) / np.sqrt(2))
    return [np.complex64(band).view(np.float32) for band in rising + falling[::-1]]


def two_strips(kernel, rows, *arguments):
    kernel(*arguments, rows // 2, rows)
    kernel(*arguments, 0, rows // 2)


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("bank", BANKS)
@pytest.mark.parametrize("shape", SHAPES)
def test_analyse_and_synthesise(shape, bank, dual, rng):
    phases, step, length, start, multiple = bank
    taps = rng.standard_normal((2, phases, length), np.float32) / length**0.5
    image = rng.random(shape, np.float32)
    size = [(1 + dual) * (side * phases // step // (1 + dual) + 1) for side in shape]

    def operators(multiple, inputs, outputs):
        return [
            [
                matrix(taps[c], step, start, multiple, *n)
                for c, *n in zip(pair, inputs, outputs, strict=True)
            ]
            for pair in CHANNELS
        ]

    planes = [
        np.float32(down @ image @ along.T) for down, along in operators(multiple, shape, size)
    ]
    expected = as_complex(planes[1:]) if dual else planes[1:]
    lowpass, details = np.empty_like(planes[0]), [np.empty_like(band) for band in expected]
    two_strips(
        filterbank.analyse, len(details[0]), image, taps, step, start, multiple, lowpass, details
    )
    np.testing.assert_allclose(lowpass, planes[0], atol=1e-4)
    np.testing.assert_allclose(details, expected, atol=1e-4)

    two_strips(filterbank.synthesise, shape[0], lowpass, details, taps, step, start, image)
    terms = zip(operators(1, size, shape), planes, strict=True)
    np.testing.assert_allclose(image, sum(a @ plane @ b.T for (a, b), plane in terms), atol=1e-4)


@pytest.mark.parametrize(
    "wrong",
    [
        {"step": 3},
        {"start": 1},
        {"start": -4},
        {"multiple": 0},
        {"taps": np.ones((1, 1, 4), np.float32)},
        {"image": np.ones((0, 8), np.float32)},
        {"details": [np.ones((4, 4), np.float32)] * 2},
        {"details": [np.ones((4, 4), np.float32)] * 6},
        {"details": [np.ones((4, 3), np.float32)] * 3},
        {"bottom": 5},
    ],
)
def test_analyse_refuses(wrong):
    band = np.ones((4, 4), np.float32)
    arguments = {"image": np.ones((8, 8), np.float32), "taps": np.ones((2, 1, 4), np.float32)}
    arguments |= {"step": 2, "start": -2, "multiple": 1, "lowpass": band, "details": [band] * 3}
    arguments |= {"top": 0, "bottom": 4}
    filterbank.analyse(*arguments.values())
    with pytest.raises(ValueError, match=r"\w"):
        filterbank.analyse(*(arguments | wrong).values())


def pairs(values):
    return values.view(np.float32).reshape(-1, 2)


@pytest.mark.parametrize("runs", [[], [(49, 0, 1)], [(3, 60, 40), (~49, 5, 50), (~0, 0, 1)]])
def test_gather_and_scatter(runs, rng):
    spectrum = np.complex64(rng.standard_normal((50, 2)) @ [1, 1j])
    sources, places = (np.int32([r[k] + i for r in runs for i in range(r[2])]) for k in (0, 1))
    weights = rng.random(len(sources), np.float32)
    table = (np.int32(runs).reshape(-1, 3), weights)
    at = np.where(sources < 0, ~sources, sources)

    def weighted(values):
        return weights * np.where(sources < 0, values.conj(), values)

    band, expected = np.ones(100, np.complex64), np.zeros(100, np.complex64)
    expected[places] = weighted(spectrum[at])
    wedges.gather(pairs(spectrum), *table, pairs(band))
    np.testing.assert_allclose(band, expected, atol=1e-6)

    expected = spectrum.copy()
    np.add.at(expected, at, weighted(band[places]) / 2)
    wedges.scatter(pairs(band), *table, pairs(spectrum))
    np.testing.assert_allclose(spectrum, expected, atol=1e-6)


@pytest.mark.parametrize("kernel", [wedges.gather, wedges.scatter])
@pytest.mark.parametrize(
    "run", [(2, 0, 2), (~3, 0, 1), (~0, 0, 2), (0, 2, 2), (0, -1, 1), (0, 0, -1), (0, 0, 3)]
)
def test_runs_outside_the_arrays_are_refused(kernel, run):
    source, target = np.zeros((2, 3, 2), np.float32)
    with pytest.raises(ValueError, match="outside"):
        kernel(source, np.int32([run]), np.ones(2, np.float32), target)
