import numpy as np
import pytest
from pictures import grey

import pixmeld
from pixmeld.workflows.score_folders import score_folder


def test_a_score_that_one_method_lacks_leaves_that_scene_out_of_every_mean(tmp_path):
    """A flat result has no `spatial_snr`, but has a `std`."""
    first, second = grey(), grey()[::2, ::2]
    results = {"sound": (first, second), "failing": (first, np.zeros_like(second))}
    for method, images in results.items():
        (tmp_path / method).mkdir()
        for scene, image in zip("ab", images, strict=True):
            pixmeld.write(tmp_path / method / f"{scene}.png", image)
    means = score_folder(tmp_path, [], "spatial_snr,std", None, None).means()
    snr = pixmeld.metrics.spatial_snr(first)
    for method, images in results.items():
        deviation = np.mean([image.std() for image in images])
        assert means[method] == pytest.approx({"spatial_snr": snr, "std": deviation})
