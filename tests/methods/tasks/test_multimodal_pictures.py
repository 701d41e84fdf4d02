"""One made-up scene for each step of multimodal fusion, which goes wrong without that step."""

import numpy as np
import pytest
from pictures import worst
from scipy.ndimage import binary_dilation, binary_erosion, gaussian_filter

import pixmeld

SHAPE = (256, 320)
Y, X = np.mgrid[: SHAPE[0], : SHAPE[1]]


def box(top, bottom, left, right):
    return (top <= Y) & (bottom > Y) & (left <= X) & (right > X)


PERSON, SKY, VIEW = box(150, 190, 150, 164), Y < 90, box(40, 220, 60, 260)


def core(mask, depth=3):
    return binary_erosion(mask, iterations=depth, border_value=1)


def ring(mask, near=3, far=12):
    return binary_dilation(mask, iterations=far) & ~binary_dilation(mask, iterations=near)


def texture(sigma, seed=0):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), sigma)
    return noise / noise.std()


def grey(levels):
    soft = gaussian_filter(np.broadcast_to(levels, SHAPE).astype(float), 0.8)
    return np.clip(np.rint(soft), 0, 255).astype(np.uint8)


def photo(levels):
    """In colour, which tells it from the thermal frame, but with the same luminance."""
    return np.clip(grey(levels)[..., None] + [2, -1, 0], 0, 255).astype(np.uint8)


def narrow(levels, fade=5):
    opacity = gaussian_filter(VIEW * 255.0, fade, truncate=2)
    return np.dstack([grey(levels), np.rint(opacity).astype(np.uint8)])


def fused(*sources, options=""):
    """The blue or only channel, which in a `photo` is its luminance."""
    image = pixmeld.fuse(sources, f"multimodal:{options}").astype(float)
    return image if image.ndim == 2 else image[..., 2 if image.shape[2] > 2 else 0]


def scans(*levels):
    """On black, as medical scans are, which leaves the plain blend without the thermal steps."""
    return fused(*(grey(each * box(4, 252, 4, 316)) for each in levels))


# The blend


def test_the_clearer_source_gives_the_detail():
    strong, weak = 20 * texture(1), 6 * texture(1, seed=1)
    image = scans(120 + strong, 120 + weak)
    assert np.corrcoef(image[VIEW], grey(120 + strong)[VIEW])[0, 1] > 0.998


def test_of_opposite_outlines_the_bright_one_wins():
    assert scans(120 + 70 * PERSON, 120 - 75 * PERSON)[core(PERSON)].mean() > 150


def test_the_contrast_of_a_lone_source_is_not_lost():
    stripes = np.sin(X * np.pi / 8)
    assert scans(120 + 30 * stripes, 120)[VIEW].std() > 1.02 * grey(120 + 30 * stripes)[VIEW].std()


def test_the_weaker_source_adds_its_shading():
    rows = np.sin(Y * np.pi / 32)
    image = scans(120 + 50 * np.sin(X * np.pi / 32), 120 + 15 * rows)
    middle = box(64, 192, 64, 256)
    assert 2 * (image * rows)[middle].mean() > 1.5


def test_the_base_follows_the_source_with_the_detail():
    image = scans(170 + 40 * np.sin(X * np.pi / 32), 50)
    assert image[box(64, 192, 64, 256)].mean() > 135


def test_a_bright_thing_has_no_dark_halo():
    thing = box(100, 160, 130, 190)
    assert scans(30 + 220 * thing, 30)[ring(thing, 6, 40)].min() >= 27


def test_glare_leaves_room_for_what_is_in_it():
    image = fused(photo(40 + 215 * VIEW), grey(90 + 25 * PERSON))
    assert image[core(PERSON)].mean() - image[ring(PERSON)].mean() > 20


# Cold


