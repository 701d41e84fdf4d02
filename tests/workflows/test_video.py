import json
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest
from pictures import colour, grey, psnr
from PIL import Image

import pixmeld
from pixmeld import io
from pixmeld.cli import run
from pixmeld.io import profiles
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


def encoded(path, frames, rate=10, *, matrix="ITU601", tone=None, aspect=1, **tags):
    """H.264 without colour tags, and with sound if `tone` gives its samples at 8 kHz."""
    with av.open(str(path), "w") as container:
        container.metadata.update(tags)
        stream = container.add_stream("libx264", rate=rate, options={"crf": "10"})
        stream.height, stream.width = frames[0].shape[:2]
        stream.codec_context.sample_aspect_ratio = Fraction(aspect)
        if tone is not None:
            audio = container.add_stream("aac", 8000, layout="mono")
            sound = av.AudioFrame.from_ndarray(np.float32(tone)[None], "fltp", "mono")
            sound.sample_rate, sound.pts = 8000, 0
            container.mux([*audio.encode(sound), *audio.encode()])
        for pixels in frames:
            frame = av.VideoFrame.from_ndarray(pixels, "rgb24" if pixels.ndim == 3 else "gray")
            planes = frame.reformat(format="yuv420p", dst_colorspace=matrix, dst_color_range="MPEG")
            container.mux(stream.encode(av.VideoFrame.from_ndarray(planes.to_ndarray(), "yuv420p")))
        container.mux(stream.encode())
    return path


def first_frame(path):
    return next(VideoFile(path).frames(Fraction(25)))[1].load().pixels


@pytest.mark.parametrize(("shape", "matrix"), [((720, 1280), "ITU709"), ((576, 720), "ITU601")])
def test_untagged_colour_follows_the_size(tmp_path, shape, matrix):
    green = np.full((*shape, 3), (40, 170, 70), np.uint8)
    decoded = first_frame(encoded(tmp_path / "clip.mp4", [green], matrix=matrix))
    assert decoded[99, 99] == pytest.approx(green[0, 0], abs=3)


# BT.2408's signal levels for an 18% grey card, which is 26 cd/m² beside a white of 203.
@pytest.mark.parametrize(("transfer", "code"), [("PQ", 16), ("HLG", 18)])
def test_hdr_is_converted(tmp_path, capsys, transfer, code):
    signal = np.array([[0.38] * 16 + [0.8] * 8 + [1.0] * 8] * 16)
    path = tmp_path / "hdr.mkv"
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", rate=25, height=16, width=32, pix_fmt="gray16le")
        stream.codec_context.color_trc, stream.codec_context.color_primaries = code, 9
        frame = av.VideoFrame.from_ndarray(np.uint16(signal * 65535), "gray16le")
        container.mux([*stream.encode(frame), *stream.encode()])
    assert video(path, path, "-o", tmp_path / "out", *AVERAGE) == 0
    assert f"HDR ({transfer})" in capsys.readouterr().err
    card, bright, peak = written(tmp_path / "out")[0][0, [0, 20, 28], 1] / 65535
    assert card**2.4 == pytest.approx(26 / 203, rel=0.05)
    assert 0.85 < bright < peak < 1


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".avi", ".webm"])
def test_the_shape_of_pixels_survives(tmp_path, suffix):
    clip = encoded(tmp_path / "wide.mp4", [colour((48, 64))] * 2, aspect=Fraction(4, 3))
    assert video(clip, clip, "-o", tmp_path / f"out{suffix}", *AVERAGE) == 0
    out = tmp_path / f"out{suffix}"
    height, width, _ = first_frame(out).shape
    assert width * VideoFile(out).pixel_aspect / height == pytest.approx(16 / 9, abs=0.02)


def test_a_trimmed_clip_is_whole_and_a_cut_one_is_not(tmp_path, capsys, rng):
    path = tmp_path / "clip.mp4"
    with av.open(str(path), "w", options={"movflags": "faststart"}) as container:
        stream = container.add_stream("libx264", rate=10, height=16, width=24, options={"g": "2"})
        for pixels in rng.integers(0, 256, (30, 16, 24), np.uint8):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "gray")))
        container.mux(stream.encode())
    data = bytearray(path.read_bytes())
    with av.open(str(path)) as container:
        cut = [packet.pos for packet in container.demux() if packet.size][20]
    (tmp_path / "cut.mp4").write_bytes(data[:cut])
    assert video(path, tmp_path / "cut.mp4", "-o", tmp_path / "none", *AVERAGE) == 1
    assert "cut.mp4 is cut short" in capsys.readouterr().err
    # The length of the edit list's only entry, in milliseconds.
    at = data.index(b"elst") + 12
    data[at : at + 4] = (1200).to_bytes(4)
    path.write_bytes(data)
    assert video(path, path, "-o", tmp_path / "out", *AVERAGE) == 0
    assert len(written(tmp_path / "out")) == 12


