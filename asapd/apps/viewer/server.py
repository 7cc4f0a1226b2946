"""Serves the page and the metrics. It answers GET alone, and never another site's page."""

import contextlib
import ipaddress
import math
import socket
import socketserver
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs, urlsplit

from asapd.apps.viewer.figures import Figures
from asapd.apps.viewer.metrics import CONTENT_TYPE, Metrics
from asapd.apps.viewer.scene import Scene
from asapd.base.errors import UserError
from asapd.base.text import to_json

_STATIC = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
    "/clients.js": ("clients.js", "text/javascript; charset=utf-8"),
    "/plot.js": ("plot.js", "text/javascript; charset=utf-8"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Server(socketserver.ThreadingTCPServer):
    """Not http.server's own, which asks DNS for its name: that can hang on a robot."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 32

    def __init__(
        self, host: str, port: int, scene: Scene, figures: Figures, metrics: Metrics
    ) -> None:
        self.scene, self.figures, self.metrics = scene, figures, metrics
        try:
            family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            self.address_family = family
            super().__init__(address, _Handler)  # type: ignore[arg-type]
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or "that is not a host's name"
            raise UserError(
                f"cannot listen on {host!r}, port {port}: {reason}; choose another --host or --port"
            ) from None
        self.address = ipaddress.ip_address(self.socket.getsockname()[0])
        self._names = {"localhost", host.lower()}
        if not self.address.is_loopback:
            own_name = socket.gethostname().lower()
            self._names |= {own_name, f"{own_name.partition('.')[0]}.local"}

    @property
    def url(self) -> str:
        host = f"[{self.address}]" if self.address.version == 6 else str(self.address)
        host = socket.gethostname() if self.address.is_unspecified else host
        return f"http://{host}:{self.socket.getsockname()[1]}/"

    def answers_to(self, host_header: str) -> bool:
        """Another site can point a name of its own at us, but it cannot be an IP address."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
            return name.removesuffix(".") in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False


def _number(query: str, name: str, default: float) -> float:
    """The default stands for anything but a number of 1 or more."""
    try:
        number = float(parse_qs(query)[name][0])
    except (KeyError, ValueError):
        return default
    return number if number >= 1 else default


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 10

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # a page that is closed, or a radio out of range
            super().handle()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        is_foreign = self.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if not self.server.answers_to(self.headers.get("Host", "")):
            advice = b"Open this page by its IP address, or give its name to asapd view --host.\n"
            self._reply(HTTPStatus.FORBIDDEN, advice)
        elif path in _STATIC:
            name, kind = _STATIC[path]
            self._reply(
                HTTPStatus.OK, (files("asapd.apps.viewer") / "static" / name).read_bytes(), kind
            )
        elif is_foreign:
            self._reply(HTTPStatus.FORBIDDEN, b"This is not for other sites.\n")
        elif path == "/figures":
            figures = self.server.figures.latest(
                _number(query, "after", 0), _number(query, "span", 0)
            )
            figures["overlays"] = self.server.scene.overlay(figures.pop("published", []))
            figures["refusal"] = self.server.scene.refusal
            self._reply(HTTPStatus.OK, to_json(figures).encode(), "application/json")
        elif path == "/metrics":
            self._reply(HTTPStatus.OK, self.server.metrics.text(), CONTENT_TYPE)
        elif path == "/picture":
            picture = self.server.scene.picture(_number(query, "width", math.inf))
            self._reply(HTTPStatus.OK, picture, "image/png")
        else:
            self._reply(HTTPStatus.NOT_FOUND, b"There is no such page.\n")

    def _reply(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        for name, value in {**_HEADERS, "Content-Type": kind, "Content-Length": len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        """A page asks many times a second."""
