"""Noisy scenes with a known answer, and what an independent NumPy prototype scored on them.

The tests check some of these figures, and `python -m experiments structure-entropy` checks all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import cv2
import numpy as np
import skimage.data

import pixmeld
from pixmeld import metrics

ALGORITHMS = {
    "1": "dtcwt",
    "2": "dtcwt:rule=match",
    "3": "dtcwt:rule=window-max,consistency=majority",
    "4": "dtcwt:denoise=true",
    "5": "dtcwt:rule=match,denoise=true",
    "6": "dtcwt:rule=window-max,consistency=majority,denoise=true",
    "7": "intraband-entropy",
    "8": "interband-entropy",
    "7 weighted": "intraband-entropy:lowpass=weighted",
    "8 weighted": "interband-entropy:lowpass=weighted",
    "7 max": "intraband-entropy:normalize=max",
    "8 max": "interband-entropy:normalize=max",
    "noisy": "noisy",
    "noisy + denoise": "noisy:denoise=true",
}
EXACT = np.inf


def stored(image):
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


@cache
def photo(name):
    image = getattr(skimage.data, name)()
    return image if image.ndim == 2 else stored(image @ [0.299, 0.587, 0.114])


def blurred(image, sigma):
    return cv2.GaussianBlur(np.float64(image), (0, 0), sigma, borderType=cv2.BORDER_REFLECT)


def noisy(image, rng, deviation=20):
    return stored(image + rng.normal(0, deviation, image.shape))


def pure_noise(rng, deviation, shape=(512, 512)):
    return noisy(np.full(shape, 128), rng, deviation)


def speckled(image, rng, looks=4, blur=0):
    fields = rng.standard_normal((2 * looks, *image.shape))
    amplitude = np.sqrt(np.mean([(blurred(f, blur) if blur else f) ** 2 for f in fields], axis=0))
    return stored(image * amplitude / amplitude.mean())


def fused(sources, algorithm):
    return pixmeld.explain(sources, ALGORITHMS[algorithm]).image


def psnr(image, reference):
    error = np.mean((np.float64(image) - reference) ** 2)
    return 10 * np.log10(255**2 / error) if error else EXACT


@dataclass(frozen=True)
class Band:
    """The values that agree with a figure."""

    low: float
    high: float = np.inf

    @classmethod
    def around(cls, figure, tolerance):
        return figure if isinstance(figure, Band) else cls(figure - tolerance, figure + tolerance)

    def __contains__(self, value):
        return self.low <= value <= self.high


# A photograph fused with pure noise, by its deviation: PSNR, and mutual information if known.
_FAILED_COLUMNS = ("1", "4", "7", "8", "7 weighted", "8 weighted")
FAILED_SENSOR = {
    ("camera", 45): ((13.1, 17.2, 16.4, 16.5, 23.6, 25.1), (0.56, 2.64, 1.31, 1.47, 1.92, 2.93)),
    ("astronaut", 45): ((13.2, 17.2, 16.6, 16.8, 22.4, 27.5), (0.62, 2.16, 1.69, 1.57, 2.34, 4.02)),
    ("brick", 45): ((15.1, 28.0, 24.8, 28.0, 25.7, Band(52)), (0.24, 1.68, 0.98, 1.68, 1.04, 5.37)),
    ("grass", 45): ((15.3, 27.9, 21.4, 25.4, 21.5, 26.6), (0.42, 2.25, 1.05, 1.91, 1.06, 2.15)),
    ("camera", 5): ((17.2, 17.2, 17.1, 17.2, 31.8, 39.2), None),
    ("camera", 15): ((16.6, 17.2, 17.0, 17.1, 29.8, 33.6), None),
    ("camera", 30): ((14.9, 17.2, 16.8, 16.9, 26.3, 28.3), None),
    ("camera", 60): ((11.7, 17.2, 15.9, 16.1, 21.7, 23.0), None),
}


def failed_sensor(name, deviation) -> dict[str, tuple[float, float]]:
    """By algorithm: PSNR and mutual information against the photograph."""
    clean = photo(name)
    sources = [clean, pure_noise(np.random.default_rng(0), deviation)]
    images = {
        algorithm: fused(sources, algorithm) for algorithm in (*_FAILED_COLUMNS, *"2356", "noisy")
    }
    return {
        algorithm: (psnr(image, clean), metrics.reference_mi(image, reference=clean))
        for algorithm, image in images.items()
    }


def failed_sensor_misses(name, deviation, found) -> list[str]:
    """The algorithms whose figures in `found` disagree with the prototype's."""
    decibels, bits = FAILED_SENSOR[name, deviation]
    agrees = {"noisy": found["noisy"][0] >= 60}
    for at, algorithm in enumerate(_FAILED_COLUMNS):
        loose = algorithm.endswith("weighted")
        agrees[algorithm] = found[algorithm][0] in Band.around(
            decibels[at], 1 if loose else 0.5
        ) and (
            bits is None or found[algorithm][1] in Band.around(bits[at], 0.25 if loose else 0.15)
        )
    for algorithm, like, within in (
        ("2", "1", 0.2),
        ("3", "1", 0.2),
        ("5", "4", 0.1),
        ("6", "4", 0.1),
    ):
        agrees[algorithm] = found[algorithm][0] in Band.around(found[like][0], within)
    return [algorithm for algorithm, holds in agrees.items() if not holds]


