"""Leaving a bench safe: the RF off and the motors still."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from operator import methodcaller
from typing import Any

from ..errors import InstrumentError
from ..hardware import ROLES
from .recovery import Instrument, Supervisor

RF_STILL_ON = "THE RF MAY STILL BE ON: switch it off by hand."
# For another thread to finish its look. Both leave time within the 5 s that Windows allows a
# closing console, and were chosen by judgement.
LOOK_WAIT_S = 1.0
UNWIND_WAIT_S = 2.0
SOURCE_WAIT_S = 10.0  # if that thread is talking to the source, whose link cannot be shared


class Shutdown:
    """Makes the bench safe once, from the rig's own thread or from any other."""

    def __init__(
        self, instruments: Sequence[Instrument], supervisor: Supervisor, rig_lock: "threading.RLock"
    ) -> None:
        self._instruments, self._supervisor, self._rig_lock = instruments, supervisor, rig_lock
        self._once = threading.RLock()
        self._done, self._owner = False, threading.current_thread()

    def __call__(self) -> None:
        """Refuse further looks, then deal with each instrument, whatever became of the others."""
        self._supervisor.closed = True
        with self._once, ExitStack() as steps:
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
        self()
        if self._owner.is_alive() and self._owner is not threading.main_thread():
            closed.wait(UNWIND_WAIT_S)

    def _await_look(self) -> bool:
        if self._rig_lock.acquire(timeout=LOOK_WAIT_S):
            return True
        return self._supervisor.busy.transmits and self._rig_lock.acquire(timeout=SOURCE_WAIT_S)


def _insist(instrument: Instrument, action: Callable[[Any], object], if_it_fails: str) -> None:
    try:
        try:
            Supervisor().call(instrument, action)
        except (KeyboardInterrupt, SystemExit):  # an impatient second Ctrl-C
            Supervisor().call(instrument, action)
            raise
    except InstrumentError as error:
        raise InstrumentError(f"{if_it_fails} {error}") from error
