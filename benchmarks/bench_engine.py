"""The pyramid engine, multimodal fusion, video, and the command's start-up."""

import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
from harness import PIXMELD, Ratio, cost, data_folder, full_hd, picture, process_cost, show

import pixmeld


def plain_pyramid_fusion(a, b, levels=5):
    details = []
    for _ in range(levels):
        small_a, small_b = cv2.pyrDown(a), cv2.pyrDown(b)
        band_a = a - cv2.pyrUp(small_a, dstsize=a.shape[::-1])
        band_b = b - cv2.pyrUp(small_b, dstsize=b.shape[::-1])
        first = cv2.blur(band_a * band_a, (3, 3)) >= cv2.blur(band_b * band_b, (3, 3))
        details.append(np.where(first, band_a, band_b))
        a, b = small_a, small_b
    image = (a + b) / 2
    for band in reversed(details):
        image = cv2.pyrUp(image, dstsize=band.shape[::-1]) + band
    return np.clip(image, 0, 1)


def in_memory(scale):
    shape = full_hd(scale)
    a, b = picture(shape, 0), picture(shape, 1)
    method = "laplacian-pyramid:levels=5,rule=energy,window=3"
    ours = cost(lambda: pixmeld.fuse([a, b], method), 31)
    plain = cost(lambda: plain_pyramid_fusion(a, b), 11)
    yield Ratio("Pyramid fusion, float grey", ours, "OpenCV + NumPy", plain, 5)
    yield Ratio("Pyramid fusion, float grey", ours, "`a + b`", cost(lambda: a + b, 31), 1 / 3)

    bright = (picture(shape, 2, 3) * 255).astype(np.uint8)
    dark, thermal = bright // 3, (a * 255).astype(np.uint8)
    mertens = cost(lambda: cv2.createMergeMertens().process([bright, dark]), 5)
    sensors = pixmeld.Fuser("multimodal")
    ours = cost(lambda: sensors([bright, thermal]), 15)
    yield Ratio('`Fuser("multimodal")`, colour + grey', ours, "`MergeMertens`", mertens, 8)


# Decodes both videos and encodes one, as the command does, but fuses nothing.
CODECS_ALONE = """
import sys
from fractions import Fraction
from pathlib import Path
from pixmeld.io.video import VideoFile, video_output
a, b, out = map(Path, sys.argv[1:])
rate = Fraction(25)
with video_output(out, rate) as add:
    for (time, frame), _ in zip(VideoFile(a).frames(rate), VideoFile(b).frames(rate)):
        add(time, frame.load().pixels)
"""


def video(scale, folder):
    from fractions import Fraction

    from pixmeld.io.video import video_output

    height, width = (side // 2 * 2 for side in full_hd(scale))
    count = max(6, round(60 / scale))
    paths = [folder / "visible.mp4", folder / "thermal.mp4"]
    for path, channels in zip(paths, (3, 1), strict=True):
        scene = (picture((height, width + 4 * count), channels, channels) * 255).astype(np.uint8)
        with video_output(path, Fraction(25)) as add:
            for index in range(count):
                add(index / 25, scene[:, 4 * index : 4 * index + width])
    out = folder / "fused.mp4"
    ours = process_cost([*PIXMELD, "video", *paths, "-o", out, "--align", "none"], 1)
    codecs = process_cost([sys.executable, "-c", CODECS_ALONE, *paths, out], 1)
    yield Ratio(f"`pixmeld video`, {count} frames", ours, "its codecs alone", codecs)


def start_up(folder):
    imports = process_cost([sys.executable, "-c", "import numpy, cv2"], 15)
    peer = "`import numpy, cv2`"
    yield Ratio("`pixmeld --help`", process_cost([*PIXMELD, "--help"], 15), peer, imports, 1)
    if data := data_folder():
        command = [*PIXMELD, "fuse", data / "focus/lytro/01", "-o", folder / "fused.jpg"]
        yield Ratio("`pixmeld fuse`, a Lytro pair", process_cost(command, 15), peer, imports, 0.5)


def run(scale=1):
    yield from in_memory(scale)
    with tempfile.TemporaryDirectory() as folder:
        yield from video(scale, Path(folder))
        if scale == 1:
            yield from start_up(Path(folder))


if __name__ == "__main__":
    show(run())