def test_a_still_in_a_video_container_is_no_clip(tmp_path, capsys):
    clip = encoded(tmp_path / "clip.mp4", levels([9]))
    clip.write_bytes(clip.read_bytes().replace(b"ftypisom", b"ftypmif1"))
    assert video(clip, clip, "-o", tmp_path / "out", *AVERAGE) == 1
    assert "still picture" in capsys.readouterr().err


@pytest.mark.parametrize("sign", [1, -1])
def test_an_offset_pairs_the_same_moments(tmp_path, capsys, sign):
    early = lossless(tmp_path / "early.mkv", levels(range(0, 100, 10)), 10)
    late = lossless(tmp_path / "late.mkv", levels(range(30, 100, 10)), 10)
    clips = [early, late][::sign]
    assert video(*clips, "--offset", 0.3 * sign, "-o", tmp_path / "out", *AVERAGE) == 0
    assert [frame[0, 0] for frame in written(tmp_path / "out")] == list(range(30, 100, 10))
    assert not capsys.readouterr().err
    assert video(*clips, "--offset", 2 * sign, "-o", tmp_path / "none", *AVERAGE) == 1
    assert "early.mkv is over before" in capsys.readouterr().err


def test_start_times_that_differ_are_mentioned(tmp_path, capsys):
    a, b = (
        encoded(tmp_path / f"{at}.mp4", levels([9] * 3), creation_time=f"2020-01-01T12:00:0{at}Z")
        for at in (1, 4)
    )
    assert video(a, b, "-o", tmp_path / "one", *AVERAGE) == 0
    assert "give --offset 3" in capsys.readouterr().err
    assert video(a, b, "-o", tmp_path / "two", "--offset", 0, *AVERAGE) == 0
    assert not capsys.readouterr().err


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".avi", ".webm"])
def test_sound_is_kept_in_step(tmp_path, suffix):
    seconds = np.arange(32_000) / 8000
    beep = 0.5 * np.sin(2 * np.pi * 440 * seconds) * (abs(seconds - 2) < 0.1)
    loud = encoded(tmp_path / "loud.mp4", levels([9] * 40), tone=beep)
    silent = lossless(tmp_path / "silent.mkv", levels([9] * 20), 10)
    out = tmp_path / f"out{suffix}"
    assert video(silent, loud, "--offset", -1, "-o", out, *AVERAGE) == 0
    with av.open(str(out)) as container:
        frames = list(container.decode(audio=0))
    power = np.concatenate([frame.to_ndarray()[0] for frame in frames]).astype(float) ** 2
    times = frames[0].time + np.arange(len(power)) / frames[0].sample_rate
    assert np.average(times, weights=power) == pytest.approx(1, abs=0.05)
    assert times[-1] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("name", ["out", "out.mp4", "earlier.mp4"])
def test_an_interrupted_video_keeps_its_finished_frames(tmp_path, capsys, monkeypatch, name):
    def stopping(frames, stage, total):
        yield from (frame for _, frame in zip(range(4), frames, strict=False))
        raise KeyboardInterrupt

    clip, out = lossless(tmp_path / "clip.mkv", levels(range(20))), tmp_path / name
    (tmp_path / "earlier.mp4").write_text("whole")
    monkeypatch.setattr("pixmeld.workflows.video.progress", SimpleNamespace(track=stopping))
    assert video(clip, clip, "-o", out, *AVERAGE) == 130
    assert "has the 4 frames" in capsys.readouterr().err
    assert len(list(VideoFile(out).frames(Fraction(25))) if out.is_file() else written(out)) == 4
    assert b"whole" in [path.read_bytes() for path in tmp_path.glob("earlier.mp4*")]


def test_frames_with_a_profile_keep_their_colours(tmp_path):
    wide = profiles.rgb_profile(profiles.REC_2020)
    for name in "ab":
        (tmp_path / name).mkdir()
        for number in (1, 2):
            frame = Image.new("RGB", (48, 32), (180, 110, 90))
            frame.save(tmp_path / f"{name}/{number}.png", icc_profile=wide)
    for output in ("frames", "clip.mkv"):
        assert video(tmp_path / "a", tmp_path / "b", "-o", tmp_path / output, *AVERAGE) == 0
    with Image.open(tmp_path / "frames/000002.png") as kept:
        assert (kept.info["icc_profile"], kept.getpixel((9, 9))) == (wide, (180, 110, 90))
    with av.open(str(tmp_path / "clip.mkv")) as container:
        shown = next(container.decode(video=0)).to_ndarray(format="rgb24")
    # By the matrix of ITU-R BT.2087.
    np.testing.assert_allclose(shown[9, 9], (212, 97, 85), atol=2)
