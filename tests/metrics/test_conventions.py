"""Scores as researchers ask for them: other spellings, conventions, tensors and tables."""

import json
import math

import numpy as np
import pytest
from pictures import colour, grey, half_blurred
from PIL import Image
from scipy import ndimage

import pixmeld
from pixmeld import metrics
from pixmeld.cli import run

A, B = half_blurred(colour())


def test_cc_and_ei_equal_scipys():
    fused, (a, b) = grey().astype(float), half_blurred(grey())
    expected = np.mean(
        [np.corrcoef(fused.ravel(), source.ravel())[0, 1] for source in (a, b[::-1])]
    )
    assert metrics.cc(grey(), [a, b[::-1]]) == pytest.approx(expected, abs=1e-6)
    lengths = np.hypot(*(ndimage.sobel(fused, axis, mode="nearest") for axis in (0, 1)))
    assert metrics.ei(grey()) == pytest.approx(lengths.mean(), rel=1e-6)


def test_qncie_spans_its_range():
    y, x = np.indices((256, 256), np.uint8)
    assert metrics.qncie(x, [x, x]) == pytest.approx(1)
    assert metrics.qncie(x + y, [x, y]) == pytest.approx(1 - math.log2(3) / 8)


def test_fmi_counts_the_windows_whose_edges_agree():
    step = np.uint8(200) * (np.indices((20, 22))[1] > 10)
    assert metrics.fmi(step, [step, step // 2]) == 1
    # An edge lies in three windows of twenty, and a flat window tells nothing about them.
    assert metrics.fmi(step, [step, 0 * step]) == pytest.approx((1 + 17 / 20) / 2)


def test_the_vifb_convention_averages_the_channels():
    found = pixmeld.score(colour(), [A, B[..., 1]], convention="vifb")
    each = [pixmeld.score(colour()[..., c], [A[..., c], B[..., 1]]) for c in range(3)]
    assert len(found) == 13
    for name, ours, factor in (
        ("qabf", "qabf", 1),
        ("mi", "mi", math.log(2)),
        ("ssim", "source_ssim", 1),
    ):
        assert found[name] == pytest.approx(factor * np.mean([row[ours] for row in each]))
    flat = np.full((10, 10), 50, np.uint8)
    errors = pixmeld.score(flat, [flat + 2, flat + 4], metrics="rmse,psnr", convention="vifb")
    assert errors == pytest.approx({"rmse": 0.3, "psnr": 10 * math.log10(255**2 / 0.3)})


VIFB = "Avg_gradient Cross_entropy Edge_intensity Entropy Mutinf Psnr Qabf"
VIFB += " Qcb Qcv Rmse Spatial_frequency Ssim"


@pytest.mark.parametrize(
    ("folder", "files", "method", "names"),
    [
        ("vifb-walking", "GFF.jpg ir.jpg vis.jpg", "GFF", VIFB),
        ("vifb-walking", "GTF.jpg ir.jpg vis.jpg", "GTF", VIFB),
        (
            "mefb-balloons",
            "GFF-remade.png A.png B.png",
            "GFF",
            "FMI Qncie Edge_intensity SD MEF_SSIM",
        ),
    ],
)
def test_the_benchmarks_tables_come_out(external, folder, files, method, names):
    folder = external / "reference/baselines" / folder
    fused, *sources = (np.asarray(Image.open(folder / name)) for name in files.split())
    published = json.loads((folder / "published.json").read_text())[method]
    found = pixmeld.score(fused, sources, metrics=names.split(), convention="vifb")
    assert list(found.values()) == pytest.approx([published[n] for n in names.split()], rel=3e-4)


def test_usual_spellings_are_understood_and_other_metrics_are_not():
    found = pixmeld.score(colour(), [A, B], metrics="EN,SD,MI,Q^{AB/F}")
    assert list(found) == ["entropy", "std", "mi", "qabf"]
    for name in ("VIFF", "MS-SSIM", "FMI_dct", "qp", "qc", "nrmse", "wpsnr"):
        with pytest.raises(pixmeld.PixmeldError) as caught:
            pixmeld.score(colour(), [A, B], metrics=name)
        assert "did you mean" not in str(caught.value)


@pytest.mark.parametrize("count", [1, 3, 16, 200])
def test_a_first_axis_of_channels_or_pictures_is_pointed_out(count):
    with pytest.warns(pixmeld.PixmeldWarning, match="channel_axis"):
        metrics.std(np.array([grey()] * count))


def test_a_result_on_minus_one_to_one_is_noticed():
    sources = [A / 255, B / 255]
    expected = metrics.qabf(colour() / 255, sources)
    with pytest.warns(pixmeld.PixmeldWarning, match="-1 as black"):
        assert metrics.qabf(colour() / 127.5 - 1, sources) == pytest.approx(expected, rel=1e-3)


def test_dlpack_objects_are_arrays():
    class Tensor:
        def __init__(self, array):
            self.array = array

        def __dlpack__(self, **options):
            return self.array.__dlpack__(**options)

        def __dlpack_device__(self):
            return self.array.__dlpack_device__()

    a, b = Tensor(A.copy()), Tensor(B.copy())
    assert pixmeld.score(a, [a, b], metrics="qabf") == pixmeld.score(A, [A, B], metrics="qabf")
    np.testing.assert_array_equal(pixmeld.fuse([a, b], "dwt"), pixmeld.fuse([A, B], "dwt"))


@pytest.fixture(params=["{method}/{scene}.png", "{scene}_{method}.png"])
def table(request, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for scene in ("a", "a_2"):
        files = {f"ir/{scene}.png": A, f"vis/{scene}.png": B}
        for method, image in {"Our_best": colour(), "50%|&<b>": A // 2 + B // 2}.items():
            files["results/" + request.param.format(method=method, scene=scene)] = image
        for name, image in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            pixmeld.write(name, image)

    def score(*options):
        arguments = ["results", "--sources", "ir", "vis", "--metrics", "SF,source_psnr", *options]
        assert run(["score", *arguments]) == 0
        return capsys.readouterr()

    return score


def test_a_table_of_methods_marks_the_best_and_keeps_names_as_text(table):
    sharp = f"{metrics.sf(colour()):.2f}"
    _, plain, ours = table().out.splitlines()
    assert (ours.split()[:2], plain.count("*")) == (["Our_best", f"*{sharp}"], 1)
    _, _, plain, ours = table("--table", "markdown").out.splitlines()
    assert plain.startswith(r"| 50%\|\&\<b\> |")
    assert f"**{sharp}**" in ours
    *_, plain, ours, _, _ = table("--table", "latex").out.splitlines()
    assert plain.startswith(r"50\%\textbar{}\&\textless{}b\textgreater{} &")
    assert ours.startswith(r"Our\_best")
    assert rf"\textbf{{{sharp}}}" in ours


def test_means_are_of_the_scenes_that_every_method_has(table, tmp_path):
    for path in tmp_path.glob("results/**/a_2*.png"):
        path.unlink() if "Our" in str(path) else pixmeld.write(path, 0 * A)
    printed = table("--json")
    assert "the 1 scenes that every method has" in printed.err
    other = json.loads(printed.out)["methods"]["50%|&<b>"]
    assert other["mean"] == other["scenes"]["a"] != other["scenes"]["a_2"]


def test_the_fused_image_may_come_after_the_sources(tmp_path, capsys):
    paths = [str(tmp_path / f"{name}.png") for name in "abf"]
    for path, image in zip(paths, (A, B, colour()), strict=True):
        pixmeld.write(path, image)
    assert run(["score", "--sources", *paths, "--metrics", "qabf", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"qabf": metrics.qabf(colour(), [A, B])}
