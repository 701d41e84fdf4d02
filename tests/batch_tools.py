"""Scenes on disk, and real processes to fuse them."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import cv2
import numpy as np

import pixmeld

METHOD = "laplacian-pyramid"
_PATHS = [str(Path(__file__).parent / "faults"), *filter(None, [os.environ.get("PYTHONPATH")])]
FAULTY = os.environ | {"PYTHONPATH": os.pathsep.join(_PATHS)}


def write_image(path, seed, shape=(48, 56)):
    path.parent.mkdir(parents=True, exist_ok=True)
    image = np.random.default_rng(seed).integers(0, 256, shape, np.uint8)
    path.write_bytes(cv2.imencode(path.suffix, image)[1].tobytes())
    return path


def write_scenes(root, names):
    for seed, name in enumerate(names):
        write_image(root / name / "a.png", 2 * seed)
        write_image(root / name / "b.png", 2 * seed + 1)
    return root


def start(*arguments, **options):
    """`pixmeld batch` in a process of its own, which `faults/` can steer."""
    command = [sys.executable, "-m", "pixmeld", "batch", "-m", METHOD, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=FAULTY, text=True, **pipes, **options)


def finish(process):
    """Returns only when the workers, which share its output, have ended too."""
    try:
        out, err = process.communicate(timeout=90)
    finally:
        process.kill()
    assert "Traceback" not in err, err
    return process.returncode, out, err


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def close_gate(scene):
    (scene / "gate").touch()
    return scene / "gate"


def held_worker(gate):
    return int(wait_for(gate.read_text))


def record(folder):
    lines = (folder / "pixmeld-batch.jsonl").read_text().splitlines()
    return {entry["scene"]: entry for entry in map(json.loads, lines)}


def files(folder):
    return sorted(path.name for path in folder.iterdir() if path.name != "pixmeld-batch.jsonl")


def assert_results(folder, scenes, names):
    """`folder` holds the right picture for each of `names`, and nothing else."""
    assert files(folder) == sorted(f"{name}.png" for name in names)
    for name in names:
        expected = pixmeld.fuse([scenes / name / "a.png", scenes / name / "b.png"], METHOD)
        np.testing.assert_array_equal(pixmeld.read(folder / f"{name}.png"), expected)
