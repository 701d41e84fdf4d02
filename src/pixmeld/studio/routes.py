"""The studio's HTTP interface. A GET changes nothing, and no route takes a path."""

import asyncio
import json
import time
from collections.abc import Callable
from importlib import resources
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from pixmeld.core import messages
from pixmeld.core.errors import PixmeldError
from pixmeld.studio import actions, describe
from pixmeld.studio.model import Studio
from pixmeld.studio.scene import Scene
from pixmeld.studio.tasks import explained
from pixmeld.studio.tiles import Unavailable
from pixmeld.studio.workbench import original

_LONGEST_WAIT, _POLL = 25.0, 0.02
"""In seconds: how long a request for news is held, and how often it looks for some."""
_COARSEST_LEVEL = 16
_THUMBNAIL_PIXELS = 40_000
_MEDIA_TYPES = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}


def application(studio: Studio) -> Starlette:
    """The routes. They must be served behind a `Guard`."""

    def refused(request: Request, error: Exception) -> Response:
        if isinstance(error, Unavailable):
            # The page may be a moment behind, which is no error.
            return Response(status_code=204)
        text = studio.folders.shortened(explained(error))
        return PlainTextResponse(text.encode(errors="replace"), 400)

    tile = "/tiles/{scene:int}/{layer}/{name}/{level:int}/{column:int}/{row:int}"
    app = Starlette(
        routes=[
            Route("/", _page),
            Route("/static/{name}", _static),
            Route("/api/catalog", lambda _: _json(describe.catalog())),
            Route("/api/state", _state),
            Route("/api/scenes/{scene:int}/origin/{x:int}/{y:int}", _origin),
            Route("/api/scenes/{scene:int}/{action}", _act, methods=["POST"]),
            Route("/api/all/{action}", _act, methods=["POST"]),
            Route("/thumbnails/{scene:int}/result", _result_thumbnail),
            Route("/thumbnails/{scene:int}/{file:int}", _thumbnail),
            Route(tile, _tile),
        ],
        exception_handlers=dict.fromkeys(
            (Unavailable, PixmeldError, OSError, MemoryError), refused
        ),
    )
    app.state.studio = studio
    app.state.static = {
        file.name: file
        for folder in (resources.files("pixmeld.viewer"), resources.files(__package__) / "static")
        for file in folder.iterdir()
        if file.name.rpartition(".")[2] in _MEDIA_TYPES
    }
    return app


def _json(value: object) -> Response:
    # As ASCII, which also carries a file name that is not valid Unicode.
    return Response(json.dumps(value, allow_nan=False), media_type="application/json")


def _page(request: Request) -> Response:
    page = resources.files(__package__) / "static" / "index.html"
    return Response(page.read_bytes(), media_type="text/html")


def _static(request: Request) -> Response:
    if not (file := request.app.state.static.get(request.path_params["name"])):
        raise HTTPException(404)
    return Response(file.read_bytes(), media_type=_MEDIA_TYPES[file.name.rpartition(".")[2]])


def _scene(request: Request) -> tuple[Studio, Scene]:
    studio: Studio = request.app.state.studio
    if scene := studio.scene(request.path_params["scene"]):
        return studio, scene
    raise Unavailable


def _described(request: Request) -> Response:
    """The state, with the details of the scene that the page has open."""
    studio: Studio = request.app.state.studio
    opened = next(
        (s for s in studio.scenes if str(s.id) == request.query_params.get("scene")), None
    )
    return _json(describe.state(studio, opened))


async def _state(request: Request) -> Response:
    """Answers once the state is newer than the revision `since`."""
    studio: Studio = request.app.state.studio
    end = time.monotonic() + _LONGEST_WAIT
    while str(studio.revision) == request.query_params.get("since") and time.monotonic() < end:
        if studio.closed or await request.is_disconnected():
            break
        await asyncio.sleep(_POLL)
    return await run_in_threadpool(_described, request)


async def _act(request: Request) -> Response:
    studio: Studio = request.app.state.studio
    try:
        body = json.loads(await request.body() or b"{}")
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise PixmeldError("the request is not a JSON object")
    on_scene = "scene" in request.path_params
    known: dict[str, Callable[..., Any]] = dict(actions.ON_SCENE if on_scene else actions.ON_ALL)
    if not (action := known.get(request.path_params["action"])):
        raise HTTPException(404)

    def act() -> Response:
        with studio.lock:
            try:
                if not on_scene:
                    action(studio)
                elif scene := studio.scene(request.path_params["scene"]):
                    action(studio, scene, body)
                else:
                    raise PixmeldError("that scene has been split or joined")
            finally:
                studio.changed()
            return _described(request)

    return await run_in_threadpool(act)


def _origin(request: Request) -> Response:
    _, scene = _scene(request)
    x, y = request.path_params["x"], request.path_params["y"]
    workbench = scene.workbench_for(scene.project)
    if not workbench or y >= workbench.stack.shape[0] or x >= workbench.stack.shape[1]:
        raise Unavailable
    return _json({"frame": workbench.result(scene.project.recipe).frame_at(x, y)})


def _result_thumbnail(request: Request) -> Response:
    if not (thumbnail := _scene(request)[1].thumbnail):
        raise Unavailable
    return Response(thumbnail, media_type="image/jpeg")


def _thumbnail(request: Request) -> Response:
    studio, scene = _scene(request)
    if (index := request.path_params["file"]) >= len(scene.project.sources):
        raise Unavailable
    with messages.collecting():
        source = scene.open_file(index)[0]
        height, width = source.header.shape
        level = max(0, (height * width // _THUMBNAIL_PIXELS).bit_length() - 1) // 2
        return Response(original(source, level, studio.cache).thumbnail(), media_type="image/jpeg")


def _tile(request: Request) -> Response:
    """A tile of a layer.

    A frame's number names its `original` and its aligned `frame`. A result's id names that
    `result`, its `depth` and it `retouched`. ID-NUMBER names the frame as `paint` for the result.
    """
    studio, scene = _scene(request)
    layer, name, level, column, row = (
        request.path_params[key] for key in ("layer", "name", "level", "column", "row")
    )
    project = scene.project
    workbench = scene.workbench_for(project)
    recipe = scene.find_result(name.partition("-")[0])
    frames = workbench.stack.originals if workbench else scene.frames or ()
    position = next((at for at in range(len(frames)) if str(at) == name.rpartition("-")[2]), None)
    if position is not None and (path := frames[position].path):
        scene.folders.readable(path)

    if level > _COARSEST_LEVEL:
        raise Unavailable
    if layer == "original" and position is not None:
        picture = original(frames[position], level, studio.cache)
    elif layer == "frame" and workbench and position is not None:
        picture = workbench.frame(position, level)
    elif layer == "paint" and workbench and recipe and position is not None:
        picture = workbench.paint(recipe, position, level)
    elif layer == "result" and workbench and recipe:
        picture = workbench.result(recipe).picture
    elif layer == "depth" and workbench and recipe:
        picture = workbench.depth(recipe)
    elif layer == "retouched" and workbench and recipe:
        tile = workbench.retouched_tile(recipe, project.strokes, (level, column, row))
        return Response(tile, media_type="image/png")
    else:
        raise Unavailable
    return Response(picture.tile(level, column, row), media_type="image/png")