MIXED_COLUMNS = ("1", "4", "7", "8", "7 max", "8 max", "noisy", "noisy + denoise")


@dataclass(frozen=True)
class Mixed:
    spoil: Callable
    """From a random generator to the sources."""
    clean: Callable
    """The sources without their noise. The reference is their fusion, or the only one."""
    figures: tuple
    """The prototype's PSNR under `MIXED_COLUMNS`; its gated fusion stands for `noisy`."""
    noisy_floor: float
    """The least PSNR of `noisy`, with or without `denoise`. It beats the prototype."""
    own_reference: bool = False
    """Whether each algorithm makes its own reference, rather than algorithm 1 making all."""

    def measure(self) -> list[float]:
        sources, clean = self.spoil(np.random.default_rng(0)), self.clean()
        reference = cache(lambda by: clean[0] if len(clean) == 1 else fused(clean, by))
        return [
            psnr(fused(sources, algorithm), reference(algorithm if self.own_reference else "1"))
            for algorithm in MIXED_COLUMNS
        ]

    def misses(self, found) -> list[str]:
        bands = [Band.around(figure, 0.7) for figure in self.figures]
        bands[-2:] = [Band(max(band.low, self.noisy_floor)) for band in bands[-2:]]
        return [a for a, v, band in zip(MIXED_COLUMNS, found, bands, strict=True) if v not in band]


_camera, _astronaut = partial(photo, "camera"), partial(photo, "astronaut")


def _alone():
    return [_camera()]


def _both():
    return [_camera(), _astronaut()]


def _channels():
    return list(np.moveaxis(skimage.data.astronaut(), 2, 0))


def _half_blurred(_):
    soft, left = stored(blurred(_camera(), 3)), np.arange(512) < 256
    return [np.where(left, _camera(), soft), np.where(left, soft, _camera())]


MIXED = {
    "camera twice": Mixed(
        lambda _: [_camera(), _camera()],
        _alone,
        (EXACT, Band(60), 27.9, 27.9, EXACT, EXACT, EXACT, Band(60)),
        noisy_floor=60,
    ),
    "camera, constant": Mixed(
        lambda rng: [_camera(), pure_noise(rng, 0)],
        _alone,
        (*[17.2] * 6, EXACT, Band(60)),
        noisy_floor=60,
    ),
    "multi-focus pair": Mixed(
        _half_blurred,
        _alone,
        (46.3, 46.3, 28.0, 25.1, 31.9, 26.2, 33.2, 33.2),
        noisy_floor=45,
    ),
    "camera, astronaut": Mixed(
        lambda _: _both(),
        _both,
        (EXACT, Band(50), 21.3, 23.4, 22.1, 24.3, 33.7, 33.7),
        noisy_floor=60,
    ),
    "noisy camera, camera": Mixed(
        lambda rng: [noisy(_camera(), rng), _camera()],
        _alone,
        (22.8, 37.3, 27.3, 30.3, 26.8, 28.5, 32.4, 39.7),
        noisy_floor=39.5,
    ),
    "noisy camera, blurred camera": Mixed(
        lambda rng: [noisy(_camera(), rng), stored(blurred(_camera(), 2))],
        _alone,
        (22.4, 29.4, 25.7, 25.7, 24.6, 25.4, 28.3, 29.1),
        noisy_floor=28.6,
    ),
    "two noisy cameras": Mixed(
        lambda rng: [noisy(_camera(), rng), noisy(_camera(), rng)],
        _alone,
        (21.7, 29.8, 25.1, 24.8, 22.5, 22.6, 22.2, 29.7),
        noisy_floor=29,
    ),
    "noisy camera, astronaut": Mixed(
        lambda rng: [noisy(_camera(), rng), _astronaut()],
        _both,
        (22.7, 29.8, 21.5, 23.0, 21.8, 22.8, 28.8, 29.4),
        noisy_floor=29,
    ),
    "speckled camera, astronaut": Mixed(
        lambda rng: [speckled(_camera(), rng), _astronaut()],
        _both,
        (17.9, 21.8, 20.8, 21.8, 20.2, 20.9, 26.5, 27.6),
        noisy_floor=27.2,
    ),
    "the same, correlated speckle": Mixed(
        lambda rng: [speckled(_camera(), rng, blur=1), _astronaut()],
        _both,
        (18.0, 18.3, 21.7, 21.8, 21.7, 21.3, 24.1, 24.2),
        noisy_floor=25.7,
    ),
    "red, green, blue, pure noise": Mixed(
        lambda rng: [*_channels(), pure_noise(rng, 30)],
        _channels,
        (17.6, 23.4, 19.3, 19.7, 21.5, 21.7, 48.0, 46.7),
        noisy_floor=60,
    ),
    "the same, against its own fusion": Mixed(
        lambda rng: [*_channels(), pure_noise(rng, 30)],
        _channels,
        (17.6, 23.4, 23.2, 23.2, 21.9, 22.1, Band(50), Band(50)),
        noisy_floor=60,
        own_reference=True,
    ),
}
