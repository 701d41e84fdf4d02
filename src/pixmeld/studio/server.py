"""Starts the studio on this machine's loopback address, and stops it."""

import html
import os
import secrets
import socket
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from pixmeld.core.errors import PixmeldError
from pixmeld.studio.folders import Folders
from pixmeld.studio.guard import Guard
from pixmeld.studio.model import Studio
from pixmeld.studio.routes import application

_LOOPBACK = "127.0.0.1"


@contextmanager
def serving(folders: Folders, port: int = 0) -> Iterator[str]:
    """Serve on a thread for as long as the block lasts, and yield the address with its token.

    Args:
        folders: Where the images are, and where the work goes.
        port: The port to listen on; 0 takes any that is free.
    """
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise PixmeldError(f"cannot listen on port {port}: {cause}; try another --port") from error
    # Or each small answer would wait for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    port, token, studio = listener.getsockname()[1], secrets.token_urlsafe(32), Studio(folders)
    config = uvicorn.Config(
        Guard(application(studio), token, port),
        http="h11",
        ws="none",
        lifespan="off",
        proxy_headers=False,
        server_header=False,
        log_config=None,
        log_level="error",
        # The log would hold the token.
        access_log=False,
        timeout_keep_alive=120,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="studio", daemon=True)
    thread.start()
    try:
        yield f"http://{_LOOPBACK}:{port}/?token={token}"
    finally:
        server.should_exit = True
        studio.close()
        thread.join()
        listener.close()


@contextmanager
def opened_in_browser(address: str) -> Iterator[None]:
    """Open `address` by way of a file that only its owner can read, and that lasts as the block.

    Given to the browser directly, the token would show in every user's list of processes.
    """
    with tempfile.TemporaryDirectory(prefix="pixmeld-studio-") as folder:
        path, link = Path(folder) / "open.html", html.escape(address)
        path.touch(0o600, exist_ok=False)
        path.write_text(
            f'<!doctype html><meta http-equiv="refresh" content="0; url={link}">'
            f'<title>pixmeld studio</title><a href="{link}">Open pixmeld studio</a>',
            "utf-8",
        )
        # Some browsers do not return until they are closed.
        threading.Thread(target=webbrowser.open, args=(path.as_uri(),), daemon=True).start()
        yield
