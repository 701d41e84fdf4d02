"""The manual's examples run, its links lead somewhere, and its tables match the code."""

import doctest
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pictures import EXAMPLES, ROOT

from pixmeld.methods.registry import NAMES, default_method

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md")), EXAMPLES / "README.md"]
BLOCK = re.compile(r"(<!-- not run -->\n+)?```(python|sh)\n(.*?)```", re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def examples(page):
    return [(kind, code) for skip, kind, code in BLOCK.findall(page.read_text("utf-8")) if not skip]


@pytest.mark.filterwarnings("ignore::pixmeld.core.errors.PixmeldWarning")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "__main__"}
    for kind, code in examples(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            done = subprocess.run(
                ["bash", "-ec", code], capture_output=True, text=True, check=False
            )
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_each_method_is_listed_with_its_kind():
    _, tasks, published, *_ = (ROOT / "docs/methods.md").read_text("utf-8").split("\n## ")
    for method in map(default_method, NAMES):
        assert f"`{method.name}`" in (tasks if method.is_task else published)


def test_docstring_examples_run():
    attempted = 0
    for path in (ROOT / "src").rglob("*.py"):
        if ">>>" in path.read_text("utf-8"):
            name = ".".join(path.relative_to(ROOT / "src").with_suffix("").parts)
            results = doctest.testmod(importlib.import_module(name.removesuffix(".__init__")))
            assert not results.failed, name
            attempted += results.attempted
    assert attempted
