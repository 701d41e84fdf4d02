"""Plants faults in a copy of the package, one at a time, and checks that the tests catch each.

    python tests/planted_faults.py [NAME...]

Each fault is a slip that changes what a user gets and raises no exception. The exit status is 1 if
one survives, if its old text no longer matches, or if its tests fail without it.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parent.parent


class Fault(NamedTuple):
    """A replacement in one file of `src/pixmeld`, and the test in `tests/` that must notice it."""

    file: str
    old: str
    new: str
    test: str


FAULTS = {
    "never-aligns": Fault(
        "workflows/files.py",
        "align=settings.align,",
        'align="none",',
        "cli/test_fuse_command.py::test_the_command_aligns_a_stack_that_moved",
    ),
    "narrow-tile-margin": Fault(
        "methods/tasks/multimodal/__init__.py",
        "_MARGIN_STEPS = 7",
        "_MARGIN_STEPS = 2",
        "methods/tasks/test_multimodal.py",
    ),
    "exposure-map-reversed": Fault(
        "methods/tasks/exposure/__init__.py",
        "0, 2), source_map, messages)",
        "0, 2), len(stack) - 1 - source_map if want_map else None, messages)",
        "methods/tasks/test_exposure.py::test_the_source_map_names_the_frame_that_exposed_each_part",
    ),
    "qcb-unweighted": Fault(
        "metrics/perceptual.py",
        "saliency = source[rows] ** 2",
        "saliency = 1",
        "metrics/test_metric_values.py",
    ),
    "no-dominance": Fault(
        "methods/tasks/multimodal/blend.py",
        "_DOMINANCE = 0.55",
        "_DOMINANCE = 0.0",
        "methods/tasks/test_multimodal_pictures.py",
    ),
    "quality-ignored": Fault(
        "cli/fuse.py",
        "data_range, tile, quality)",
        "data_range, tile)",
        "cli/test_fuse_command.py::test_quality_gives_the_jpeg_tables_of_that_quality",
    ),
    "worst-marked-best": Fault(
        "cli/tables.py",
        "(max if higher else min)",
        "max",
        "cli/test_tables.py",
    ),
    "studio-tile-misplaced": Fault(
        "studio/tiles.py",
        "top, left = row * TILE_SIDE, column * TILE_SIDE",
        "top, left = column * TILE_SIDE, row * TILE_SIDE",
        "studio/test_studio_work.py::test_tiles_have_true_pixels_and_the_files_profile",
    ),
    "verdict-trusts-noise": Fault(
        "report/verdict.py",
        'METRICS[name].needs != "nothing" and best',
        "best",
        "report/test_report.py::test_the_verdict",
    ),
    "report-sorts-backwards": Fault(
        "report/table.py",
        '"descending" if best_is_highest else "ascending"',
        '"ascending" if best_is_highest else "descending"',
        "report/test_report.py::test_a_column_sorts_its_best_to_the_top",
    ),
    "video-offset-sign": Fault(
        "workflows/pairing.py",
        "(time + delay, frame)",
        "(time - delay, frame)",
        "workflows/test_video.py::test_an_offset_pairs_the_same_moments",
    ),
    "means-of-unlike-scenes": Fault(
        "workflows/score_folders.py",
        "append(row | undefined)",
        "append(row)",
        "workflows/test_score_folders.py",
    ),
    "tile-off-period": Fault(
        "parallel/tile_grid.py",
        "(start - tiling.margin) // tiling.period * tiling.period",
        "start - tiling.margin",
        "parallel/test_tile_grid.py",
    ),
    "specks-taken-for-dark": Fault(
        "pipeline/screen.py",
        "(level < usual / 2) & (peaks < 0.7 * quantile(peaks[good]))",
        "level < usual / 2",
        "methods/tasks/test_focus_stacks.py::test_specks_on_black_or_white_raise_no_alarm",
    ),
    "stream-range-drifts": Fault(
        "pipeline/stream.py",
        "stack = replace(stack, data_range=self.data_range)",
        "pass",
        "pipeline/test_stream.py",
    ),
    "aperture-sign": Fault(
        "io/capture.py",
        "- 2 * math.log2(aperture or 1)",
        "+ 2 * math.log2(aperture or 1)",
        "io/test_capture.py",
    ),
    "pixel-is-point-sign": Fault(
        "io/geo.py",
        "matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2",
        "matrix[:, 2] += matrix[:, :2].sum(axis=1) / 2",
        "io/test_metadata.py::test_map_grids",
    ),
    "hlg-without-gamma": Fault(
        "io/hdr.py",
        "_HLG_SYSTEM_GAMMA = 1.2",
        "_HLG_SYSTEM_GAMMA = 1.0",
        "workflows/test_video.py::test_hdr_is_converted",
    ),
    "bitmap-inverted": Fault(
        "io/formats/pnm.py",
        '1 - values if kind in b"14" else values',
        '1 - values if kind in b"4" else values',
        "io/test_formats.py::test_pnm_as_text_and_with_other_maxima",
    ),
    "bmp-jump-swapped": Fault(
        "io/formats/bmp.py",
        "y + data[at + 1], x + data[at]",
        "y + data[at], x + data[at + 1]",
        "io/test_formats.py::test_a_jump_in_a_run_length_bitmap_goes_right_and_then_up",
    ),
    "scale-flickers": Fault(
        "methods/tasks/thermogram/scale.py",
        'eased(previous, self, _FOLLOWING, "readings")',
        'eased(self, previous, _FOLLOWING, "readings")',
        "methods/tasks/test_thermogram.py::test_a_video_keeps_its_scale_steady",
    ),
    "low-light-boosts-noise": Fault(
        "methods/tasks/low_light.py",
        "boost * _EDGE * signal_share /",
        "boost * _EDGE /",
        "methods/tasks/test_low_light.py",
    ),
    "confidence-ignores-scatter": Fault(
        "methods/tasks/focus/depth.py",
        "contrast / (1 + contrast) / (1 + scatter * scatter)",
        "contrast / (1 + contrast)",
        "methods/tasks/test_focus_depth.py",
    ),
    "gff-filters-swapped": Fault(
        "methods/published/gff.py",
        "in (_BASE_FILTER, _DETAIL_FILTER)]",
        "in (_DETAIL_FILTER, _BASE_FILTER)]",
        "methods/published/test_baselines.py",
    ),
    "cbf-guides-itself": Fault(
        "methods/published/cbf.py",
        "[plane, others]",
        "[plane, plane]",
        "methods/published/test_baselines.py",
    ),
    "ergas-mean-of-result": Fault(
        "metrics/spectral.py",
        "reference.sum((0, 1))",
        "fused.sum((0, 1))",
        "metrics/test_spectral_metrics.py",
    ),
    "snr-as-power": Fault(
        "metrics/activity.py",
        "return 20 * math.log10(",
        "return 10 * math.log10(",
        "metrics/test_metric_values.py",
    ),
    "reframed-in-wrong-order": Fault(
        "registration/framing.py",
        "change @ warp.matrix",
        "warp.matrix @ change",
        "registration/test_framing.py",
    ),
    "drift-doubled": Fault(
        "registration/poses.py",
        "(np.eye(3) + changes)",
        "(np.eye(3) - changes)",
        "registration/test_align_stacks.py::test_slow_breathing_does_not_drift",
    ),
    "gaps-keep-exposure": Fault(
        "registration/borders.py",
        "for plane in (theirs, ours))",
        "for plane in (theirs, theirs))",
        "registration/test_borders.py",
    ),
    "dtcwt-noise-bands": Fault(
        "transforms/dtcwt.py",
        "[bands.details[1], bands.details[4]]",
        "[bands.details[0], bands.details[3]]",
        "transforms/test_transform_contract.py::test_noise_bands_are_the_diagonal_ones",
    ),
    "soft-squared": Fault(
        "rules/blending.py",
        "weight *= weight\n                weight *= weight",
        "weight *= weight",
        "methods/published/test_multiscale.py::test_rules_follow_their_definitions",
    ),
    "threshold-keeps-noise": Fault(
        "rules/denoise.py",
        "for band in bands.details]) - noise",
        "for band in bands.details])",
        "methods/published/test_entropy_tables.py::test_a_photograph_with_pure_noise",
    ),
    "colour-from-worst-match": Fault(
        "color.py",
        "GREY_LEVEL**2) ** -2",
        "GREY_LEVEL**2) ** 2",
        "core/test_values_and_colour.py",
    ),
    "reflection-added": Fault(
        "core/radiometry.py",
        "received - (1 - self.emissivity)",
        "received + (1 - self.emissivity)",
        "io/test_radiometric.py::test_each_layer_of_a_flir_file",
    ),
}


class PackageCopy:
    """A virtual environment in `folder` with a copy of the package, and this one's dependencies.

    `PYTHONPATH` would not do: an editable install takes precedence over it.
    """

    def __init__(self, folder: Path) -> None:
        venv.create(folder, symlinks=os.name != "nt")
        paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
        scripts, packages = Path(paths["scripts"]), Path(paths["purelib"])
        self._python, self._package = scripts / "python", packages / "pixmeld"
        shutil.copytree(ROOT / "src" / "pixmeld", self._package)
        shutil.copy(importlib.util.find_spec("pixmeld._native").origin, self._package)
        (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
        self._environment = {k: v for k, v in os.environ.items() if k != "PIXMELD_DATA"}

    def run(self, tests: Iterable[str]) -> subprocess.CompletedProcess[str]:
        """Run pytest on the copy, up to the first failure."""
        command = [self._python, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *tests]
        return subprocess.run(
            command, cwd=ROOT / "tests", env=self._environment, capture_output=True, text=True
        )

    def outcome(self, fault: Fault) -> str:
        """Plant `fault`, run its test and restore the file. Return "caught", or what went wrong."""
        path = self._package / fault.file
        original = path.read_text("utf-8") if path.exists() else ""
        if (count := original.count(fault.old)) != 1:
            return f"stale: its old text is {count} times in {fault.file}"
        _rewrite(path, original.replace(fault.old, fault.new))
        try:
            status = self.run([fault.test]).returncode
        finally:
            _rewrite(path, original)
        outcomes = {pytest.ExitCode.OK: "survived", pytest.ExitCode.TESTS_FAILED: "caught"}
        return outcomes.get(status, f"broken: pytest ended with status {status}")


def _rewrite(path: Path, text: str) -> None:
    path.write_text(text, "utf-8")
    # Bytecode passes for current if the size is the same and the time is within a second.
    Path(importlib.util.cache_from_source(path)).unlink(missing_ok=True)


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in FAULTS]:
        sys.exit(f"no fault is called {unknown[0]}; choose from {', '.join(FAULTS)}")
    faults = {name: FAULTS[name] for name in names or FAULTS}
    with tempfile.TemporaryDirectory() as folder:
        copy = PackageCopy(Path(folder))
        sound = copy.run(sorted({fault.test for fault in faults.values()}))
        if sound.returncode:
            sys.exit(f"{sound.stdout}{sound.stderr}The tests fail without any fault.")
        caught = 0
        for name, fault in faults.items():
            outcome = copy.outcome(fault)
            caught += outcome == "caught"
            print(f"{name:28}{outcome}", flush=True)
    print(f"{caught} of {len(faults)} caught")
    return int(caught < len(faults))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
