import pytest
from PIL import Image

from pixmeld import io
from pixmeld.io.capture import capture_of


@pytest.mark.parametrize(
    ("seconds", "aperture", "iso", "stops"),
    [(1 / 30, 4, 200, 1), (1 / 60, 8, 200, -2), (1 / 60, 4, 1600, 3), (1 / 15, 8, 200, 0)],
)
def test_time_aperture_and_iso_count_as_a_photographer_counts_them(
    tmp_path, seconds, aperture, iso, stops
):
    def light(*settings):
        exif, path = Image.Exif(), tmp_path / "shot.jpg"
        exif.get_ifd(0x8769).update(zip((0x829A, 0x829D, 0x8827), settings, strict=True))
        Image.new("RGB", (8, 8)).save(path, exif=exif)
        [source] = io.open_sources([path])
        return capture_of(source).stops

    assert light(seconds, aperture, iso) - light(1 / 60, 4, 200) == pytest.approx(stops, abs=1e-6)
