import numpy as np
import pytest
from pictures import grey

import pixmeld


def test_a_glint_in_a_video_of_floats_does_not_brighten_the_rest():
    photo = np.float32(grey((96, 320))) * 3
    heat = np.float32(np.tile(np.linspace(20, 30, 320), (96, 1)))
    glinting = photo.copy()
    glinting[40:46, 10:16] = 2 * photo.max()
    fuser, far = pixmeld.Fuser("multimodal:levels=3"), np.s_[:, 200:]
    before, after = (fuser([each, heat])[far] for each in (photo, glinting))
    assert after.mean() == pytest.approx(before.mean(), rel=0.06)
    assert after.max() <= photo.max()
