"""How exactly known warps are recovered, and whether registered scenes are left alone."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from harness import data_folder

import pixmeld

THERMAL_SETS = ("tno", "vifb", "road", "msrs")
REGISTERED = {
    "focus/lytro": "focus",
    "focus/rendered": "focus",
    "exposure": "exposure",
    **dict.fromkeys(
        [*(f"thermal/{n}" for n in THERMAL_SETS), "medical", "low-light"], "multimodal"
    ),
}
_FOUND_WITHIN = 8
"""In pixels. The published pairs are themselves up to 7 off."""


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


def thermal_pairs(data: Path) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The photo and thermal frame of each pair that is published as registered."""
    for name in THERMAL_SETS:
        for scene in sorted((data / "thermal" / name).iterdir()):
            thermal, photo = map(pixmeld.read, sources(scene))
            yield photo, thermal


def outcome(photo: np.ndarray, thermal: np.ndarray, centre: np.ndarray) -> str:
    """What `auto` makes of a thermal frame whose centre belongs at `centre` of the photo."""
    try:
        aligned = pixmeld.align([photo, thermal], kind="multimodal")
    except pixmeld.PixmeldError:
        return "refused"
    found = np.linalg.inv(aligned.matrices[0]) @ aligned.matrices[1]
    miss = rms(mapped(found, [(np.array(thermal.shape[1::-1]) - 1) / 2]) - centre)
    if miss < _FOUND_WITHIN:
        return "found"
    return "warned" if aligned.warnings else "elsewhere"


def displaced(data: Path) -> Iterator[str]:
    """Thermal frames that are shifted, cut to a narrow view, or taken from another scene."""
    yield "| Thermal frame | Found | Not found, with a warning | Refused | Placed elsewhere |"
    yield "|---|---|---|---|---|"
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    pairs = list(thermal_pairs(data))
    for number, (photo, thermal) in enumerate(pairs):
        size = np.array(photo.shape[1::-1])
        moved = photo[16:-16, 16:-16], thermal[10:-22, 6:-26], (size - 33) / 2 - (10, 6)
        counts["Shifted by 12 px"][outcome(*moved)] += 1
        if number % 3 == 0:
            for ratio in (3, 4):
                (width, height), (left, top) = size // ratio, (size - size // ratio) // 2
                view = thermal[top : top + height, left : left + width]
                centre = np.array([left + (width - 1) / 2, top + (height - 1) / 2])
                counts[f"The middle 1/{ratio} of the width"][outcome(photo, view, centre)] += 1
            stranger = pairs[number - len(pairs) // 2][1][60:180, 80:240]
            counts["Part of another scene"][outcome(photo, stranger, np.full(2, np.inf))] += 1
    for label, count in counts.items():
        figures = (count[key] for key in ("found", "warned", "refused", "elsewhere"))
        yield f"| {label} | {' | '.join(map(str, figures))} |"


def main() -> None:
    if (data := data_folder()) is None:
        raise SystemExit("set PIXMELD_DATA to the folder that holds data/")
    for table in (known_warps, landmarks, left_alone, displaced):
        print(*table(data), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
