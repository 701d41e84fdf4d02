"""Makes the sample files in this folder: `python examples/samples.py`."""

from pathlib import Path

import cv2
import numpy as np
from render import Layer, add_glints, develop, expose, photograph, strokes
from skimage import data

HERE = Path(__file__).parent
SHAPE = HEIGHT, WIDTH = 480, 640


def save(name, picture):
    path = HERE / name
    path.parent.mkdir(exist_ok=True)
    settings = [cv2.IMWRITE_JPEG_QUALITY, 88, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    if picture.ndim == 2:
        cv2.imwrite(str(path), picture, [cv2.IMWRITE_PNG_COMPRESSION, 9])
    else:
        cv2.imwrite(str(path), picture[..., ::-1], settings)


def postcard(name, size, centre, angle, depth):
    light = np.pad(photograph(name, size), ((6, 6), (6, 6), (0, 0)), constant_values=0.85)
    card = np.dstack([light, np.ones_like(light[..., 0])])
    middle = np.array(card.shape[1::-1]) / 2
    matrix = cv2.getRotationMatrix2D(middle, angle, 1)
    matrix[:, 2] += centre - middle
    card = cv2.warpAffine(card, matrix, SHAPE[::-1])
    return Layer(card[..., :3] / np.maximum(card[..., 3:], 1e-6), card[..., 3], depth)


def focus_stack(rng):
    """Postcards on gravel, behind dewy grass."""
    rows, columns = np.indices(SHAPE, np.float32)
    horizon = 270
    distance = 400 / np.maximum(rows - 80, 1)
    across, away = (columns - WIDTH / 2) * distance * 0.7 + 256, distance * 420
    ground = cv2.remap(
        photograph("gravel", (512, 512)), across, away, cv2.INTER_LINEAR, None, cv2.BORDER_WRAP
    )
    slope = np.clip((HEIGHT - rows) / (HEIGHT - horizon), 0, 1)
    along = np.linspace(0, 1, 24)
    blades = [
        np.column_stack(
            [x + rng.uniform(-130, 50) * along**2, HEIGHT - rng.uniform(110, 270) * along]
        )
        for x in rng.uniform(440, 635, 11)
    ]
    grass = np.full((*SHAPE, 3), (0.3, 0.55, 0.05), np.float32)
    add_glints(grass, [blade[rng.integers(10, 24)] for blade in blades[:7]], 12)
    backdrop = np.pad(photograph("rocket", (horizon + 10, WIDTH)), ((0, 200), (0, 0), (0, 0)))
    layers = [
        Layer(1.5 * backdrop, np.ones(SHAPE, np.float32), 1.0),
        Layer(ground * np.float32([0.9, 0.68, 0.45]), np.float32(rows >= horizon), slope),
        postcard("astronaut", (190, 160), (530, 222), -4, 0.75),
        postcard("coffee", (150, 205), (355, 295), 2, 0.5),
        postcard("chelsea", (200, 235), (145, 322), 4, 0.25),
        Layer(grass, strokes(SHAPE, blades, 2), 0.0),
    ]
    for number, focus in enumerate(np.linspace(0, 1, 5), 1):
        breathing = cv2.getRotationMatrix2D((WIDTH / 2, HEIGHT / 2), 0, 1 + 0.016 * (1 - focus))
        light = np.clip(expose(layers, focus, 9), 0, 1)
        light = cv2.warpAffine(
            light, breathing, SHAPE[::-1], None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT
        )
        save(f"focus/{number}.jpg", develop(light, rng, 1))


def clouds(rng, cells):
    """Smooth noise of about unit spread, with `cells` features across."""
    octaves = [rng.standard_normal((cells << i, cells << i), np.float32) / 2**i for i in range(5)]
    return sum(cv2.resize(o, SHAPE[::-1], None, 0, 0, cv2.INTER_CUBIC) for o in octaves)


def walker(x, y, height, stride):
    """The warmth of a person whose feet are at (x, y): bare head, clothed body."""

    def limbs(width, *joints):
        curves = [np.array(j) * (stride * height, -height) + (x, y) for j in joints]
        return strokes(SHAPE, curves, round(width * height))

    legs = limbs(
        0.07, [(0, 0.5), (0.08, 0.27), (0.12, 0)], [(0, 0.5), (-0.03, 0.26), (-0.16, 0.02)]
    )
    arms = limbs(
        0.04, [(0, 0.78), (0.1, 0.62), (0.19, 0.54)], [(0, 0.78), (-0.12, 0.64), (-0.14, 0.48)]
    )
    trunk = limbs(0.15, [(0, 0.52), (0.01, 0.76)])
    head = limbs(0.11, [(0.025, 0.92), (0.025, 0.94)])
    return np.max([0.8 * legs, 0.85 * arms, 0.7 * trunk, head], axis=0)


def thermal_pair(rng):
    """A launch pad at dusk. Smoke and darkness hide three people and a horse."""
    rows, columns = np.indices(SHAPE, np.float32)
    horizon = 380
    pad = np.pad(photograph("rocket", (horizon + 10, WIDTH)), ((0, 90), (0, 0), (0, 0)), "edge")
    field = np.clip((rows - horizon) / 8, 0, 1)
    turf = np.tile(photograph("grass", (160, 320)), (3, 2, 1))
    lit = np.exp((horizon - rows) / 35).clip(0, 1)[..., None]
    light = pad + field[..., None] * (turf * (0.02 + 0.3 * lit) * (0.6, 0.6, 0.2) - pad)

    horse = np.zeros(SHAPE, np.float32)
    horse[375:457, 470:570] = cv2.resize(
        np.float32(~data.horse()), (100, 82), None, 0, 0, cv2.INTER_AREA
    )
    people = walker(135, 440, 84, 1) + walker(205, 424, 68, 1) + walker(420, 462, 92, -1)
    warm = np.maximum(people, 0.75 * horse)
    body = np.clip(warm / 0.7, 0, 1)
    light *= 1 - 0.45 * body[..., None]
    plume = np.exp(-(((columns - 165) / 125) ** 2) - ((rows - 385) / 62) ** 2)
    smoke = 1 - np.exp(-6 * plume**1.5 * np.exp(0.6 * clouds(rng, 8)))
    glow = np.exp(0.22 * clouds(rng, 10))[..., None] * (0.15, 0.125, 0.115)
    save("thermal/visible.jpg", develop(light + smoke[..., None] * (glow - light), rng, 1.5))

    # Whatever is less blue than the sky is steel or concrete, still warm from the day.
    red, _, blue = np.moveaxis(develop(pad) / np.float32(255), 2, 0)
    sky = cv2.medianBlur(develop(pad), 61)[..., 2] / np.float32(255)
    solid = np.clip(5 * abs(blue - sky), 0, 1)
    heat = 0.18 * (rows / horizon) ** 2 * (1 - solid) + solid * (0.25 + 0.2 * red)
    heat += field * (0.27 + 0.1 * turf[..., 0] + 0.015 * clouds(rng, 12) - heat)
    heat += body * (0.25 + warm * (0.75 + 0.04 * clouds(rng, 30)) - heat)
    counts = 7400 + 420 * cv2.GaussianBlur(heat, (0, 0), 1.1) + 0.6 * rng.standard_normal(SHAPE)
    save("thermal/thermal.png", np.rint(counts).astype(np.uint16))


def bracket(rng):
    """A cup in a shaft of sunlight, at steps of two and a half stops."""
    shape = (400, 600)
    rows, columns = np.indices(shape, np.float32)
    shaft = 1 / (1 + np.exp((abs(columns - 400 + 0.6 * (rows - 200)) - 150) / 22))
    light = photograph("coffee", shape) * (0.1 + 4.5 * shaft[..., None] ** 2)
    for name, stops in (("dark", -2.5), ("middle", 0), ("bright", 2.5)):
        save(f"exposure/{name}.jpg", develop(light * 2**stops, rng, 1))


if __name__ == "__main__":
    for make in (focus_stack, thermal_pair, bracket):
        make(np.random.default_rng(1))
