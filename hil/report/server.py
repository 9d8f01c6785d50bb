"""Serves the live page, read-only and to this computer alone."""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from socketserver import TCPServer
from typing import Any

from .live import Glance, Watcher
from .page import Page, drawn, embedded, html
from .style import new_figure

POLL_S = 0.15
FAREWELL_S = 5.0  # the longest that an open page is given to fetch the end of a run
_LOOPBACK = "127.0.0.1"


class LiveServer(ThreadingHTTPServer):
    allow_reuse_address = os.name != "nt"  # there, it would let two servers share a port

    def __init__(self, path: Path, port: int = 0) -> None:
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except OSError as error:
            raise OSError(
                f"cannot serve on port {port} ({error.strerror}); choose another"
            ) from error
        self.url = f"http://{_LOOPBACK}:{self.server_address[1]}/"
        self._watcher = Watcher(path)
        self._reading, self._drawing = threading.Lock(), threading.Lock()
        self._pictures: dict[str, tuple[Page, str]] = {}
        self._closing = False
        self._asked_at = -FAREWELL_S
        self._drawn = ""

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's would wait on a name look-up

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Such as a tab closed in mid-answer; it must not litter the run's terminal."""
        logging.getLogger(__name__).debug("a request failed", exc_info=True)

    def warm_up(self) -> None:
        """Load matplotlib before the first figure is wanted."""
        with self._drawing:
            embedded(new_figure()[0])

    def page(self) -> str:
        return html("live", self._watcher.path.resolve().name, _texts(self._glance()))

    def status(self) -> str:
        self._asked_at = time.monotonic()
        time.sleep(POLL_S)
        glance = self._glance()
        facts = {"version": glance.version, "closing": self._closing, "sections": _texts(glance)}
        return json.dumps(vars(glance.status) | facts)

    def figures(self) -> str:
        with self._drawing:
            glance = self._glance()
            sections = {
                f"{name}-figures": self._figures_of(name, page)
                for name, page in glance.pages.items()
            }
            self._drawn = glance.version
        return json.dumps({"version": glance.version, "sections": sections})

    def finish(self) -> None:
        """Wait until an open page has been sent the run as it was left."""
        self._closing, now = True, time.monotonic()
        if now - self._asked_at > 2:
            return
        version = self._glance().version
        while self._drawn != version and time.monotonic() < now + FAREWELL_S:
            time.sleep(POLL_S)
        time.sleep(3 * POLL_S)

    def _glance(self) -> Glance:
        with self._reading:
            return self._watcher.glance()

    def _figures_of(self, name: str, page: Page) -> str:
        if name not in self._pictures or self._pictures[name][0] is not page:
            pictures = [(view, embedded(figure)) for view, figure in drawn(page.views)]
            self._pictures[name] = page, html("figures", pictures)
        return self._pictures[name][1]


def _texts(glance: Glance) -> dict[str, str]:
    """The page's sections that need no drawing, by their ids."""
    texts = {name: html("summary", page) for name, page in glance.pages.items()}
    if campaign := glance.pages.get("campaign"):
        texts["runs"] = html("tables", campaign)
    return {"status": html("banner", glance.status), **texts}


class _Handler(BaseHTTPRequestHandler):
    """Answers four fixed addresses. No part of a request ever names a file."""

    server: LiveServer
    timeout = 30

    def do_GET(self) -> None:
        # A web page can point its own name at this computer, but cannot choose its Host header.
        hosts = [host.lower().partition(":")[0] for host in self.headers.get_all("Host", [])]
        if hosts not in ([_LOOPBACK], ["localhost"]):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open {self.server.url}")
            return
        match self.path.partition("?")[0]:
            case "/":
                self._send("text/html", self.server.page())
            case "/live.js":
                self._send(
                    "text/javascript", files(__package__).joinpath("live.js").read_text("utf-8")
                )
            case "/status":
                self._send("application/json", self.server.status())
            case "/figures":
                self._send("application/json", self.server.figures())
            case _:
                self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, kind: str, text: str) -> None:
        body = text.encode(errors="replace")
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("X-Frame-Options", "DENY")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        logging.getLogger(__name__).debug(format, *args)


@contextmanager
def watching(path: str | os.PathLike[str]) -> Iterator[str]:
    """Serve the live page of a log or a campaign, which need not exist yet, and yield its URL.

    The server is a process of its own. It ends with the block, or with this process.
    """
    # -P keeps a lab's own modules, in the working folder, from shadowing those that we import.
    code = f"import sys, {__name__} as server; server.serve_for_parent(sys.argv[1])"
    with subprocess.Popen(
        [sys.executable, "-P", "-c", code, str(Path(path).absolute())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"},
        # Ctrl-C is for the run; the page stays to show how that ended.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as server:
        assert server.stdin
        assert server.stdout
        try:
            if not (url := server.stdout.readline().strip()):
                raise OSError("the live page could not start; run without it")
            yield url
        finally:
            server.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                server.wait(FAREWELL_S + 1)
            server.kill()


def serve_for_parent(path: str) -> None:
    """The server's process. Its input closes when its parent ends, however that comes about."""
    server = LiveServer(Path(path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with suppress(OSError):  # the parent may be gone already
        print(server.url, flush=True)
        server.warm_up()  # before the read: on Windows, no library can load during one
        sys.stdin.read()
        server.finish()
    os._exit(0)  # a thread may be in the middle of a figure
