"""Writes an experiment's tables into its page, and its pictures beside it."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np
from matplotlib.figure import Figure

import pixmeld

ROOT = Path(__file__).parent.parent
_CAPTION_HEIGHT, _GAP = 22, 4


class Page:
    """`docs/methods/<name>.md`, whose pictures are `docs/images/<name>-<key>.png` or `.jpg`."""

    def __init__(self, name: str, docs: Path = ROOT / "docs") -> None:
        self._name, self._docs = name, docs

    def table(self, key: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Replace what lies between `<!-- table: key -->` and `<!-- end -->`.

        Floats get two decimals; pass text for any other form.
        """
        path = self._docs / "methods" / f"{self._name}.md"
        lines = [_row(header), "|---" * len(header) + "|", *map(_row, rows)]
        table = "\n".join(lines)
        opening = f"<!-- table: {key} -->"
        text, found = re.subn(
            re.escape(opening) + r"((?!<!--).)*<!-- end -->",
            lambda _: f"{opening}\n{table}\n<!-- end -->",
            path.read_text("utf-8"),
            flags=re.DOTALL,
        )
        if found != 1:
            raise LookupError(f"{path} needs one {opening}, followed by <!-- end -->")
        path.write_text(text, "utf-8")
        print(f"{self._name}: {key}\n{table}\n", flush=True)

    def sheet(self, key: str, pictures: Mapping[str, np.ndarray], columns: int = 3) -> None:
        """A JPEG of 8-bit pictures of one size, grey or RGB, each under its ASCII caption."""
        height, width = next(iter(pictures.values())).shape[:2]
        down, across = height + _CAPTION_HEIGHT, width + _GAP
        rows = -(-len(pictures) // columns)
        sheet = np.full((rows * down, columns * across - _GAP, 3), 255, np.uint8)
        for index, (caption, picture) in enumerate(pictures.items()):
            top, left = index // columns * down + _CAPTION_HEIGHT, index % columns * across
            sheet[top : top + height, left : left + width] = np.atleast_3d(picture)[..., ::-1]
            font = cv2.FONT_HERSHEY_SIMPLEX
            cv2.putText(sheet, caption, (left + 2, top - 6), font, 0.45, (0, 0, 0), 1, cv2.LINE_AA)
        encoded = cv2.imencode(".jpg", sheet, [cv2.IMWRITE_JPEG_QUALITY, 85])[1]
        self._picture(f"{key}.jpg").write_bytes(encoded.tobytes())

    @contextmanager
    def plot(self, key: str, inches: tuple[float, float] = (7, 3.2)) -> Iterator[Figure]:
        """A Matplotlib figure to draw on, saved as a PNG."""
        figure = Figure(inches, dpi=100, layout="constrained")
        yield figure
        figure.savefig(self._picture(f"{key}.png"), metadata={"Software": None})

    def _picture(self, name: str) -> Path:
        folder = self._docs / "images"
        folder.mkdir(exist_ok=True)
        return folder / f"{self._name}-{name}"


def _row(cells: Sequence[object]) -> str:
    texts = (f"{c:.2f}" if isinstance(c, float | np.floating) else str(c) for c in cells)
    return f"| {' | '.join(texts)} |"


def scenes(pattern: str) -> list[Path]:
    """Third-party scenes, such as `thermal/tno/*`. Without them, a notice and an empty list."""
    root = os.environ.get("PIXMELD_DATA")
    found = sorted(Path(root, "data").glob(pattern)) if root else []
    if not found:
        print(f"PIXMELD_DATA has no {pattern}: its tables stay as they are", file=sys.stderr)
    return found


def grey(image: np.ndarray | Path) -> np.ndarray:
    """An 8-bit picture or file in grey, by BT.601."""
    image = pixmeld.read(image) if isinstance(image, Path) else image
    return image if image.ndim == 2 else to_bytes(image[..., :3] @ [0.299, 0.587, 0.114])


def to_bytes(image: np.ndarray) -> np.ndarray:
    """Values on 0..255, rounded and clipped."""
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)
