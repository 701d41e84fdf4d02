"""Makes pansharpening.jpg from a photograph, as a sensor with a ratio of 4 would see it."""

import cv2
import numpy as np
from skimage import data
from thermal import HERE, panel

import pixmeld

if __name__ == "__main__":
    ground = data.coffee()[20:380, 60:540]
    pan = ground.mean(axis=2).round().astype(np.uint8)
    bands = cv2.resize(
        cv2.GaussianBlur(ground, (0, 0), 1.5), (120, 90), interpolation=cv2.INTER_AREA
    )
    panels = {
        "Bands": bands.repeat(4, axis=0).repeat(4, axis=1),
        "Pan": pan,
        "pansharpen": pixmeld.fuse([pan, bands], "pansharpen"),
    }
    tiles = [panel(image, title) for title, image in panels.items()]
    pixmeld.write(HERE / "pansharpening.jpg", np.hstack(tiles), quality=85)
