"""The figures of the page: a picture with its layers, and the charts of its grey levels."""

import html
from collections.abc import Callable

import cv2
import numpy as np

from pixmeld.core.arrays import Array
from pixmeld.core.frame import Frame
from pixmeld.core.histograms import cooccurrence
from pixmeld.metrics.information import histogram
from pixmeld.metrics.picture import Picture
from pixmeld.report.contents import Card
from pixmeld.report.pictures import Framing, data_url, palette, residual

SOURCE_COLORS = palette(cv2.COLORMAP_VIRIDIS)[np.linspace(40, 250, 256).astype(int)]
_HEAT = palette(cv2.COLORMAP_INFERNO)


def text(words: str) -> str:
    """Safe in an element or an attribute, also where a file name is not valid Unicode."""
    return html.escape(words.encode("utf-8", "replace").decode())


def duration(seconds: float) -> str:
    milliseconds = 1000 * seconds
    return f"{seconds:.2f} s" if seconds >= 1 else f"{milliseconds:.{int(milliseconds < 10)}f} ms"


def card(entry: Card, framing: Framing, reference: Array | None, *, recommended: bool) -> str:
    """One picture with its caption. The `reference`, if there is one, gives it a residual."""
    label = text(entry.label)
    aside = "" if entry.seconds is None else duration(entry.seconds)
    tag = ' <span class="tag">baseline</span>' if entry.role == "baseline" else ""
    tag += ' <span class="tag chosen">recommended</span>' if recommended else ""
    caption = (
        f'<div class="caption"><span><span class="name">{label}</span>{tag}</span>'
        f'<span class="quiet">{aside}</span></div>'
    )
    if entry.remark:
        caption += f'<p class="remark">{text(entry.remark)}</p>'
    return (
        f'<figure><div class="pane" tabindex="0" role="img" aria-label="{label}">'
        f'<div class="stage">{_layers(entry, framing, reference)}</div></div>'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def command(entry: Card) -> str:
    """The command that makes a result, with a button to copy it."""
    return (
        f'<div class="command"><code>{text(entry.command or "")}</code><button class="copy" '
        f'aria-label="Copy the command for {text(entry.label)}">Copy</button></div>'
    )


def _layers(entry: Card, framing: Framing, reference: Array | None) -> str:
    def layer(name: str, plane: Array, paint: Callable[[Array], Array], quality: int) -> str:
        # Maps and residuals are mostly noise, which costs many bytes: they get half the side.
        is_exact = name == "picture"
        overview = framing.reduced(plane, 1 if is_exact or framing.lossless else 2)
        url = data_url(paint(overview), None if framing.lossless and is_exact else quality)
        images = f'<img alt="" class="{"exact" if framing.lossless else ""}" src="{url}">'
        height, width = framing.shape
        for rows, columns in [] if framing.lossless or name == "map" else framing.details:
            place = (
                f"left:{columns.start / width:.6%};"
                f"width:{(columns.stop - columns.start) / width:.6%};"
                f"top:{rows.start / height:.6%};height:{(rows.stop - rows.start) / height:.6%}"
            )
            url = data_url(paint(plane[rows, columns]), None if is_exact else quality)
            images += f'<img alt="" class="exact detail" style="{place}" src="{url}">'
        # The picture stays beneath the others, so a card that lacks a layer still shows something.
        return images if name == "picture" else f'<div class="for-{name}">{images}</div>'

    layers = layer("picture", entry.pixels, np.asarray, 88)
    if entry.source_map is not None:
        layers += layer("map", entry.source_map, SOURCE_COLORS.__getitem__, 75)
    if reference is not None and entry.role != "reference":
        layers += layer("residual", residual(entry.pixels, reference), _HEAT.__getitem__, 75)
    return layers


def charts(entry: Card) -> str:
    picture = Picture(entry.label, Frame(entry.pixels, 1 / 255))
    counts = histogram(picture)
    # One clipped level may tower over the rest, so the third highest sets the scale.
    heights = np.minimum(counts / (np.sort(counts)[-3] or counts.max()), 1) * 100
    outline = "".join(f"V{100 - height:.0f}h1" for height in heights)
    density = np.log1p(cooccurrence(picture.levels()).T[::-1])
    chart = _HEAT[(density * (255 / (density.max() or 1))).astype(np.uint8)]
    label = text(entry.label)
    return (
        f'<figure><figcaption class="name">{label}</figcaption>'
        f'<svg viewBox="0 0 256 100" preserveAspectRatio="none" role="img" '
        f'aria-label="Histogram of {label}"><path d="M0 100{outline}V100z"/></svg>'
        f'<img alt="Co-occurrence chart of {label}" src="{data_url(chart, 90)}">'
        '<div class="axis"><span>0</span><span>255</span></div></figure>'
    )
