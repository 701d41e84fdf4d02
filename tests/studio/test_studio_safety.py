"""Each rule of the studio's safety, against a server of the test's own on the loopback address."""

import json
import queue
import socket
import stat
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
import pytest
from skimage import data
from studio_tools import STROKE, studio_on, write_card

from pixmeld import cli
from pixmeld.core import progress
from pixmeld.core.source import Raster
from pixmeld.studio import actions, guard, model, routes, server, tasks
from pixmeld.studio.tiles import RasterCache
from pixmeld.workflows import project as project_file

POSTS = [f"/api/scenes/1/{name}" for name in actions.ON_SCENE]
POSTS += [f"/api/all/{name}" for name in actions.ON_ALL]
GETS = [
    "/",
    "/static/main.js",
    "/api/catalog",
    "/api/state",
    "/api/scenes/1/origin/5/5",
    "/thumbnails/1/result",
    "/thumbnails/1/0",
    "/tiles/1/frame/0/0/0/0",
]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return write_card(tmp_path_factory.mktemp("safety") / "card").parent


@pytest.fixture(scope="module")
def running(home):
    with studio_on(home / "card", home / "out") as client:
        client.act(1, "fuse")
        yield client


@pytest.fixture
def studio(running, home):
    """A studio with one scene fused, in which the test must change nothing."""
    before = contents(home), running.state(1) | {"revision": 0}
    yield running
    assert (contents(home), running.state(1) | {"revision": 0}) == before


@pytest.fixture
def card(tmp_path):
    return write_card(tmp_path / "card", [data.astronaut])


def test_these_tests_know_every_route():
    known = routes.application(None).routes
    assert all(any(route.path_regex.match(path) for path in GETS + POSTS) for route in known)
    assert {method for route in known for method in route.methods} == {"GET", "HEAD", "POST"}


def test_it_listens_on_the_loopback_address_only(card, monkeypatch):
    made, create = [], socket.create_server
    monkeypatch.setattr(socket, "create_server", lambda at: made.append(create(at)) or made[-1])
    with studio_on(card) as client:
        assert [listener.getsockname() for listener in made] == [("127.0.0.1", client.port)]


def test_a_port_that_is_taken_is_an_error(studio, home, capsys):
    assert cli.run(["studio", str(home / "card"), "--no-browser", "--port", str(studio.port)]) == 1
    assert "try another --port" in capsys.readouterr().err


@pytest.mark.parametrize(
    "host",
    ["studio.example", "127.0.0.1.example", "localhost.example:80", "a@localhost", "0.0.0.0"],
)
def test_another_host_header_is_refused(studio, host):
    for path in [*GETS, f"/?token={studio.token}"]:
        answer = studio.request("GET", path, Host=host)
        assert (answer.status, answer.headers["Set-Cookie"]) == (403, None)
    assert studio.request("POST", "/api/all/fuse-all", Host=host, Origin=f"http://{host}")[0] == 403


def test_localhost_and_a_tunnels_port_are_accepted(studio):
    for host in (f"localhost:{studio.port}", "localhost:9000"):
        answer = studio.request("POST", "/api/all/cancel-all", Host=host, Origin=f"http://{host}")
        assert answer.status == 200


def test_every_route_needs_the_token(studio):
    name = f"pixmeld-studio-{studio.port}"
    assert [studio.request("GET", path).status for path in GETS] == [200] * len(GETS)
    for cookie in (None, f"{name}=", f"{name}={studio.token[:-1]}", f"other={studio.token}"):
        for method, paths in (("GET", [*GETS, "/nothing", "/?token=%C3%A9"]), ("POST", POSTS)):
            assert {studio.request(method, path, Cookie=cookie).status for path in paths} == {403}
    assert studio.request("GET", f"/api/state?token={studio.token}", Cookie=None).status == 403


def test_the_token_is_exchanged_for_a_strict_cookie(studio):
    answer = studio.request("GET", f"/?token={studio.token}", Cookie=None)
    cookie, *attributes = answer.headers["Set-Cookie"].split("; ")
    assert cookie == f"pixmeld-studio-{studio.port}={studio.token}"
    assert {"httponly", "samesite=strict"} <= {attribute.lower() for attribute in attributes}
    assert studio.token.encode() not in answer.body


