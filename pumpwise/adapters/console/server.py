"""HTTP: who may ask, and how much room a client gets."""

import gzip
import io
import socket
import threading
from base64 import b64decode
from collections.abc import Callable
from contextlib import suppress
from hmac import compare_digest
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from pumpwise.config.console import is_loopback

MOST_CLIENTS = 64
_PATIENCE_S = 10
_LONGEST_REQUEST = 16_384  # bytes
_WORTH_PACKING = 2000  # bytes


class Reply(NamedTuple):
    status: HTTPStatus
    text: str
    kind: str = "text/plain"


class Server(ThreadingHTTPServer):
    """One request a connection. When it is full, the oldest connection makes way, so clients
    that never finish cannot keep an operator out."""

    def __init__(
        self, listener: socket.socket, token: str | None, answer: Callable[[str], Reply]
    ) -> None:
        host, port = listener.getsockname()[:2]
        super().__init__((host, port), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket, self.token, self.answer = listener, token, answer
        self._clients: list[Any] = []
        self._lock, self._faulted = threading.Lock(), False

    def process_request(self, request: Any, client_address: Any) -> None:
        with self._lock, suppress(OSError):
            self._clients.append(request)
            if len(self._clients) > MOST_CLIENTS:
                self._clients.pop(0).shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Only the first fault is logged, since each open page would repeat it every second."""
        if not self._faulted:
            super().handle_error(request, client_address)
        self._faulted = True

    def shutdown_request(self, request: Any) -> None:
        with self._lock, suppress(ValueError):
            self._clients.remove(request)
        super().shutdown_request(request)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = _PATIENCE_S

    def handle(self) -> None:
        with suppress(OSError):  # the client went away
            head = self._head()
            self.rfile.close()
            self.rfile = io.BytesIO(head)
            super().handle()

    def _head(self) -> bytes:
        """Empty if it is too long: left to itself, the parser would take in megabytes."""
        head = b""
        while line := self.rfile.readline(_LONGEST_REQUEST - len(head)):
            head += line
            if not line.strip():
                return head
        return b""

    def log_message(self, format: str, *args: Any) -> None:
        """Silent, or any client could fill the daemon's log."""

    def version_string(self) -> str:
        return "Pumpwise"

    def do_GET(self) -> None:
        self._send(self._refusal() or self.server.answer(self.path.partition("?")[0]))

    def do_POST(self) -> None:
        text = "The console is read-only. Changes go through the overrides file.\n"
        self._send(self._refusal() or Reply(HTTPStatus.METHOD_NOT_ALLOWED, text))

    do_HEAD = do_GET
    do_PUT = do_PATCH = do_DELETE = do_POST

    def _refusal(self) -> Reply | None:
        if token := self.server.token:
            if compare_digest(self._offered(), token.encode()):
                return None
            return Reply(HTTPStatus.UNAUTHORIZED, "Give the console's token as the password.\n")
        # A web page elsewhere can point its own name at 127.0.0.1, but cannot hide that name.
        with suppress(ValueError):
            if is_loopback(urlsplit(f"//{self.headers.get('Host', 'localhost')}").hostname or ""):
                return None
        return Reply(HTTPStatus.FORBIDDEN, "Use 127.0.0.1, or give the console a token.\n")

    def _offered(self) -> bytes:
        scheme, _, value = self.headers.get("Authorization", "").partition(" ")
        with suppress(ValueError):
            if scheme.lower() == "basic":
                return b64decode(value).partition(b":")[2]
            if scheme.lower() == "bearer":
                return value.strip().encode()
        return b""

    def _send(self, reply: Reply) -> None:
        body = reply.text.encode(errors="replace")
        headers = {
            "Content-Type": f"{reply.kind}; charset=utf-8",
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
        }
        if len(body) > _WORTH_PACKING and "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        if reply.status == HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="Pumpwise"'
        if reply.status == HTTPStatus.METHOD_NOT_ALLOWED:
            headers["Allow"] = "GET, HEAD"
        self.send_response(reply.status)
        for name, value in (*headers.items(), ("Content-Length", str(len(body)))):
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
