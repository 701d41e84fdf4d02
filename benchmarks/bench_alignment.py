"""Finding and applying a warp, beside OpenCV's own ways."""

from collections.abc import Iterator

import cv2
import numpy as np
from harness import Ratio, cost, full_hd, picture, show

import pixmeld


def run(scale: float = 1) -> Iterator[Ratio]:
    shape = full_hd(scale)
    first = (picture(shape, channels=3) * 255).astype(np.uint8)
    move = cv2.getRotationMatrix2D((shape[1] / 2, shape[0] / 2), 0.3, 1.005)
    second = cv2.warpAffine(first, move, shape[::-1], borderMode=cv2.BORDER_REFLECT)

    def ecc() -> object:
        small = [
            cv2.resize(
                cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY), (640, 360), None, 0, 0, cv2.INTER_AREA
            )
            for frame in (first, second)
        ]
        return cv2.findTransformECC(*small, np.eye(3, dtype=np.float32), cv2.MOTION_HOMOGRAPHY)

    finding = cost(lambda: pixmeld.align([first, second], kind="focus"))
    yield Ratio("Align two colour frames", finding, "findTransformECC at 640×360", cost(ecc, 3))

    aligned = pixmeld.align([first, second], kind="focus")
    matrix = aligned.matrices[0]
    yield Ratio(
        "Resample a colour frame",
        cost(lambda: list(aligned)),
        "warpPerspective, Lanczos",
        cost(lambda: cv2.warpPerspective(first, matrix, shape[::-1], flags=cv2.INTER_LANCZOS4), 3),
    )


if __name__ == "__main__":
    show(run())
