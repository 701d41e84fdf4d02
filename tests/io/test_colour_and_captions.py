"""Colour spaces are brought together, and rights and captions carry over."""

import json
import shutil
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from image_files import camera_exif, noise, smooth
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, PngImagePlugin

import pixmeld
from pixmeld import io
from pixmeld.cli import run
from pixmeld.io import color_spaces, profiles
from pixmeld.pipeline.prepare import prepare

IMAGE = smooth((48, 64), 3)
SRGB, ADOBE = (bytes(imagecodecs.cms_profile(name)) for name in ("srgb", "adobergb"))
P3 = profiles.rgb_profile(profiles.DISPLAY_P3)
PROPHOTO = profiles.rgb_profile(profiles.PROPHOTO, profiles.PROPHOTO_CURVE)


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exiftool(*arguments):
    if not shutil.which("exiftool"):
        pytest.skip("needs exiftool")
    return subprocess.check_output(["exiftool", *arguments], text=True)


def converted(pixels, profile, target):
    unit = (pixels / np.iinfo(pixels.dtype).max).astype("f4")
    return imagecodecs.cms_transform(unit, profile, target, colorspace="rgb", outcolorspace="rgb")


def save_in(name, profile, dtype="u1"):
    pixels = np.rint(converted(IMAGE, SRGB, profile or SRGB) * np.iinfo(dtype).max).astype(dtype)
    tifffile.imwrite(name, pixels, iccprofile=profile)
    return name


def as_srgb(name):
    return converted(io.read(name), io.open_image(name).metadata.icc, SRGB) * 255


def test_our_profiles_agree_with_little_cms_and_the_published_matrix():
    ours = profiles.rgb_profile(profiles.ADOBE_RGB, profiles.ADOBE_CURVE)
    for a, b in ((profiles.rgb_profile(), SRGB), (ours, ADOBE)):
        assert_allclose(converted(IMAGE, a, b) * 255, IMAGE, atol=0.5)
    assert_allclose(profiles.to_xyz(profiles.SRGB)[1], [0.2225, 0.7169, 0.0606], atol=1e-4)


@pytest.mark.parametrize("tile", ["0", "32"])
@pytest.mark.parametrize(
    ("spaces", "expected"),
    [((None, ADOBE), ADOBE), ((P3, SRGB), P3), ((P3, PROPHOTO), PROPHOTO), ((ADOBE, P3), None)],
    ids=["adobe", "p3", "prophoto", "neither"],
)
def test_sources_meet_in_a_space_that_holds_them_all(capsys, spaces, expected, tile):
    names = [save_in("a.tif", spaces[0]), save_in("b.tif", spaces[1], "u2")]
    assert run(["fuse", *names, "-m", "average", "--tile", tile, "-o", "out.tif"]) == 0
    assert capsys.readouterr().err.startswith("the sources differ in colour space")
    found = io.open_image("out.tif")
    assert found.metadata.icc == (expected or profiles.rgb_profile(profiles.REC_2020))
    assert found.header.dtype == "u2"
    assert np.abs(as_srgb("out.tif") - IMAGE).mean() < 0.3


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("profile", [SRGB, ADOBE, P3], ids=["srgb", "adobe", "p3"])
def test_deep_conversion_agrees_with_little_cms(profile, dtype):
    pixels = noise((48, 64), 3, dtype)
    pixels[0] >>= 6
    tifffile.imwrite("a.tif", pixels, iccprofile=profile)
    found = prepare(["a.tif", save_in("b.tif", PROPHOTO, "u2")]).sources[0].load().pixels
    assert color_spaces._shaper(profile, PROPHOTO)
    assert_allclose(found, converted(pixels, profile, PROPHOTO).clip(0, 1) * 65535, atol=8)


def test_aligned_frames_are_in_the_one_space():
    names = [save_in("a.tif", SRGB), save_in("b.tif", ADOBE)]
    assert run(["align", *names, "-o", "frames"]) == 0
    assert np.abs(as_srgb("frames/a.tif") - IMAGE).mean() < 0.6
    assert np.abs(io.read("frames/a.tif") - io.read("b.tif").astype(int)).max() <= 1
    pixmeld.explain(pixmeld.align(names, "none"), "average").save("out.png")
    assert np.abs(as_srgb("out.png") - IMAGE).mean() < 0.8


def test_a_result_in_another_space_is_scored_by_its_colours():
    sources = [save_in("a.tif", None), save_in("b.tif", SRGB)]
    wide = save_in("wide.tif", PROPHOTO, "u2")
    assert pixmeld.score(wide, sources, reference="a.tif", metrics=["psnr"])["psnr"] > 60
    assert pixmeld.score("a.tif", sources, reference=wide, metrics=["psnr"])["psnr"] > 60


def test_grey_stored_as_rgb_does_not_cost_the_photo_its_profile():
    tifffile.imwrite("large.tif", np.zeros((99, 99, 3), "u1"))
    io.write("out.png", IMAGE, like=["large.tif", save_in("a.tif", ADOBE)])
    assert Image.open("out.png").info["icc_profile"] == ADOBE


def test_what_needs_no_conversion_is_left_alone():
    tifffile.imwrite("counts.tif", IMAGE[..., 0])
    tifffile.imwrite("grey.tif", IMAGE[..., [0, 0, 0]])
    tifffile.imwrite("broken.tif", IMAGE, iccprofile=SRGB[:140])
    for names in (
        [save_in("a.tif", SRGB), save_in("b.tif", None), save_in("c.tif", profiles.rgb_profile())],
        [save_in("d.tif", ADOBE), "counts.tif", "grey.tif"],
        ["a.tif", "broken.tif"],
    ):
        stack = prepare(names)
        assert not stack.messages
        for name, source in zip(names, stack.sources, strict=True):
            assert_array_equal(source.load().as_array(), io.read(name))


