"""How exactly known warps are recovered, and whether registered scenes are left alone."""

import json
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from harness import data_folder

import pixmeld

REGISTERED = {
    "focus/lytro": "focus",
    "focus/rendered": "focus",
    "exposure": "exposure",
    **dict.fromkeys(["thermal/tno", "thermal/vifb", "medical", "low-light"], "multimodal"),
}


def sources(scene: Path) -> list[Path]:
    return [path for path in sorted(scene.glob("*.[pj]*g")) if path.stem != "reference"]


def mapped(matrix: np.ndarray, points: object) -> np.ndarray:
    return cv2.perspectiveTransform(np.array([points], float), matrix)[0]


def rms(misses: np.ndarray) -> float:
    return float(np.sqrt(np.square(misses).sum(-1).mean()))


def known_warp_error(scene: Path, kind: str, seed: int, *, shuffle: bool = False) -> float:
    """Over all pixels, against the first frame, under up to 4% scale, 1° and 20 px."""
    rng = np.random.default_rng(seed)
    frames = [pixmeld.read(path) for path in sources(scene)]
    if shuffle:
        frames = [frames[i] for i in rng.permutation(len(frames))]
    size = frames[0].shape[1::-1]
    warps = np.tile(np.eye(3), (len(frames), 1, 1))
    for warp in warps:
        centre = size[0] / 2, size[1] / 2
        warp[:2] = cv2.getRotationMatrix2D(centre, rng.uniform(-1, 1), rng.uniform(0.96, 1.04))
        warp[:2, 2] += rng.uniform(-20, 20, 2)
    options = {"flags": cv2.INTER_LANCZOS4, "borderMode": cv2.BORDER_REFLECT}
    moved = [cv2.warpPerspective(f, w, size, **options) for f, w in zip(frames, warps, strict=True)]
    points = np.mgrid[: size[0] : 8, : size[1] : 8].reshape(2, -1).T
    routes = pixmeld.align(moved, kind=kind).matrices @ warps
    return rms(
        np.array([mapped(route, points) - mapped(routes[0], points) for route in routes[1:]])
    )


def known_warps(data: Path) -> Iterator[str]:
    yield "| Scenes under known warps | Mean error | Worst of 3 draws |\n|---|---|---|"
    for label, pattern, kind, shuffle in (
        ("Rendered pairs", "focus/rendered/pair_*", "focus", False),
        ("Rendered stacks", "focus/rendered/stack_*", "focus", False),
        ("Rendered stacks, shuffled", "focus/rendered/stack_*", "focus", True),
        ("Rendered halo stack", "focus/rendered/halo", "focus", False),
        ("Brackets, with their own misalignment", "exposure/*", "exposure", False),
    ):
        errors = [
            known_warp_error(scene, kind, seed, shuffle=shuffle)
            for scene in sorted(data.glob(pattern))
            for seed in range(3)
        ]
        yield f"| {label} | {np.mean(errors):.2f} px | {max(errors):.2f} px |"


def landmarks(data: Path) -> Iterator[str]:
    yield "| Pair | At the landmarks, before | After | Best homography |\n|---|---|---|---|"
    for path in sorted(data.rglob("truth.json")):
        truth = json.loads(path.read_text())
        pair = [path.with_name(f"{truth[role]}.png") for role in ("fixed", "moving")]
        aligned = pixmeld.align(pair, kind="multimodal")
        found = np.linalg.inv(aligned.matrices[0]) @ aligned.matrices[1]
        before, after, best = (
            rms(mapped(matrix, truth["landmarks_moving"]) - truth["landmarks_fixed"])
            for matrix in (np.eye(3), found, np.array(truth["H_moving_to_fixed"]))
        )
        note = ", doubtful" if aligned.warnings else ", left as it is" * (after == before)
        yield f"| {path.parent.name} | {before:.1f} px | {after:.1f} px{note} | {best:.1f} px |"


def left_alone(data: Path) -> Iterator[str]:
    yield "| Registered set | Untouched | Moved | Called doubtful |\n|---|---|---|---|"
    for name, kind in REGISTERED.items():
        scenes = {
            s.name: pixmeld.align(sources(s), kind=kind) for s in sorted((data / name).iterdir())
        }
        moved = [n for n, aligned in scenes.items() if (aligned.matrices != np.eye(3)).any()]
        doubted = [n for n, aligned in scenes.items() if aligned.warnings]
        count = f"{len(scenes) - len(moved)} of {len(scenes)}"
        yield f"| {name} | {count} | {', '.join(moved)} | {', '.join(doubted)} |"


def main() -> None:
    if (data := data_folder()) is None:
        raise SystemExit("set PIXMELD_DATA to the folder that holds data/")
    for table in (known_warps, landmarks, left_alone):
        print(*table(data), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
