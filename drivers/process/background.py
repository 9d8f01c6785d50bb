"""Calls that block and cannot be made in slices, such as a connect or a read on GPIB.

They are made in another thread, so that a stop can end the wait for them.
"""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from .stops import wait_for

Result = TypeVar("Result")


class Background:
    """A thread that makes one call after another. Unlike an executor's, it holds up no exit."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._busy = threading.Lock()  # held from the start of a call to its end
        self._submit: Callable[[Callable[[], object]], object] = self._jobs.put
        try:
            threading.Thread(target=self._serve, name="blocking calls", daemon=True).start()
        except RuntimeError:  # the interpreter is exiting, and the RF must still go off
            self._submit = lambda job: job()

    def call(self, function: Callable[[], Result], timeout_s: float = math.inf) -> Result:
        """The function's result. If a stop or the timeout ends the wait, the call goes on."""
        result: list[Result] = []
        failure: list[BaseException] = []
        busy = threading.Lock()

        def job() -> None:
            try:
                result.append(function())
            except BaseException as error:
                failure.append(error)
            busy.release()

        busy.acquire()
        self._busy = busy
        self._submit(job)
        if not wait_for(self.is_idle, timeout_s):
            raise TimeoutError(f"timed out after {timeout_s:.3g} s")
        if failure:
            raise failure.pop()
        return result[0]

    def is_idle(self, wait_s: float = 0.0) -> bool:
        """Whether the last call has returned, or does so within this time."""
        if self._busy.acquire(timeout=wait_s):
            self._busy = threading.Lock()
            return True
        return False

    def finish(self, last: Callable[[], object] = lambda: None) -> None:
        """End the thread with this call, which follows any that is still going. Do not wait."""

        def quietly() -> None:
            with suppress(Exception):
                last()

        self._submit(quietly)
        self._jobs.put(None)

    def _serve(self) -> None:
        while job := self._jobs.get():
            job()


def in_background(
    function: Callable[[], Result], discard: Callable[[Result], Any] = lambda _: None
) -> Result:
    """Make one such call. `discard` gets a result that comes after the wait was given up."""
    background, made = Background(), list[Result]()
    try:
        background.call(lambda: made.append(function()))
    except BaseException:
        background.finish(lambda: made and discard(made[0]))
        raise
    background.finish()
    return made[0]
