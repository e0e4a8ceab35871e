"""The editor's server. It listens on loopback only, and answers only the page that it served."""

import json
import secrets
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from bayes_rr.editor.assets import asset, script
from bayes_rr.editor.document import Document
from bayes_rr.errors import InputError

LOOPBACK = "127.0.0.1"
MAX_REQUEST_BYTES = 1_000_000
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class EditorServer(ThreadingHTTPServer):
    """Every address starts with a random token, which other users of the computer do not know."""

    allow_reuse_address = False  # on Windows it would let another program share the port

    def __init__(self, document: Document, port: int = 0) -> None:
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except OSError as error:
            raise InputError(f"Cannot listen on port {port}: {error.strerror}. Choose another --port.") from None
        self.document, self.token = document, secrets.token_urlsafe(18)
        self.files = {
            "": ("text/html", asset("page.html")),
            "editor.js": ("text/javascript", script("page.js")),
            "editor.css": ("text/css", asset("editor.css")),
        }

    @property
    def url(self) -> str:
        return f"http://{LOOPBACK}:{self.server_port}/{self.token}/"


class _Handler(BaseHTTPRequestHandler):
    server: EditorServer
    timeout = 30

    def do_GET(self) -> None:
        if (name := self._admit(needs_origin=False)) in self.server.files:
            self._send(HTTPStatus.OK, *self.server.files[name])
        elif name is not None:
            self._refuse(HTTPStatus.NOT_FOUND, "The editor has no such page.")

    def do_POST(self) -> None:
        if (name := self._admit(needs_origin=True)) is None:
            return
        length = self.headers.get("Content-Length", "")
        if name != "request":
            self._refuse(HTTPStatus.NOT_FOUND, "The editor has no such page.")
        elif self.headers.get_content_type() != "application/json":
            self._refuse(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "Requests are JSON.")
        elif not (length.isdecimal() and len(length) < 12 and int(length) <= MAX_REQUEST_BYTES):
            self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "The drawing is too large.")
        else:
            self._answer(self.rfile.read(int(length)))

    def _answer(self, body: bytes) -> None:
        try:
            request = json.loads(body)
        except (ValueError, RecursionError):
            self._refuse(HTTPStatus.BAD_REQUEST, "The request is not valid JSON.")
        else:
            self._send(HTTPStatus.OK, "application/json", json.dumps(self.server.document.answer(request)))

    def _admit(self, needs_origin: bool) -> str | None:
        """The name that was asked for, or None after a refusal. Checking the host defeats DNS rebinding."""
        host, origin = self.headers.get("Host"), self.headers.get("Origin")
        token, slash, name = self.path.removeprefix("/").partition("/")
        is_local = host in {f"{each}:{self.server.server_port}" for each in (LOOPBACK, "localhost")}
        is_own = origin == f"http://{host}" or (origin is None and not needs_origin)
        if is_local and is_own and slash and secrets.compare_digest(token.encode(), self.server.token.encode()):
            return name
        self._refuse(HTTPStatus.FORBIDDEN, "Open the editor at the address that `bayes-rr design` printed.")
        return None

    def _refuse(self, status: HTTPStatus, why: str) -> None:
        self._send(status, "text/plain", why)

    def _send(self, status: HTTPStatus, kind: str, text: str) -> None:
        body = text.encode()
        self.send_response(status)
        for name, value in {**_HEADERS, "Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        """Requests are not logged: they would bury the address in the terminal."""