def test_each_run_has_a_token_of_its_own(studio, card):
    with studio_on(card) as other:
        assert len(other.token) >= 40
        assert other.request("GET", f"/?token={studio.token}", Cookie=None).status == 403


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
def test_the_browser_is_opened_through_a_private_file(studio, monkeypatch):
    opened = queue.Queue()
    monkeypatch.setattr(server.webbrowser, "open", opened.put)
    with server.opened_in_browser(studio.address):
        given = opened.get(timeout=30)
        path = Path(url2pathname(urlsplit(given).path))
        assert studio.token not in given
        assert studio.address in path.read_text()
        assert [stat.S_IMODE(p.stat().st_mode) for p in (path, path.parent)] == [0o600, 0o700]
    assert not path.parent.exists()


@pytest.mark.parametrize(
    "origin", [None, "null", "http://studio.example", "http://127.0.0.1", "https://127.0.0.1:{}"]
)
def test_a_change_needs_the_pages_own_origin(studio, origin):
    origin = origin and origin.format(studio.port)
    assert {studio.request("POST", path, "{}", Origin=origin).status for path in POSTS} == {403}


def test_a_get_changes_nothing(studio):
    assert {studio.request("GET", path).status for path in POSTS} == {405}


@pytest.mark.parametrize("method", ["OPTIONS", "PUT", "DELETE", "PATCH"])
def test_there_is_no_other_method_and_no_cors(studio, method):
    answers = [studio.request(method, "/api/scenes/1/undo"), studio.request("GET", "/api/state")]
    assert answers[0].status == 405
    assert not any("access-control" in name.lower() for a in answers for name in a.headers)


def test_every_answer_has_the_security_headers(studio):
    answers = [studio.request("GET", path) for path in [*GETS, "/nothing"]]
    answers += [studio.request("GET", "/", Cookie=None), studio.post(1, "stroke")]
    for answer in answers:
        policy = answer.headers["Content-Security-Policy"]
        assert policy == "default-src 'self'; frame-ancestors 'none'"
        assert answer.headers["X-Content-Type-Options"] == "nosniff"


def test_no_route_takes_a_path(studio):
    for path in [
        "/static/../guard.py",
        "/static/..%2Fguard.py",
        "/static/__init__.py",
        "/thumbnails/1/..%2F1.png",
        "/thumbnails/1/99",
        "/tiles/1/original/1.png/0/0/0",
        "/tiles/1/frame/0/99999/0/0",
        "/tiles/1/frame/0/0/99/0",
    ]:
        assert studio.request("GET", path).status in (204, 404), path
    for action, fields in [
        ("export-settings", {"suffix": "/../../a.tif"}),
        ("export-settings", {"suffix": ".py"}),
        ("alignment", {"align": "../rig.json"}),
        ("recipe", {"sources": ["../a.png"]}),
    ]:
        assert studio.post(1, action, **fields).status == 400


def test_links_out_of_the_folder_are_not_read(card, tmp_path):
    outside = write_card(tmp_path / "private", [data.coffee])
    (card / "5.png").symlink_to(outside / "1.png")
    (card / "more").symlink_to(outside)
    with studio_on(card) as client:
        state = client.state()
        assert [row["files"] for row in state["scenes"]] == [["1.png", "2.png", "3.png", "4.png"]]
        assert sum("outside the folder" in problem for problem in state["problems"]) == 2
        (card / "1.png").unlink()
        (card / "1.png").symlink_to(outside / "1.png")
        for path in ("/thumbnails/1/0", "/tiles/1/original/0/0/0/0"):
            assert b"lies outside" in client.request("GET", path).body
        assert "lies outside" in client.act(1, "fuse")["error"]


@pytest.mark.parametrize("source", ["../private/1.png", "{}/private/1.png", "../card/.link.png"])
def test_a_project_file_cannot_name_a_file_outside(card, tmp_path, source):
    (card / ".link.png").symlink_to(write_card(tmp_path / "private", [data.coffee]) / "1.png")
    (tmp_path / "out").mkdir()
    sources = [source.format(tmp_path), "../card/2.png"]
    text = json.dumps({"format": "pixmeld-project", "version": 1, "sources": sources})
    (tmp_path / "out/card.pixmeld.json").write_text(text)
    with studio_on(card, tmp_path / "out") as client:
        state = client.state()
        assert [len(row["files"]) for row in state["scenes"]] == [4]
        assert any("lies outside" in problem for problem in state["problems"])
        client.act(state["scenes"][0]["id"], "fuse")
    assert (tmp_path / "out/card.pixmeld.json").read_text() == text


