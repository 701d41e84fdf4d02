"""Qabf and SSIM on a 1080p triple, beside a direct NumPy version and scikit-image."""

from collections.abc import Iterator

import numpy as np
from harness import Ratio, cost, full_hd, picture, show
from skimage.metrics import structural_similarity

from pixmeld import metrics


def direct_qabf(fused: np.ndarray, sources: list[np.ndarray]) -> float:
    def edges(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p = np.pad(image.astype(np.float64), 1)
        across, down = p[:, 2:] - p[:, :-2], p[2:] - p[:-2]
        sx = across[:-2] + 2 * across[1:-1] + across[2:]
        sy = down[:, :-2] + 2 * down[:, 1:-1] + down[:, 2:]
        return np.sqrt(sx**2 + sy**2), np.where(sx == 0, np.pi / 2, np.arctan(-sy / sx))

    kept = available = 0.0
    with np.errstate(all="ignore"):
        gf, af = edges(fused)
        for g, a in map(edges, sources):
            strength = np.where(g == gf, gf, np.minimum(g, gf) / np.maximum(g, gf))
            direction = 1 - np.abs(a - af) / (np.pi / 2)
            q = 0.9994 / (1 + np.exp(-15 * (strength - 0.5)))
            q *= 0.9879 / (1 + np.exp(-22 * (direction - 0.8)))
            kept, available = kept + np.sum(q * g), available + g.sum()
    return kept / available


def skimage_ssim(a: np.ndarray, b: np.ndarray) -> float:
    return structural_similarity(
        a, b, gaussian_weights=True, use_sample_covariance=False, data_range=255
    )


def run(scale: float = 1) -> Iterator[Ratio]:
    a, b = ((255 * picture(full_hd(scale), seed)).astype(np.uint8) for seed in (1, 2))
    fused = a // 2 + b // 2
    contests = [
        ("Qabf", lambda: metrics.qabf(fused, [a, b]), "NumPy", lambda: direct_qabf(fused, [a, b])),
        (
            "SSIM to both sources",
            lambda: metrics.source_ssim(fused, [a, b]),
            "scikit-image",
            lambda: skimage_ssim(fused, a) + skimage_ssim(fused, b),
        ),
        (
            "SSIM to a reference",
            lambda: metrics.ssim(fused, reference=a),
            "scikit-image",
            lambda: skimage_ssim(fused, a),
        ),
    ]
    for name, ours, peer_name, peer in contests:
        np.testing.assert_allclose(ours(), peer(), rtol=1e-5)
        yield Ratio(name, cost(ours, 5), peer_name, cost(peer, 3), goal=4)


if __name__ == "__main__":
    show(run())