def street():
    """A pale sky over a dull street; and in thermal a cold sky with clouds, and a person."""
    seen = np.where(SKY, 215, 100 + 6 * texture(2))
    return seen, np.where(SKY, 35 + 12 * texture(4, seed=1), 130 + 90 * PERSON)


@pytest.mark.parametrize("kind", [photo, grey])
def test_a_cold_sky_leaves_the_photo_alone_in_either_order(kind):
    seen, heat = street()
    image = fused(kind(seen), grey(heat))
    assert worst(image[core(SKY)], 215) <= 2
    assert image[core(PERSON)].min() >= 215
    assert worst(fused(grey(heat), kind(seen)), image) <= 1


def test_a_third_source_adds_its_detail_and_leaves_the_sky():
    seen, heat = street()
    sign = box(200, 230, 40, 80)
    sources = photo(seen), grey(heat), photo(seen - 50 * sign)
    image = fused(*sources)
    assert worst(image[core(SKY)], 215) <= 2
    assert image[core(PERSON)].min() >= 215
    assert image[ring(sign, 1, 4)].mean() - image[sign & ~core(sign)].mean() > 27
    assert worst(fused(*sources[::-1]), image) <= 1


def test_the_skyline_has_no_bright_rim():
    image = fused(photo(np.where(SKY, 200, 130)), grey(np.where(SKY, 10, 150)))
    assert image[93:110].max() - image[200].mean() < 2


def test_a_lukewarm_area_does_not_darken_the_photo():
    image = fused(photo(180), grey(110 + 6 * texture(2)))
    assert image.mean() > 177
    assert image.std() > 2


@pytest.mark.parametrize("level", [25, 160])
@pytest.mark.parametrize("width", [12, 200])
def test_a_black_border_does_not_darken_the_photo(level, width):
    border, seen = width > X, photo(level + 4 * texture(1))
    image = fused(seen, grey(np.where(border, 2, 120)))
    assert worst(image[core(border)], seen[core(border), 2]) <= 4


# Warmth


@pytest.mark.parametrize("kind", [photo, grey])
def test_a_warm_road_keeps_its_markings(kind):
    road, line = Y > 150, box(151, 256, 158, 164)
    seen = np.where(SKY, 230, 150 + 70 * line)
    image = fused(kind(seen), grey(np.where(SKY, 20, 120 + 120 * road)))
    assert image[200:, 160].mean() - image[200:, 100].mean() > 55
    assert image[200:, 100].mean() < 180


def test_the_rim_of_a_warm_area_does_not_glow():
    image = fused(photo(120), grey(np.where(X > 200, 230, 90)))
    assert image[:, 212:230].max() - image[:, 300].mean() < 8


@pytest.mark.parametrize(("cool", "warm"), [(70, 220), (100, 122)], ids=["hot", "faint"])
def test_a_person_in_dark_clothes_is_brighter_than_in_the_thermal_frame(cool, warm):
    seen = 60 + 15 * texture(3) - 55 * PERSON
    image = fused(photo(seen), grey(np.where(PERSON, warm, cool)))
    assert image[core(PERSON)].mean() > warm + 0.05 * (255 - warm)


def test_a_person_outshines_a_bright_pavement():
    image = fused(photo(170 - 150 * PERSON), grey(40 + 110 * PERSON))
    assert image[core(PERSON)].mean() > 200


def test_a_target_wider_than_its_surround_is_not_hollow():
    stove = box(90, 170, 115, 205)
    assert fused(photo(110), grey(70 + 160 * stove))[core(stove)].min() > 225


def test_a_mast_as_warm_as_the_ground_stays_dark_before_the_sky():
    mast, ground = box(30, 200, 150, 160), Y >= 200
    seen = np.where(mast, 50, np.where(ground, 120, 228))
    image = fused(photo(seen), grey(np.where(mast | ground, 200, Y * 0.6)))
    assert image[core(mast) & (Y < 180)].mean() < 65
    assert worst(image[~binary_dilation(mast | ground, iterations=4)], 228) <= 3


