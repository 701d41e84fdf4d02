"""Made-up memory cards: stacks and brackets, with what a camera would record of them."""

import io
import struct

import cv2
import numpy as np
from PIL import Image

SHAPE = (192, 256)


def blurred(image, sigma):
    return cv2.GaussianBlur(image, (0, 0), sigma) if sigma > 0.05 else image


def texture(rng, sigma, shape=SHAPE):
    values = blurred(rng.normal(size=shape).astype(np.float32), sigma)
    return values / values.std()


def view(seed, shape=SHAPE):
    rng = np.random.default_rng(seed)
    shading = np.dstack([texture(rng, 10, shape) for _ in range(3)])
    return 120 + 26 * shading + 16 * texture(rng, 1.2, shape)[..., None]


def focus_stack(image, count):
    """Frames that are each sharp in one upright strip, and more blurred the further from it."""
    strip = (np.arange(image.shape[1]) * count // image.shape[1])[None, :, None]
    blurs = [blurred(image, 5 * distance / count) for distance in range(count)]
    return [sum(blurs[abs(i - j)] * (strip == j) for j in range(count)) for i in range(count)]


def exposed(image, stops):
    return image * 2 ** (stops / 2.2)


def write_card(folder, frames, seconds=None, stops=None, suffix="png", numbers=None):
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"IMG_{n:04}.{suffix}" for n in numbers or range(len(frames))]
    for index, (path, frame) in enumerate(zip(paths, frames, strict=True)):
        exif = Image.Exif()
        if seconds:
            minutes, second = divmod(seconds[index], 60)
            taken = f"2020:01:01 {minutes // 60:02}:{minutes % 60:02}:{second:02}"
            exif.get_ifd(0x8769).update(
                {0x9003: taken, 0x829A: 2.0 ** (stops[index] if stops else 0) / 60}
            )
        picture = Image.fromarray(np.clip(np.rint(frame), 0, 255).astype(np.uint8))
        picture.save(path, exif=exif, compress_level=1)
    return paths


def exif_with_thumbnail(pixels, orientation=1):
    """An EXIF block whose second directory holds `pixels` as a JPEG."""
    small = io.BytesIO()
    Image.fromarray(pixels).save(small, "JPEG")
    first = struct.pack("<HHHIII", 1, 274, 3, 1, orientation, 26)
    second = struct.pack("<HHHIIHHIII", 2, 513, 4, 1, 56, 514, 4, 1, len(small.getvalue()), 0)
    return b"Exif\0\0II*\0\x08\0\0\0" + first + second + small.getvalue()
