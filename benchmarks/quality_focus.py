"""Focus quality: PSNR on rendered stacks, as the mean and the worst, and scores on Lytro pairs."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import data_folder
from rendered_stacks import KINDS, psnr, scenes

import pixmeld

PEERS = {
    "focusweave": "focusweave {folder} --no-align --output {output}",
    "enfuse": "enfuse --exposure-weight=0 --saturation-weight=0 --contrast-weight=1 --hard-mask "
    "-o {output} {frames}",
}
# No constant of the method was fitted to these seeds.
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


def read_frames(folder):
    return [pixmeld.read(path) for path in sorted(folder.glob("src_*"))]


def rows(tools):
    """A title and a cell for each tool."""
    sets = {f"Fresh `{kind.__name__}`": scenes(kind, SEEDS) for kind in KINDS}
    if data := data_folder():
        for name in ("pair", "stack", "halo"):
            folders = sorted(data.glob(f"focus/rendered/{name}*"))
            stacks = [(read_frames(f), pixmeld.read(f / "reference.png")) for f in folders]
            sets[f"Rendered {name}"] = stacks
    for title, stacks in sets.items():
        found = [[psnr(fuse(frames), truth) for frames, truth in stacks] for fuse in tools]
        yield f"{title}, dB", *(f"{np.mean(each):.2f} ({min(each):.1f})" for each in found)
    if data:
        pairs = [read_frames(folder) for folder in sorted(data.glob("focus/lytro/[0-9]*"))]
        metrics = ["qabf", "qcb"]
        scores = [[pixmeld.score(fuse(p), p, metrics=metrics) for p in pairs] for fuse in tools]
        for metric in metrics:
            found = [[score[metric] for score in each] for each in scores]
            yield f"Lytro {metric}", *(f"{np.mean(each):.3f} ({min(each):.3f})" for each in found)


def main():
    tools = {f"`{m}`": partial(pixmeld.fuse, method=m) for m in ("focus", "laplacian-pyramid")}
    tools |= {name: partial(run_peer, line) for name, line in PEERS.items() if shutil.which(name)}
    print(f"| Mean (worst) | {' | '.join(tools)} |\n{'|---' * (len(tools) + 1)}|")
    for cells in rows(tools.values()):
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
