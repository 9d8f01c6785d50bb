"""Bounded recovery, the same for every instrument. There is none after a stop."""

import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from ..errors import AbsentError, InstrumentError, NoAnswerError, ReadingError, UnsafeError
from ..logs import get_logger
from ..settings import InstrumentSettings
from .stops import at_once, begin_action, pause, refuse_after_stop

logger = get_logger(__name__)

Result = TypeVar("Result")

# These limits were chosen by judgement, not tuned; tests/benchmarks/soak.py exercises them.
WRONG_ANSWERS = 10  # in one action: more rides out a noisier link, fewer reports a failure sooner
WRONG_ANSWERS_AT_START = 6  # fewer, since the likeliest cause is then a wrong bench file
SILENCES = 3  # tries at the least, however short `recovery_s` is
START_S = 5.0  # a board that restarts when its port opens is back by then
PAUSE_S = 0.1  # between tries that fail at once, so that they do not spin
WARNED_IN_FULL = 3  # times for each topic; after that, the 10th, the 100th and so on


class Instrument:
    """A driver in its role, with whichever of the optional methods it has."""

    def __init__(self, role: str, settings: InstrumentSettings, driver: Any, name: str) -> None:
        self.role, self.settings, self.driver, self.name = role, settings, driver, name
        self.identity = type(driver).__name__
        self.in_step = False
        self.transmits = role == "source" or settings.transmits
        self.rf_on = False  # what it is to be doing, if it transmits
        self.closing = False
        self.queued: list[str] = []  # the errors that it held when last connected
        self._warned: Counter[str] = Counter()

    def can(self, method: str) -> bool:
        """Whether the driver has this method."""
        return callable(getattr(self.driver, method, None))

    def warn(self, topic: str, message: str) -> None:
        """Warn ever more rarely of what keeps happening. The log record has the `topic`."""
        self._warned[topic] += 1
        times = self._warned[topic]
        due = times <= WARNED_IN_FULL or str(times).rstrip("0") == "1"
        if due and times >= WARNED_IN_FULL:
            message += f" ({times} times so far; --debug shows each)"
        logger.log(logging.WARNING if due else logging.DEBUG, message, extra={"topic": topic})

    def start(self) -> None:
        """Connect for the first time, allowing for a board that is still starting."""
        try:
            self._connect_patiently()
        except (KeyboardInterrupt, SystemExit):
            if self.transmits:  # a preset in its set-up may have switched it on
                with suppress(Exception):
                    self.driver.set_output(False)
            raise
        if self.can("identify"):
            self.identity = str(self.driver.identify())
        if self.queued:
            entries = "; ".join(self.queued)
            self.warn("error queue", f"{self.name} held errors from earlier use: {entries}")

    def connect(self) -> None:
        """Set it up, and put its RF as it is to be."""
        # A set-up may switch things on, so it is left out where the driver can do without.
        method = "connect_with_rf_off"
        if not (self.closing and self.can(method)):
            method = "connect"
        with at_once():
            queued = getattr(self.driver, method)() if self.can(method) else None
            if isinstance(queued, list) and queued:
                self.queued = queued
            if self.transmits:
                refuse_after_stop()
                self.driver.set_output(self.rf_on)
        self.in_step = True

    def _connect_patiently(self) -> None:
        allowance = Allowance(min(self.settings.recovery_s, START_S), WRONG_ANSWERS_AT_START)
        earlier = sys.exception()
        while not self.in_step:
            try:
                self.connect()
            except Exception as error:
                _raise_hidden_stop(error, earlier)
                passing = isinstance(error, InstrumentError) and self.can("connect")
                hopeless = isinstance(error, AbsentError | UnsafeError) or not passing
                if hopeless or not allowance.covers(error):
                    raise
                logger.debug("%s: %s; trying again", self.name, error)


