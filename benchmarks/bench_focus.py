"""Focus stacking as a whole process: beside focusweave, and on long and on large stacks."""

import shutil
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
from harness import PIXMELD, Ratio, cost, data_folder, picture, process_cost, process_costs, show

import pixmeld


def frames(shape, count, dtype):
    """A slope that recedes to the right, with 1% of focus breathing."""
    sharp = (picture(shape, channels=3) * np.iinfo(dtype).max).astype(dtype)
    soft = cv2.blur(sharp, (1 + shape[1] // 150,) * 2)
    for focus in np.linspace(0, 1, count):
        near = np.clip(2 - max(count / 3, 2) * abs(np.linspace(0, 1, shape[1]) - focus), 0, 1)
        frame = soft.copy()
        part = np.flatnonzero(near)
        share = near[part, None].astype(np.float32)
        frame[:, part] = sharp[:, part] * share + soft[:, part] * (1 - share)
        zoom = cv2.getRotationMatrix2D((shape[1] / 2, shape[0] / 2), 0, 1 + focus / 100)
        yield cv2.warpAffine(frame, zoom, shape[::-1])


def write_stack(folder, shape, count, suffix, dtype=np.uint8):
    folder.mkdir()
    for index, frame in enumerate(frames(shape, count, dtype)):
        cv2.imwrite(str(folder / f"{index:03}{suffix}"), frame, uncompressed(suffix))
    return folder


def uncompressed(suffix):
    return [cv2.IMWRITE_TIFF_COMPRESSION, 1] if suffix == ".tif" else []


def fusing(stack, output, repeats=3):
    return process_cost([*PIXMELD, "fuse", stack, "-o", output], repeats)


def beside_focusweave(work, stack, scratch, goal=None):
    if peer := shutil.which("focusweave"):
        command = [*PIXMELD, "fuse", stack, "-o", scratch / "ours.jpg"]
        ours, theirs = process_costs([command, [peer, stack, "--output", scratch / "theirs.jpg"]])
        yield Ratio(work, ours, f"focusweave, {theirs.megabytes:,.0f} MB", theirs, goal)


def run(scale):
    side = round(520 * scale**0.5)
    pair = list(frames((side, side), 2, np.uint8))
    yield Ratio(
        f"`focus`, two {side}×{side} arrays",
        cost(lambda: pixmeld.fuse(pair, "focus")),
        "`laplacian-pyramid`",
        cost(lambda: pixmeld.fuse(pair, "laplacian-pyramid")),
    )
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if scale > 1:
            large = write_stack(scratch / "large", (4000, 6000), 30, ".tif", np.uint16)
            ours = fusing(large, scratch / "large.tif", 1)
            small = write_stack(scratch / "small", (1265, 1897), 30, ".tif", np.uint16)
            tenth = fusing(small, scratch / "small.tif", 1)
            yield Ratio("30 frames of 24 MP, 16 bits", ours, "the same of 2.4 MP", tenth, 1 / 13)
            return
        if data := data_folder():
            pcb = data / "focus/stacks/pcb"
            yield from beside_focusweave("`pcb`, 7 frames of 3.1 MP", pcb, scratch, 2)
            mineral = data / "stacks/mineral"
            work = "`mineral`, 28 frames of 8.3 MP"
            yield from beside_focusweave(work, mineral, scratch, 3)
            command = [*PIXMELD, "fuse", mineral, "-o", scratch / "ours.jpg", "--threads"]
            one, two = process_costs([[*command, 1], [*command, 2]], 7)
            yield Ratio(f"{work}, two threads", two, "one thread", one, 1.6)
        short, long = (write_stack(scratch / str(n), (1080, 1440), n, ".jpg") for n in (20, 200))
        yield from beside_focusweave("20 frames of 1.6 MP", short, scratch)
        twenty = fusing(short, scratch / "ours.jpg")
        peer = f"20 frames, {twenty.megabytes:,.0f} MB"
        yield Ratio(
            "200 frames of 1.6 MP", fusing(long, scratch / "ours.jpg"), peer, twenty, 1 / 11
        )


if __name__ == "__main__":
    show(run(float(sys.argv[1]) if sys.argv[1:] else 1))
