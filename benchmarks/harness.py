"""What the benchmarks share: timing beside a peer, peak memory, and test pictures.

A benchmark is a module `bench_*.py` with `run(scale)`, which yields a `Ratio` for each comparison.
`scale` multiplies the number of pixels.
"""

import math
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

PIXMELD = [sys.executable, "-m", "pixmeld"]


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


@dataclass(frozen=True)
class Ratio:
    work: str
    ours: Cost
    peer_name: str
    peer: Cost
    goal: float | None = None
    """The least acceptable speed-up; under 1 where we may take longer than the peer."""

    @property
    def speedup(self) -> float:
        return self.peer.seconds / self.ours.seconds


def cost(work: Callable[[], object], repeats: int = 7) -> Cost:
    """The median time after a warm-up call, and the peak that this first call allocates."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return Cost(float(np.median(times)), peak / 1e6)


# A child's peak starts from its parent's, so a small process does the launching.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process_cost(command: Sequence[object], repeats: int = 3) -> Cost:
    """The median wall time and the greatest resident memory of a whole process."""
    return process_costs([command], repeats)[0]


def process_costs(commands: Sequence[Sequence[object]], repeats: int = 3) -> list[Cost]:
    """The same of several commands, run in turns, so that a slow spell slows them all."""
    runs = np.array([[_launched(command) for command in commands] for _ in range(repeats)])
    megabytes = runs[..., 1].max(0) * (1 if sys.platform == "darwin" else 1024) / 1e6
    return list(map(Cost, np.median(runs[..., 0], 0).tolist(), megabytes.tolist()))


def _launched(command: Sequence[object]) -> list[float]:
    launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr}")
    return [float(word) for word in done.stdout.split()]


def full_hd(scale: float = 1) -> tuple[int, int]:
    return round(1080 * math.sqrt(scale)), round(1920 * math.sqrt(scale))


def picture(shape: tuple[int, int], seed: int = 0, channels: int = 1) -> np.ndarray:
    """Float32 on 0..1, with detail at every scale."""
    rng = np.random.default_rng(seed)
    total = np.zeros((*shape, channels), np.float32).squeeze()
    for step in (1, 4, 16, 64, 256):
        noise = rng.random((shape[0] // step + 2, shape[1] // step + 2, channels), np.float32)
        total += math.sqrt(step) * cv2.resize(noise, shape[::-1])
    return (total - total.min()) / np.ptp(total)


def data_folder() -> Path | None:
    """The third-party images, if `PIXMELD_DATA` says where they are."""
    root = os.environ.get("PIXMELD_DATA")
    return Path(root) / "data" if root else None


def show(ratios: Iterable[Ratio]) -> None:
    """Print rows of a Markdown table as they come."""
    print("| Work | Time | Memory | Peer | Peer's time | Speed-up | Goal |")
    print("|---|---|---|---|---|---|---|")
    for r in ratios:
        goal = "" if r.goal is None else f"{r.goal:.3g}×{'' if r.speedup >= r.goal else ' missed'}"
        print(
            f"| {r.work} | {r.ours.seconds * 1e3:,.1f} ms | {r.ours.megabytes:,.0f} MB "
            f"| {r.peer_name} | {r.peer.seconds * 1e3:,.1f} ms | {r.speedup:.3g}× | {goal} |",
            flush=True,
        )
