import json
from fractions import Fraction

import av
import numpy as np
import pytest
from pictures import colour, grey, psnr

import pixmeld
from pixmeld import io
from pixmeld.cli import run
from pixmeld.io.video import VideoFile

AVERAGE = ("-m", "average")


def video(*arguments):
    return run(["video", *map(str, arguments)])


def lossless(path, frames, rate=25, pixel_format="gray"):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", rate=Fraction(rate))
        stream.height, stream.width = frames[0].shape[:2]
        stream.pix_fmt = pixel_format
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format=pixel_format)))
        container.mux(stream.encode())
    return path


def folder(path, frames):
    path.mkdir()
    for number, frame in enumerate(frames):
        pixmeld.write(path / f"frame{number}.png", frame)
    return path


def levels(values, dtype=np.uint8):
    return [np.full((16, 24), value, dtype) for value in values]


def written(path):
    return [pixmeld.read(file) for file in io.list_images(path)]


@pytest.mark.parametrize("suffix", [".mp4", ".MOV", ".mkv", ".avi", ".webm"])
@pytest.mark.parametrize("shape", [(64, 96), (63, 95)])
def test_each_container_keeps_size_rate_and_colour(tmp_path, suffix, shape):
    frames = folder(tmp_path / "frames", [colour(shape)] * 5)
    out = tmp_path / f"out{suffix}"
    assert video(frames, frames, "-o", out, "--fps", 10, *AVERAGE) == 0
    with av.open(str(out)) as container:
        decoded = list(container.decode(video=0))
    assert np.diff([frame.time for frame in decoded[:3]]) == pytest.approx([0.1, 0.1])
    assert video(out, out, "-o", tmp_path / "back", *AVERAGE) == 0
    back = written(tmp_path / "back")
    assert len(back) == 5
    assert psnr(back[0], colour(shape)) > 30
    assert np.abs((back[0] - colour(shape).astype(float)).mean(axis=(0, 1))).max() < 2


@pytest.mark.parametrize("order", [1, -1])
def test_rates_are_paired_by_time(tmp_path, capsys, order):
    fast = lossless(tmp_path / "fast.mkv", levels([0] * 9), 30)
    slow = lossless(tmp_path / "slow.mkv", levels([20, 40, 60]), 10)
    assert video(*[fast, slow][::order], "-o", tmp_path / "out", "--json", *AVERAGE) == 0
    assert [frame[0, 0] for frame in written(tmp_path / "out")] == [10] * 2 + [20] * 3 + [30] * 4
    outcome = json.loads(capsys.readouterr().out)
    assert (outcome["frames"], outcome["fps"], outcome["warnings"]) == (9, 30, [])


@pytest.mark.parametrize("order", [1, -1])
def test_unequal_lengths_are_reported(tmp_path, capsys, order):
    long, short = (
        folder(tmp_path / "a", levels(range(12))),
        folder(tmp_path / "b", levels(range(11))),
    )
    assert video(*[long, short][::order], "-o", tmp_path / "out", *AVERAGE) == 0
    assert [frame[0, 0] for frame in written(tmp_path / "out")] == list(range(11))
    assert f"{short} ends after 0.44 s, so the rest of {long}" in capsys.readouterr().err


def test_grey_video_stored_as_colour_is_read_as_grey_on_its_full_range(tmp_path):
    frames = folder(tmp_path / "frames", levels([0, 128, 255]))
    assert video(frames, frames, "-o", tmp_path / "grey.mp4", *AVERAGE) == 0
    decoded = [item.load().pixels for _, item in VideoFile(tmp_path / "grey.mp4").frames(1)]
    assert [frame.shape[2] for frame in decoded] == [1, 1, 1]
    assert [frame.mean() for frame in decoded] == pytest.approx([0, 128, 255], abs=1)


def test_16_bit_video_keeps_its_counts(tmp_path):
    counts = lossless(tmp_path / "ir.mkv", levels([7001, 7003], np.uint16), 9, "gray16le")
    assert video(counts, counts, "-o", tmp_path / "out", *AVERAGE) == 0
    assert [frame[0, 0] for frame in written(tmp_path / "out")] == [7001, 7003]


def test_a_saved_rig_serves_every_frame(tmp_path):
    photo, small = colour((128, 192)), 255 - grey((64, 96))
    corners = [(x, y, x / 2, y / 2) for x in (0, 190) for y in (0, 126)]
    rig = pixmeld.align([photo, small], points=corners, save=tmp_path / "rig.json")
    a, b = folder(tmp_path / "a", [photo] * 3), folder(tmp_path / "b", [small] * 3)
    assert video(a, b, "-o", tmp_path / "out", "--align", tmp_path / "rig.json") == 0
    np.testing.assert_array_equal(written(tmp_path / "out"), [pixmeld.fuse(rig, "multimodal")] * 3)


@pytest.mark.parametrize("fault", ["missing", "empty", "text", "cut", "size", "source"])
@pytest.mark.parametrize("out", ["out.mp4", "out"])
def test_bad_input_leaves_nothing_behind(tmp_path, capsys, rng, fault, out):
    good = lossless(tmp_path / "good.mkv", rng.integers(0, 256, (30, 16, 24), np.uint8))
    bad, out = tmp_path / "bad.mkv", tmp_path / out
    contents = {"empty": b"", "text": b"no video", "cut": good.read_bytes()[:6000]}
    if fault in contents:
        bad.write_bytes(contents[fault])
    elif fault == "size":
        bad = folder(tmp_path / "bad", [*levels(range(3)), grey()])
    elif fault == "source":
        bad = out = folder(tmp_path / "bad", levels(range(3)))
    before = sorted(tmp_path.rglob("*"))
    assert video(good, bad, "-o", out, *AVERAGE) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert str(bad) in line
    assert sorted(tmp_path.rglob("*")) == before


def test_real_video_is_steadier_than_its_sources(external, tmp_path):
    sources = [external / "data/thermal/video" / name for name in ("vis", "ir")]
    assert video(*sources, "-o", tmp_path / "out") == 0
    fused, *others = (
        np.abs(np.diff([frame.mean() for frame in written(path)])).mean()
        for path in (tmp_path / "out", *sources)
    )
    assert fused < min(others)


def test_reordered_frames_in_avi_keep_their_times(tmp_path):
    path = tmp_path / "b-frames.avi"
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=10, height=64, width=96)
        for shift in range(8):
            pixels = np.roll(colour((64, 96)), shift, 1)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, format="rgb24")))
        container.mux(stream.encode())
    times = [time for time, _ in VideoFile(path).frames(Fraction(25))]
    assert times == pytest.approx(np.arange(8) / 10)