def test_a_scene_with_nothing_warm_gets_no_tint():
    image = pixmeld.fuse([photo(90), grey(120 + 2 * texture(6))], "multimodal:tint=true")
    assert (image[..., 0] - image[..., 2].astype(int)).max() < 4


# Other sensors


def test_dark_anatomy_shows_through_a_bright_tracer():
    head, fissure = box(30, 226, 40, 280), box(80, 180, 158, 163)
    image = fused(photo(190 * head), grey(head * (110 - 100 * fissure)))
    assert image[ring(fissure, 2, 5)].mean() - image[core(fissure, 1)].mean() > 80


def test_a_dark_runway_in_radar_shows_and_a_point_scatterer_stays(rng):
    runway = box(120, 128, 20, 300)
    radar = np.clip(np.where(runway, 8, 90) * rng.gamma(25, 1 / 25, SHAPE), 0, 255).astype(np.uint8)
    radar[124, 60] = 255
    image = fused(photo(150), radar)
    assert image[ring(runway, 2, 6)].mean() - image[core(runway, 1)].mean() > 70
    assert image[124, 60] > 230
    image = fused(photo(150), np.dstack([radar, narrow(0)[..., 1]]))
    assert image[130:134, 100:220].mean() - image[121:127, 100:220].mean() > 70


# A narrower view


@pytest.mark.parametrize("options", ["", "tint=true"])
@pytest.mark.parametrize("fade", [0.1, 5], ids=["cut", "faded"])
def test_outside_a_narrower_view_the_photo_is_untouched(options, fade):
    seen, heat = street()
    seen, view = photo(seen), narrow(heat, fade)
    image = pixmeld.fuse([seen, view], f"multimodal:{options}")[..., :3]
    np.testing.assert_array_equal(image[view[..., 1] == 0], seen[view[..., 1] == 0])
    assert worst(image[core(SKY)], seen[core(SKY)]) <= 3
    assert image[core(PERSON), 0].min() > 215


@pytest.mark.parametrize("level", [40, 150])
def test_a_narrower_view_is_no_box_of_brightness_or_contrast(level):
    seen = photo(level + 12 * texture(20))
    assert worst(fused(seen, narrow(170)), seen[..., 2]) <= 3


def test_dark_detail_in_the_sky_survives_a_narrower_view():
    seen, heat = street()
    cloud = box(55, 70, 120, 200)
    assert worst(fused(photo(seen - 30 * cloud), narrow(heat))[core(cloud)], 185) <= 2


def test_a_person_in_a_narrower_view_at_night_has_no_dark_halo():
    image = fused(photo(35), narrow(130 + 120 * PERSON))
    assert image[ring(PERSON, 4, 25)].min() >= 31
    assert image[core(PERSON)].min() > 240


def test_a_narrower_photo_keeps_its_sky():
    seen, heat = street()
    image = fused(np.dstack([photo(seen), narrow(0)[..., 1]]), grey(heat))
    assert worst(image[55:85, 80:240], 215) <= 2
    assert np.abs(np.diff(gaussian_filter(image[70], 1))).max() < 25


def test_the_corners_of_a_narrower_view_are_no_targets():
    image = fused(photo(30), narrow(np.where(Y > 150, 200, 100) + 50 * PERSON, fade=0.1))
    assert image[200:216, 64:80].mean() - image[200:216, 110:130].mean() < 3


def test_a_large_warm_thing_shows_in_a_narrower_view():
    wall = box(90, 180, 100, 220)
    assert fused(photo(30), narrow(100 + 130 * wall))[core(wall, 30)].mean() > 110


def test_the_edge_of_a_narrower_photo_is_no_outline():
    image = fused(np.dstack([photo(60), narrow(0, fade=0.1)[..., 1]]), grey(170))
    assert abs(image[130, 64] - image[130, 56]) < 12
