"""Serves the live page, read-only and to this computer alone."""

import json
import logging
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module
from pathlib import Path
from socketserver import TCPServer
from typing import Any

from ....data.saving import absolute
from ..layout.page import html, plotly_script, script
from .watcher import Banner, Glance, Watcher

POLL_S = 0.2  # between refreshes: a shorter one takes more of the processor, and looks no livelier
FAREWELL_S = 4.0  # the longest that an open page is given to fetch the end of a run
_LOOPBACK = "127.0.0.1"
KILLED = Banner(
    "stopped",
    "Killed",
    "The program that was measuring has gone. Every look so far is kept; add --resume to go on.",
)


class LiveServer(ThreadingHTTPServer):
    """Serves the live page of a log, a pattern or a campaign at `url`."""

    allow_reuse_address = os.name != "nt"  # there, it would let two servers share a port
    is_orphan = False  # whether the program that started it was killed

    def __init__(self, path: Path, port: int = 0) -> None:
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except OSError as error:
            raise OSError(
                f"cannot serve on port {port} ({error.strerror}); choose another"
            ) from error
        # Now, in one thread: a request that met a half-loaded library would get no answer, and
        # Windows loads no library while `serve_for_parent` reads its input.
        for module in ("jinja2", "..drawing.canvas"):
            import_module(module, __package__)
        self.scripts = {"/plotly.js": plotly_script(), "/live.js": script("live/live.js")}
        self.url = f"http://{_LOOPBACK}:{self.server_address[1]}/"
        self._watcher, self._lock = Watcher(path), threading.Lock()
        self._asked_at = -math.inf
        self._asked = threading.Event()

    def server_bind(self) -> None:
        """As for any TCP server: an HTTP server's own would wait on a name look-up."""
        TCPServer.server_bind(self)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Such as a tab closed in mid-answer; it must not litter the run's terminal."""
        logging.getLogger(__name__).debug("a request failed", exc_info=True)

    def page(self) -> str:
        """The whole page, as it is now."""
        return html("live", self._watcher.path.resolve().name, self._glance().sections())

    def status(self) -> dict[str, Any]:
        """The banner and the page's sections, after a pause that paces the page's requests."""
        self._asked_at = time.monotonic()
        self._asked.set()
        time.sleep(POLL_S)
        glance = self._glance()
        return vars(glance.status) | {"sections": glance.sections()}

    def finish(self) -> None:
        """Wait until any open page has the run as it was left: it asks again once it has."""
        if time.monotonic() - self._asked_at < FAREWELL_S:
            for _ in range(2):
                self._asked.clear()
                self._asked.wait(FAREWELL_S / 2)
            time.sleep(2 * POLL_S)  # for any second page

    def _glance(self) -> Glance:
        with self._lock:
            glance = self._watcher.glance()
        if self.is_orphan and glance.status.state in ("waiting", "measuring", "quiet"):
            return glance._replace(status=KILLED)
        return glance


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
            case name if name in self.server.scripts:
                self._send("text/javascript", self.server.scripts[name])
            case "/status":
                self._send("application/json", json.dumps(self.server.status()))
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
        [sys.executable, "-P", "-c", code, str(absolute(path))],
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
            with suppress(OSError), server.stdin:  # the server may be gone already
                server.stdin.write("ended in good order")
            with suppress(subprocess.TimeoutExpired):
                server.wait(FAREWELL_S + 1)
            server.kill()


def serve_for_parent(path: str) -> None:
    """The server's process. Its input closes when its parent ends, however that comes about."""
    server = LiveServer(Path(path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    with suppress(OSError):  # the parent may be gone already
        print(server.url, flush=True)
        server.is_orphan = not sys.stdin.read()
        server.finish()
    os._exit(0)  # a thread may be in the middle of an answer
