"""A card of small stacks, a studio on it, and a client that asks as the page does."""

import http.client
import json
import time
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import urlsplit

import imagecodecs
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import data

import pixmeld
from pixmeld import cli
from pixmeld.studio.folders import Folders
from pixmeld.studio.server import serving

SHAPE = (240, 320)
STROKE = {"path": [[60, 100], [200, 140]], "radius": 20, "hardness": 0.5, "opacity": 1}


def frames_of(photograph, count=4):
    """Frame i is sharp in the i-th upright band."""
    sharp = photograph[40:, 90:][: SHAPE[0], : SHAPE[1]]
    blurred = np.rint(gaussian_filter(sharp.astype(float), (2.5, 2.5, 0))).astype(np.uint8)
    band = np.arange(SHAPE[1])[:, None] * count // SHAPE[1]
    return [np.where(band == index, sharp, blurred) for index in range(count)]


def write_plain(path, image):
    """As a camera would: the file does not say that pixmeld wrote it."""
    path.write_bytes(imagecodecs.png_encode(image))


def write_card(folder, photographs=(data.astronaut, data.coffee)):
    """Four frames of each photograph, numbered on from 1.png."""
    folder.mkdir(parents=True, exist_ok=True)
    frames = [frame for photograph in photographs for frame in frames_of(photograph())]
    for number, frame in enumerate(frames, 1):
        write_plain(folder / f"{number}.png", frame)
    return folder


def distance_from(path, shape=SHAPE):
    """Of each pixel's centre from a path, by brute force."""
    y, x = np.indices(shape) + 0.5
    points = np.array(path, float)
    along = np.linspace(0, 1, 200)[:, None, None]
    dense = (points[:-1] * (1 - along) + points[1:] * along) if len(points) > 1 else points
    nearest = np.full(shape, np.inf)
    for px, py in dense.reshape(-1, 2):
        np.minimum(nearest, np.hypot(x - px, y - py), out=nearest)
    return nearest


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Client:
    def __init__(self, address):
        self.address, parts = address, urlsplit(address)
        self.port, self.token = parts.port, parts.query.removeprefix("token=")
        self.cookie = f"pixmeld-studio-{self.port}={self.token}"

    def request(self, method, path, body=None, **changed):
        """With the page's own headers, but for those in `changed`; `None` leaves one out."""
        host = f"127.0.0.1:{self.port}"
        headers = {"Host": host, "Cookie": self.cookie, "Origin": f"http://{host}"} | changed
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, {k: v for k, v in headers.items() if v})
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())
        finally:
            connection.close()

    def post(self, scene, action, **fields):
        return self.request("POST", f"/api/scenes/{scene}/{action}", json.dumps(fields))

    def act(self, scene, action, **fields):
        """Ask for a change that must be accepted, and give the scene once its work is done."""
        answer = self.post(scene, action, **fields)
        assert answer.status == 200, answer.body
        return self.settled(scene)["scene"]

    def state(self, scene=""):
        return json.loads(self.request("GET", f"/api/state?scene={scene}").body)

    def until(self, condition, scene=""):
        end = time.monotonic() + 60
        while not condition(state := self.state(scene)):
            assert time.monotonic() < end, state
            time.sleep(0.02)
        return state

    def settled(self, scene=""):
        def is_idle(state):
            rows = state["scenes"]
            busy = (row["task"] or not (row["kind"] or row["error"]) for row in rows)
            return not state["searching"] and not any(busy)

        return self.until(is_idle, scene)

    def tile(self, scene, layer, name, place="0/0/0"):
        answer = self.request("GET", f"/tiles/{scene}/{layer}/{name}/{place}")
        assert answer.status == 200, answer
        return imagecodecs.png_decode(answer.body)


@contextmanager
def studio_on(folder, output=None):
    with serving(Folders.of(folder, output)) as address:
        client = Client(address)
        client.settled()
        yield client


def replayed(project, output):
    """What `pixmeld fuse` makes of a project file."""
    assert cli.run(["fuse", str(project), "-o", str(output)]) == 0
    return pixmeld.read(output)
