"""Standard output and error, made so that neither can end or stall a measurement.

A thread does the writing. If the terminal is paused or a pipe is full, only that thread waits; if
a stream is closed or its disk is full, only the text is lost.
"""

import errno
import io
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from .statuses import BAD_INPUT

PATIENCE_S = 0.1  # for one write: keeps the two streams in order, and is all that a stall costs
LAST_PATIENCE_S = 2.0  # at the end, for messages that nobody is reading
MAX_BACKLOG = 10_000  # writes; beyond this the older messages give way, but never a result
_READER_LEFT = (errno.EPIPE, errno.EIO, errno.EINVAL)  # a pipe, a terminal, a pipe on Windows


class _Relay:
    """Writes for the streams that go to one place, in order."""

    def __init__(self) -> None:
        self._backlog: deque[tuple[_Stream, bytes]] = deque()
        self._changed = threading.Condition()
        self._limit, self._is_writing = MAX_BACKLOG, False
        threading.Thread(target=self._work, name="output", daemon=True).start()

    def put(self, stream: "_Stream", data: bytes) -> None:
        with self._changed:
            keeps_up = self._is_idle()
            self._backlog.append((stream, data))
            if len(self._backlog) > self._limit:
                newest = len(self._backlog) - MAX_BACKLOG // 2
                kept = enumerate(self._backlog)
                self._backlog = deque(w for n, w in kept if w[0].has_results or n >= newest)
                self._limit = len(self._backlog) + MAX_BACKLOG
            self._changed.notify_all()
            if keeps_up:
                self._changed.wait_for(self._is_idle, PATIENCE_S)

    def drain(self, patience_s: float | None) -> None:
        """Wait until all is written, or until one write has taken longer than this."""
        with self._changed:
            while not self._is_idle() and self._changed.wait(patience_s):
                pass

    def _is_idle(self) -> bool:
        return not (self._backlog or self._is_writing)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._is_writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._backlog)
                (stream, data), self._is_writing = self._backlog.popleft(), True
            stream.deliver(data)


class _Stream(io.BufferedIOBase):
    """The bytes under a text stream, handed to a relay."""

    def __init__(self, original: TextIO, relay: _Relay, has_results: bool) -> None:
        # Not the buffer: a thread that is stuck in it holds a lock that Python needs to exit.
        self._raw: Any = getattr(original.buffer, "raw", original.buffer)
        self.relay, self.has_results = relay, has_results
        self.failure: OSError | None = None
        self.text = io.TextIOWrapper(self, _encoding(original), "replace", line_buffering=True)  # type: ignore[type-var]

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return bool(self._raw.isatty())

    def fileno(self) -> int:
        return int(self._raw.fileno())

    def write(self, data: Any) -> int:
        self.relay.put(self, bytes(data))
        return len(data)

    def deliver(self, data: bytes) -> None:
        try:
            while data:
                if (written := self._raw.write(data)) is None:  # a full pipe that does not block
                    time.sleep(PATIENCE_S)
                data = data[written or 0 :]
        except OSError as error:
            self.failure = error


@contextmanager
def patient_streams() -> Iterator[None]:
    """Put relays before both streams. Only a result that could not be saved is an error."""
    # One that is closed from the start gets a stand-in, or else a log might get its number.
    originals = [stream or _nowhere() for stream in (sys.stdout, sys.stderr)]
    if not all(hasattr(stream, "buffer") for stream in originals):  # as in a notebook
        yield
        return
    out = _Stream(originals[0], _Relay(), has_results=True)
    error = _Stream(originals[1], out.relay if _same_place(*originals) else _Relay(), False)
    sys.stdout, sys.stderr = out.text, error.text
    try:
        yield
    finally:
        out.text.flush()
        out.relay.drain(None)
        lost = out.failure and out.failure.errno not in _READER_LEFT
        if lost:
            error.text.write(f"Error: the output could not be written ({out.failure}).\n")
        error.text.flush()
        error.relay.drain(None if error.relay is out.relay else LAST_PATIENCE_S)
        sys.stdout, sys.stderr = originals
        if lost and not getattr(sys.exception(), "code", None):
            sys.exit(BAD_INPUT)


def _encoding(stream: TextIO) -> str:
    """Windows gives a file or a pipe its code page, which lacks the letters of most languages."""
    is_our_choice = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
    return "utf-8" if is_our_choice else stream.encoding


def _nowhere() -> TextIO:
    return Path(os.devnull).open("w", encoding="utf-8")


def _same_place(first: TextIO, second: TextIO) -> bool:
    with suppress(OSError):
        one, other = os.fstat(first.fileno()), os.fstat(second.fileno())
        # Windows numbers neither pipes nor consoles.
        return os.path.samestat(one, other) if one.st_ino else first.isatty() and second.isatty()
    return False
