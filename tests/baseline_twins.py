"""GFF and NSCT fusion in plain NumPy and SciPy, on 0..1: references for tests and benchmarks."""

import numpy as np
from scipy import fft, ndimage


def guided(guide, plane, radius, epsilon):
    def box(values):
        return ndimage.uniform_filter(values, 2 * radius + 1, mode="constant")

    share = box(np.ones_like(guide))
    guide_mean, mean = box(guide) / share, box(plane) / share
    variance = box(guide * guide) / share - guide_mean**2
    slope = (box(guide * plane) / share - guide_mean * mean) / (variance + epsilon)
    return (box(slope) * guide + box(mean - slope * guide_mean)) / share


def gff(sources):
    """Of grey sources."""
    levels = [np.round(255 * np.float64(source)) for source in sources]
    edges = (np.abs(ndimage.laplace(level, mode="nearest")) for level in levels)
    chosen = np.argmax([ndimage.gaussian_filter(e, 5, mode="nearest", radius=5) for e in edges], 0)
    bases = np.array([ndimage.uniform_filter(np.float64(s), 31, mode="nearest") for s in sources])
    fused = 0
    for layers, settings in ((bases, (45, 0.3)), (sources - bases, (7, 1e-6))):
        smooth = [guided(g / 255, 1.0 * (chosen == n), *settings) for n, g in enumerate(levels)]
        weights = np.round(255 * np.clip(smooth, 0, 1)) + 1e-12
        fused += (weights * layers).sum(0) / weights.sum(0)
    return np.clip(fused, 0, 1)


def nsct_filters(shape, stages):
    """Each band's analysis and synthesis response; the low-pass band's come last."""
    y, x = 2 * np.pi * fft.fftfreq(shape[0])[:, None], 2 * np.pi * fft.rfftfreq(shape[1])
    s = 2**0.5

    def pair(m):
        return m * (1 + 2 * (s - 1) * (1 - m)), m * (
            6 * s - 7 + (20 - 14 * s) * m + (8 * s - 12) * m**2
        )

    def halves(h, g, t):
        return (h * (1 + t) / 2, g * (1 + t) * (2 - t) / 2), (
            h * (1 - t) * (2 + t) / 2,
            g * (1 - t) / 2,
        )

    def wedges(h, g, along, across, slope, n, left):
        if not left:
            yield h, g
            return
        t = np.sin(along) * np.sin(n * (across - slope * along))
        for half, sign in zip(halves(h, g, t), (1, -1), strict=True):
            yield from wedges(*half, along, across, slope + sign / (2 * n), 2 * n, left - 1)

    h = g = 1
    for level, count in enumerate(stages):
        m = (np.cos(2**level * x / 2) * np.cos(2**level * y / 2)) ** 2
        (low_h, low_g), (high_h, high_g) = pair(m), pair(1 - m)
        cones = halves(h * high_h, g * high_g, (np.cos(y) - np.cos(x)) / 2)
        for cone, axes in zip(cones, ((x, y), (y, x)), strict=True):
            yield from wedges(*cone, *axes, 0, 1, count - 1)
        h, g = h * low_h, g * low_g
    yield h, g


def nsct(a, b, stages=(4, 3, 3, 2), margin=32):
    """Of two grey sources, band by band."""
    sides = [
        (margin, fft.next_fast_len(side + 2 * margin, True) - side - margin) for side in a.shape
    ]
    padded = np.array([np.pad(np.float64(source), sides, "symmetric") for source in (a, b)])
    shape, spectra, total = padded.shape[1:], fft.rfft2(padded), 0
    for number, (h, g) in enumerate(nsct_filters(shape, stages)):
        first, second = fft.irfft2(spectra * h, shape)
        wins = ndimage.maximum_filter(abs(first), 3) > ndimage.maximum_filter(abs(second), 3)
        band = np.where(ndimage.uniform_filter(1.0 * wins, 3) > 0.5, first, second)
        is_lowpass = number == sum(2**count for count in stages)
        total += g * fft.rfft2((first + second) / 2 if is_lowpass else band)
    return np.clip(fft.irfft2(total, shape)[margin:, margin:][: len(a), : a.shape[1]], 0, 1)