def test_nothing_is_written_outside_the_output_folder(card, tmp_path):
    output, victim = tmp_path / "out", tmp_path / "thesis.tif"
    victim.write_text("precious")
    before = contents(tmp_path)
    with studio_on(card, output) as client:
        client.act(1, "fuse")
        (output / "card.tif").symlink_to(victim)
        assert "leads out of the output folder" in client.act(1, "export")["error"]
        (output / "card.tif").unlink()
        client.act(1, "export-settings", depth_map=True)
        assert client.act(1, "export")["exported"] == ["card.tif", "card-depth.png"]
        client.act(1, "split", before=2)
        (output / "card-1.pixmeld.json").unlink()
        (output / "card-1.pixmeld.json").symlink_to(victim)
        assert client.post(2, "recipe", method="average").status == 400
    assert {p: held for p, held in contents(tmp_path).items() if output not in p.parents} == before


def test_bodies_and_strokes_are_capped(studio, monkeypatch):
    too_long = {"Content-Length": str(guard.MOST_BODY_BYTES + 1)}
    assert studio.request("POST", "/api/scenes/1/stroke", **too_long).status == 413
    assert studio.request("POST", "/api/scenes/1/stroke", iter([b"{}"])).status == 411
    for body in ("[", "[]", "[" * 100_000, b"\xff"):
        assert studio.request("POST", "/api/scenes/1/stroke", body).status == 400
    for fields in (
        {"radius": 1e9},
        {"path": [[1, 1]] * 4001},
        {"path": [[1e300, 0]]},
        {"frame": 9},
    ):
        assert studio.post(1, "stroke", **(STROKE | {"frame": 0} | fields)).status == 400
    for limit in ("MOST_STROKES", "MOST_POINTS"):
        with monkeypatch.context() as patch:
            patch.setattr(project_file, limit, 0)
            assert b"holds at most" in studio.post(1, "stroke", frame=0, **STROKE).body


def test_the_cache_is_capped():
    cache, loads = RasterCache(2500), []
    for key in (1, 2, 1, 3, 1, 2):
        cache.get(key, lambda key=key: loads.append(key) or Raster(np.zeros((10, 100, 1), "u1")))
        assert cache.nbytes <= 2500
    assert loads == [1, 2, 3, 2]


def test_the_queue_is_capped_and_cancelling_leaves_the_work_whole(tmp_path, monkeypatch):
    for name in "abc":
        write_card(tmp_path / name, [data.astronaut])

    def endless(*_):
        for _ in progress.track(iter(int, 1), "Aligning", None):
            threading.Event().wait(0.01)

    with studio_on(tmp_path) as client:
        client.act(1, "fuse")
        client.act(1, "stroke", frame=0, **STROKE)
        with monkeypatch.context() as patch:
            patch.setattr(model, "prepare_project", endless)
            patch.setattr(tasks, "MOST_WAITING", 1)
            client.post(1, "alignment", align="affine")
            client.until(lambda state: state["scenes"][0]["task"]["stage"] == "Aligning")
            assert [client.post(scene, "fuse").status for scene in (2, 3)] == [200, 400]
            before = contents(tmp_path)
            client.request("POST", "/api/all/cancel-all")
            assert [row["error"] for row in client.settled()["scenes"]] == [None] * 3
        assert contents(tmp_path) == before
        scene = client.act(1, "export")
        assert (scene["strokes"], scene["exported"]) == (1, ["a.tif"])


def test_a_fusion_that_fails_leaves_the_server_and_the_work_whole(card):
    with studio_on(card) as client:
        client.act(1, "fuse")
        client.act(1, "stroke", frame=0, **STROKE)
        whole = (card / "2.png").read_bytes()
        (card / "2.png").write_bytes(whole[:5000])
        assert client.act(1, "alignment", align="none")["error"].startswith("2.png is truncated")
        assert len(project_file.load(card / "pixmeld/card.pixmeld.json").strokes) == 1
        (card / "2.png").write_bytes(whole)
        assert client.act(1, "export")["exported"] == ["card.tif"]
    assert sorted(p.name for p in card.glob("pixmeld/*")) == ["card.pixmeld.json", "card.tif"]