class Allowance:
    """Silence is borne for a time, and wrong answers for a number of tries."""

    def __init__(self, seconds: float, wrong_answers: int) -> None:
        self._deadline = time.monotonic() + seconds
        self._wrong_answers, self._silences = wrong_answers, SILENCES

    def covers(self, error: Exception) -> bool:
        """Whether another try is allowed after this error."""
        if isinstance(error, InstrumentError) and not isinstance(error, NoAnswerError):
            self._wrong_answers -= 1
            return self._wrong_answers > 0
        self._silences -= 1
        if self._silences < 0 and time.monotonic() > self._deadline:
            return False
        if isinstance(error, AbsentError) or self._silences < 0:
            pause(PAUSE_S)
        return True


class Supervisor:
    """Repeats an action from its start until every instrument has seen it through.

    The action sets `busy` to each instrument as it turns to it, so that a failure has an owner.
    """

    busy: Instrument
    closed = process_ending = False

    def call(self, instrument: Instrument, action: Callable[[Any], Result]) -> Result:
        """Call `action` with one instrument's driver."""

        def attempt() -> Result:
            self.busy = instrument
            return action(instrument.driver)

        return self.run([instrument], attempt)

    def run(self, instruments: Sequence[Instrument], action: Callable[[], Result]) -> Result:
        """Connect those that are out of step, then call `action`."""
        first: dict[Instrument, tuple[str, Allowance]] = {}
        earlier = sys.exception()
        begin_action()
        if instruments:
            self.busy = instruments[0]
        while True:
            if self.process_ending:
                raise SystemExit("the process is ending")  # which ends a thread quietly
            if self.closed:
                raise ValueError("the rig is closed: use it inside its `with` block")
            try:
                for instrument in instruments:
                    if not instrument.in_step:
                        self.busy = instrument
                        instrument.connect()
                        refuse_after_stop()
                return action()
            except (KeyboardInterrupt, SystemExit):
                self.busy.in_step = False  # it may have been cut off in an exchange
                raise
            except Exception as error:
                self.busy.in_step = False
                _raise_hidden_stop(error, earlier)
                self._retry_or_raise(error, first)

    def _retry_or_raise(
        self, error: Exception, first: dict[Instrument, tuple[str, Allowance]]
    ) -> None:
        """Return if it is worth another try."""
        failed, problem = self.busy, describe(error)
        if isinstance(error, UnsafeError):
            raise UnsafeError(f"{failed.name}: {problem}") from error
        if not failed.can("connect"):
            raise InstrumentError(f"{failed.name}: {problem}") from error
        refuse_after_stop()
        if failed not in first:
            failed.queued = []
            first[failed] = problem, Allowance(failed.settings.recovery_s, WRONG_ANSWERS)
            failed.warn("recovery", f"{failed.name}: {problem}; recovering")
        else:
            logger.debug("%s: %s", failed.name, problem)
        cause, allowance = first[failed]
        if allowance.covers(error):
            return
        outcome = "Recovery did not help" if problem == cause else f"Recovery failed: {problem}"
        queue = f". Its error queue held {'; '.join(failed.queued)}" if failed.queued else ""
        kind = ReadingError if isinstance(error, ReadingError) else InstrumentError
        raise kind(f"{failed.name}: {cause}. {outcome}{queue}") from error


def _raise_hidden_stop(error: Exception, earlier: BaseException | None) -> None:
    """A driver that fails while it tidies up after Ctrl-C hides the Ctrl-C behind its own error.

    `earlier` was being handled already when the action began, as in a shutdown after Ctrl-C.
    """
    cause = None if isinstance(error, UnsafeError) else error.__context__
    while cause is not None and cause is not earlier:
        if isinstance(cause, KeyboardInterrupt | SystemExit):
            raise cause
        cause = cause.__context__


def describe(error: Exception) -> str:
    """An error in words, with its type if it is not one of ours."""
    return str(error) if isinstance(error, InstrumentError) else f"{type(error).__name__}: {error}"
