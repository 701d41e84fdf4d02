"""Focus quality: PSNR on rendered stacks, and scores on the Lytro pairs."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import data_folder

import pixmeld

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples"))
import render

PEERS = {
    "focusweave": "focusweave {folder} --no-align --output {output}",
    "enfuse": "enfuse --exposure-weight=0 --saturation-weight=0 --contrast-weight=1 --hard-mask "
    "-o {output} {frames}",
}
# Kind, frames and blur. No constant of the method was fitted to these seeds.
FRESH = [("pair", 2, 4), ("stack", 10, 9), ("glints", 10, 12)]
SEEDS = range(1000, 1006)


def run_peer(command, frames):
    with tempfile.TemporaryDirectory() as name:
        folder, output = Path(name, "frames"), Path(name, "fused.png")
        folder.mkdir()
        paths = [folder / f"{index:02}.png" for index in range(len(frames))]
        for path, frame in zip(paths, frames, strict=True):
            pixmeld.write(path, frame)
        values = {"{folder}": [folder], "{output}": [output], "{frames}": paths}
        words = [value for word in command.split() for value in values.get(word, [word])]
        subprocess.run(words, check=True, capture_output=True)
        return pixmeld.read(output)[..., :3]


def psnr(image, truth):
    """Over RGB, without a border of 8 pixels."""
    return 10 * np.log10(255**2 / np.mean((np.float64(image) - truth)[8:-8, 8:-8] ** 2))


def fresh_scenes(kind, count, blur):
    for rng in map(np.random.default_rng, SEEDS):
        yield render.stack(render.random_scene(kind, (400, 400), rng), count, blur, rng)


def read_frames(folder):
    return [pixmeld.read(path) for path in sorted(folder.glob("src_*"))]


def main():
    sets = {f"Fresh `{scene[0]}`, dB": list(fresh_scenes(*scene)) for scene in FRESH}
    pairs = []
    if data := data_folder():
        for name in ("pair", "stack", "halo"):
            folders = sorted(data.glob(f"focus/rendered/{name}*"))
            scenes = [(read_frames(f), pixmeld.read(f / "reference.png")) for f in folders]
            sets[f"Rendered {name}, dB"] = scenes
        pairs = [read_frames(folder) for folder in sorted(data.glob("focus/lytro/[0-9]*"))]
    metrics = ["qabf", "qcb"] if pairs else []

    tools = {f"`{m}`": partial(pixmeld.fuse, method=m) for m in ("focus", "laplacian-pyramid")}
    tools |= {name: partial(run_peer, line) for name, line in PEERS.items() if shutil.which(name)}
    titles = ["Tool", *sets, *(f"Lytro {metric}" for metric in metrics)]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for name, fuse in tools.items():
        cells = [f"{np.mean([psnr(fuse(f), truth) for f, truth in s]):.2f}" for s in sets.values()]
        scores = [pixmeld.score(fuse(pair), pair, metrics=metrics) for pair in pairs]
        cells += [f"{np.mean([score[metric] for score in scores]):.3f}" for metric in metrics]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
