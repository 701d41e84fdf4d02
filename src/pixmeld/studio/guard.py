"""Lets through only the studio's own page, in the browser of the user who started it.

Any web page can send requests to this machine, and so can its other users. The rules follow
Jupyter Server's: a token, a check of `Host` against DNS rebinding, and one of `Origin` for changes.
"""

import re
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_BODY_BYTES = 256 << 10
# Any port, since a tunnel may arrive from another than the one that is listened on.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    # A page on another port counts as the same site, so its requests for tiles carry the cookie.
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
# A redirect would still count as coming from the file that opened the browser, and would be sent
# without the strict cookie. A refresh comes from this page.
_ENTRY = (
    '<!doctype html><meta name="color-scheme" content="light dark"><title>pixmeld studio</title>'
    '<link rel="icon" href="/static/icon.svg"><meta http-equiv="refresh" content="0; url=/">'
)
_NO_TOKEN = "To use the studio, open the address that pixmeld studio printed when it started."


class Guard:
    """Wraps the whole application, so that no route can be without it."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app, self._token = app, token
        # Browsers share cookies among ports, so two studios would replace each other's.
        self._cookie = f"pixmeld-studio-{port}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "http":
            await (self._own_answer(Request(scope)) or self._app)(scope, receive, send_guarded)

    def _own_answer(self, request: Request) -> Response | None:
        """A refusal, or the exchange of the token for a cookie; `None` lets the request through."""
        host = request.headers.get("host", "")
        if not _OWN_HOST.fullmatch(host):
            return PlainTextResponse("The studio answers only as 127.0.0.1 or localhost.", 403)
        is_entry = request.method == "GET" and request.scope["path"] == "/"
        if is_entry and self._is_token(request.query_params.get("token", "")):
            entry = HTMLResponse(_ENTRY)
            entry.set_cookie(self._cookie, self._token, httponly=True, samesite="strict")
            return entry
        if not self._is_token(request.cookies.get(self._cookie, "")):
            return PlainTextResponse(_NO_TOKEN, 403)
        if request.method in ("GET", "HEAD"):
            return None
        if request.method != "POST":
            return PlainTextResponse("The studio takes only GET and POST.", 405)
        if request.headers.get("origin") != f"http://{host}":
            return PlainTextResponse("Only the studio's own page may change anything.", 403)
        length = request.headers.get("content-length", "")
        if not length.isdecimal() or "transfer-encoding" in request.headers:
            return PlainTextResponse("A request must state its length.", 411)
        if int(length) > MOST_BODY_BYTES:
            return PlainTextResponse("The request is too large.", 413)
        return None

    def _is_token(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(errors="replace"), self._token.encode())
