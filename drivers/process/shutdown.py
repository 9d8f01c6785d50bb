"""Leaving a bench safe: the RF off and the motors still."""

import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from operator import methodcaller
from typing import Any

from ..errors import InstrumentError
from ..hardware import ROLES
from .recovery import Instrument, Supervisor
from .stops import Turns, insisting, wait_for

RF_STILL_ON = "THE RF MAY STILL BE ON: switch it off by hand."
# Waits for another thread, which a stop ends sooner unless it is inside a lab's own driver.
# They keep within the 5 s that Windows allows a process when its console or session closes.
LOOK_WAIT_S = 1.0
SOURCE_WAIT_S = 2.0 if sys.platform == "win32" else 10.0  # more, as its link cannot be shared
UNWIND_WAIT_S = 3.0  # from the start of a rescue, for that thread to close its instruments and log


class Shutdown:
    """Makes the bench safe once, from the rig's own thread or from any other."""

    def __init__(
        self, instruments: Sequence[Instrument], supervisor: Supervisor, rig_lock: Turns
    ) -> None:
        self._instruments, self._supervisor, self._rig_lock = instruments, supervisor, rig_lock
        self._once = Turns()
        self._done, self._owner = False, threading.current_thread()

    def __call__(self) -> None:
        """Refuse further looks, and make the bench safe."""
        self._supervisor.closed = True
        self.make_safe()

    def make_safe(self) -> None:
        """Deal with each instrument, whatever became of the others."""
        with insisting(), self._once, ExitStack() as steps:
            if self._done:
                return
            steps.callback(setattr, self, "_done", True)
            if self._await_look():
                steps.callback(self._rig_lock.release)
            # The steps run last first. A move stops its own motor, so the RF must not wait for a
            # positioner that does not answer.
            for instrument in self._instruments:
                if (role := ROLES[instrument.role]).stop:
                    stop = methodcaller(role.stop)
                    steps.callback(_insist, instrument, stop, role.if_not_stopped)
            for instrument in reversed(self._instruments):
                if instrument.transmits:
                    instrument.rf_on = False
                    off = methodcaller("set_output", False)
                    steps.callback(_insist, instrument, off, RF_STILL_ON)

    def rescue(self, closed: threading.Event) -> None:
        """The process is ending: shut down, and let the rig's thread close the instruments."""
        self._supervisor.process_ending = True
        deadline = time.monotonic() + UNWIND_WAIT_S
        self()
        if self._owner.is_alive() and self._owner is not threading.main_thread():
            closed.wait(max(0, deadline - time.monotonic()))

    def _await_look(self) -> bool:
        acquire = partial(self._rig_lock.acquire, True)
        if wait_for(acquire, LOOK_WAIT_S):
            return True
        return self._supervisor.busy.transmits and wait_for(acquire, SOURCE_WAIT_S)


def _insist(instrument: Instrument, action: Callable[[Any], object], if_it_fails: str) -> None:
    def attempt() -> None:
        # A lab's `connect` may switch on or home, so it waits until the plain command has failed.
        instrument.in_step |= not instrument.can("connect_with_rf_off")
        Supervisor().call(instrument, action)

    instrument.closing = True
    try:
        try:
            attempt()
        except (KeyboardInterrupt, SystemExit):  # an impatient second Ctrl-C
            attempt()
            raise
    except InstrumentError as error:
        raise InstrumentError(f"{if_it_fails} {error}") from error