def test_a_broken_profile_counts_as_srgb():
    tifffile.imwrite("broken.tif", IMAGE, iccprofile=SRGB[:140])
    pixmeld.explain(["broken.tif", save_in("b.tif", ADOBE)], "average").save("out.png")
    assert np.abs(as_srgb("out.png") - IMAGE).mean() < 0.8


def test_grey_in_two_gammas():
    grey = smooth((48, 64), 1, "f4")
    for name, gamma in (("a.tif", 2.2), ("b.tif", 1.0)):
        profile = imagecodecs.cms_profile("gray", gamma=gamma)
        tifffile.imwrite(name, (grey ** (2.2 / gamma) * 65535).astype("u2"), iccprofile=profile)
    assert_allclose(pixmeld.fuse(["a.tif", "b.tif"], "average") / 65535, grey, atol=2e-3)


def test_png_in_linear_light():
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", (100000).to_bytes(4))
    light = converted(IMAGE, SRGB, profiles.rgb_profile(profiles.SRGB, profiles.LINEAR))
    Image.fromarray(np.rint(light * 255).astype("u1")).save("b.png", pnginfo=chunks)
    fused = pixmeld.fuse([save_in("a.tif", None), "b.png"], "average")
    assert np.abs(fused - IMAGE.astype(int)).mean() < 0.6


def test_adobe_flag_becomes_a_profile_and_goes_when_it_is_wrong():
    pixels = np.rint(converted(IMAGE, SRGB, ADOBE) * 255).astype("u1")
    Image.fromarray(pixels).save("a.jpg", quality=100, subsampling=0)
    exiftool("-ColorSpace=Uncalibrated", "-InteropIndex#=R03", "a.jpg")
    io.write("out.png", pixels, like="a.jpg")
    assert np.abs(as_srgb("out.png") - IMAGE).mean() < 0.6
    pixmeld.explain(["a.jpg", save_in("b.tif", PROPHOTO)], "average").save("out.jpg")
    assert exiftool("-s3", "-InteropIndex", "-ProfileDescription", "out.jpg") == "ProPhoto RGB\n"


def test_captions_reach_every_format_and_stale_settings_do_not():
    Image.fromarray(IMAGE).save("a.jpg")
    kept = {"Rights": "© <Ex> & Co", "Subject": ["beetle", "Käfer"], "CreatorWorkEmail": "a@b.org"}
    given = [
        "-Rights=© <Ex> & Co",
        "-Subject=beetle",
        "-Subject=Käfer",
        "-CreatorWorkEmail=a@b.org",
    ]
    stale = ["-XMP-crs:Exposure2012=1", "-XMP-tiff:Orientation#=6", "-XMP-exif:ExifImageWidth=9"]
    exiftool(*given, *stale, "-IPTC:Caption-Abstract=Größe", "-IPTC:ImageOrientation#=P", "a.jpg")
    names = [f"out.{suffix}" for suffix in ("jpg", "tif", "png", "webp", "avif", "jxl")]
    # Each is the source of the next, so that every reader is tested too.
    for like, name in zip(["a.jpg", *names], [*names, "last.jpg"], strict=True):
        io.write(name, IMAGE, like=like)
    for found in json.loads(exiftool("-j", "-XMP:all", "-IPTC:all", *names, "last.jpg")):
        if found.pop("SourceFile") in names[:2]:
            assert found.pop("Caption-Abstract") == "Größe"
            del found["ApplicationRecordVersion"]
        assert found == kept | {"Description": "Größe"}


def packet(body):
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:p="http://ns.adobe.com/photoshop/1.0/">'
        '<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<r:Description p:Credit="Example" p:ICCProfile="old">{body}</r:Description>'
        "</r:RDF></x:xmpmeta>"
    ).encode()


def test_xmp_that_is_too_long_or_damaged():
    long = packet(f"<p:Headline>{'x' * 70000}</p:Headline>")
    Image.fromarray(IMAGE).save("a.webp", xmp=long)
    with pytest.warns(pixmeld.PixmeldWarning, match="no room for p:Headline"):
        io.write("out.jpg", IMAGE, like="a.webp")
    xmp = Image.open("out.jpg").info["xmp"]
    assert b">Example<" in xmp
    assert b"old" not in xmp
    for bad in (long[:-9], b'<!DOCTYPE x [<!ENTITY a "b">]>' + packet("")):
        Image.fromarray(IMAGE).save("a.webp", xmp=bad)
        io.write("out.jpg", IMAGE, like="a.webp")
        assert "xmp" not in Image.open("out.jpg").info


def test_jpeg_output_is_valid_to_exiftool():
    picture = Image.fromarray(IMAGE)
    picture.save("plain.png")
    picture.save("dpi.png", dpi=(300, 300))
    picture.save("camera.jpg", exif=camera_exif(6), icc_profile=ADOBE, xmp=packet(""))
    picture.save("scan.tif", tiffinfo={269: "doc", 285: "page", 316: "host", 33434: 0.5, 315: "A"})
    picture.save("iptc.jpg")
    exiftool("-IPTC:Keywords=beetle", "-overwrite_original", "iptc.jpg")
    tifffile.imwrite("aspect.tif", IMAGE, resolution=(2, 1), resolutionunit=1)
    sources = sorted(Path().iterdir())
    for like in sources:
        io.write(f"out-{like.stem}.jpg", IMAGE, like=like)
        io.write(f"out-grey-{like.stem}.jpg", IMAGE[..., 0], like=like)
    verdicts = exiftool("-q", "-s3", "-a", "-validate", "-warning", *Path().glob("out-*"))
    assert verdicts.splitlines() == ["OK"] * 2 * len(sources)
