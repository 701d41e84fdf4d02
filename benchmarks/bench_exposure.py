"""Exposure fusion: a camera loop beside OpenCV, and the whole command beside Hugin's tools.

`python benchmarks/bench_exposure.py [loop] [command]` runs either by itself. The peer of `command`
takes about a minute.
"""

import resource
import shutil
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
import skimage.data
from harness import PIXMELD, Cost, Ratio, cost, full_hd, picture, process_cost, show

import pixmeld

STOPS = (-2, 0, 2)


def bracket(shape, *, shake):
    """A photograph with fine texture and uneven light, which a figure a twelfth as wide crosses."""
    height, width = shape
    small = height // 4, width // 4
    photo = cv2.resize(skimage.data.stereo_motorcycle()[0], small[::-1]) / np.float32(255)
    photo *= np.geomspace(0.5, 1.8, small[1], dtype=np.float32)[:, None]
    scene = cv2.resize(photo * (0.7 + 0.6 * picture(small, 1)[..., None]), (width, height))
    figure = cv2.resize(skimage.data.astronaut(), (width // 12, height // 3)) / np.float32(255)
    rng = np.random.default_rng(0)
    for index, stops in enumerate(STOPS):
        moment = scene.copy()
        left = width // 3 + index * width // 16
        moment[height // 2 :, left:][: len(figure), : figure.shape[1]] = figure
        frame = cv2.convertScaleAbs(moment, alpha=255 * 2 ** (stops / 2.2))
        if shake:
            matrix = cv2.getRotationMatrix2D((width / 2, height / 2), rng.normal(0, 0.2), 1)
            matrix[:, 2] += rng.normal(0, width / 400, 2)
            frame = cv2.warpAffine(frame, matrix, (width, height), borderMode=cv2.BORDER_REFLECT)
        yield cv2.add(frame, rng.integers(0, 4, frame.shape, np.uint8))


def loop(scale=1):
    frames = list(bracket(full_hd(scale), shake=False))
    mertens = cv2.createMergeMertens(1, 1, 1)
    peer = cost(lambda: mertens.process(frames), 5)
    for method, goal in (("exposure:deghost=false", 3), ("exposure", None)):
        fuser = pixmeld.Fuser(method)
        ours = cost(lambda: fuser(frames))  # noqa: B023
        yield Ratio(f'`Fuser("{method}")`, three colour frames', ours, "`MergeMertens`", peer, goal)


def command():
    if not (shutil.which("align_image_stack") and shutil.which("enfuse")):
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = [folder / f"{stops}.jpg" for stops in STOPS]
        for path, frame in zip(paths, bracket((4000, 6000), shake=True), strict=True):
            pixmeld.write(path, frame, quality=92)
        aligned = [folder / f"aligned{index:04}.tif" for index in range(len(paths))]
        ours, our_cpu = costs([*PIXMELD, "fuse", *paths, "-o", folder / "ours.jpg"])
        peer, peer_cpu = costs(
            ["align_image_stack", "-a", folder / "aligned", *paths],
            ["enfuse", "-o", folder / "theirs.jpg", *aligned],
        )
    work, peer_name = "Three hand-held 24 MP JPEGs", "`align_image_stack` + `enfuse`"
    yield Ratio(work, ours, f"{peer_name}, {peer.megabytes:,.0f} MB", peer, 6)
    yield Ratio(f"{work}, processor time", our_cpu, peer_name, peer_cpu)


def costs(*commands):
    """Of the commands, one after the other: by the clock, and in processor time."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    steps = [process_cost(words, 1) for words in commands]
    processor = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    peak = max(step.megabytes for step in steps)
    return Cost(sum(step.seconds for step in steps), peak), Cost(processor, peak)


def run(scale=1):
    yield from loop(scale)
    if scale == 1:
        yield from command()


if __name__ == "__main__":
    parts = {"loop": loop, "command": command}
    show(ratio for name in sys.argv[1:] or parts for ratio in parts[name]())
