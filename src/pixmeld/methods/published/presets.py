"""The published multiscale methods: each is a transform with its paper's rules."""

from dataclasses import dataclass
from typing import ClassVar

from pixmeld.transforms.pyramid import ContrastPyramid


@dataclass(frozen=True)
class RatioPyramid(ContrastPyramid):
    """Toet's ratio is the contrast plus one, so only the name and the rule differ."""

    name: ClassVar[str] = "ratio-pyramid"


@dataclass(frozen=True)
class Preset:
    """What `Multiscale` takes for the arguments that are left out, and how it is described."""

    summary: str = "A multiscale transform with a fusion rule"
    citation: str = ""
    rule: str = "max"
    window: int = 3
    lowpass: str = "mean"
    consistency: str = "none"


PRESETS = {
    "contrast-pyramid": Preset(
        "Contrast pyramid: favours what stands out from its background",
        'Liu and Yang, "A multiscale contrast-pyramid-based image fusion scheme and its '
        'performance evaluation", 2001',
        rule="match",
    ),
    "ratio-pyramid": Preset(
        "Ratio of low-pass pyramid, taking the greatest contrast",
        'Toet, "Image fusion by a ratio of low-pass pyramid", 1989',
    ),
    "laplacian-pyramid": Preset(
        "Laplacian pyramid: quick, and fair on most sources",
        'Burt and Kolczynski, "Enhanced image capture through fusion", 1993',
        rule="match",
    ),
    "dwt": Preset(
        "Decimated wavelet transform",
        'Li, Manjunath and Mitra, "Multisensor image fusion using the wavelet transform", 1995',
        rule="match",
    ),
    "dtcwt": Preset(
        "Dual-tree complex wavelets: nearly shift-invariant, so little ringing",
        'Kingsbury, "Complex wavelets for shift invariant analysis and filtering of signals", 2001',
    ),
    "curvelet": Preset(
        "Uniform discrete curvelets, for multi-focus images",
        'Yang, Dai and Zhou, "Uniform discrete curvelet transform for multi-focus image fusion", '
        "2013",
        rule="energy",
        window=5,
        lowpass="sml",
        consistency="majority",
    ),
    "contourlet": Preset(
        "Contourlets: a 9-7 pyramid with a directional filter bank",
        'Do and Vetterli, "The contourlet transform: an efficient directional multiresolution '
        'image representation", 2005',
        rule="energy",
        window=5,
        lowpass="sml",
        consistency="majority",
    ),
    "nsct": Preset(
        "Nonsubsampled contourlets: shift-invariant, and slower",
        'da Cunha, Zhou and Do, "The nonsubsampled contourlet transform: theory, design, and '
        'applications", 2006',
        rule="window-max",
        consistency="majority",
    ),
}
