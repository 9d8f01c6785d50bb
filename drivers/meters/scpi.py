"""The one driver behind every meter that a `Dialect` describes."""

import re
import time
from contextlib import suppress
from statistics import fmean
from typing import Any

from ..errors import InstrumentError, NoAnswerError, ReadingError
from ..links.link import LinkSettings
from ..links.scpi import NUMBER, Scpi
from ..links.state import ScpiDriver, State
from ..links.templates import fill, frequency_values
from ..process.stops import pause
from ..protocols import Status
from ..units import dbm_to_watts
from .base import SENTINEL, MeterSettings, sentinel_watts
from .dialects import Dialect, Register

# What a meter's input can see. A zeroed sensor may read a little below nothing.
PLAUSIBLE = {"dBm": (-400, 100), "W": (-1e-3, 1e7), "mW": (-1, 1e10), "V": (-SENTINEL, SENTINEL)}
QUESTIONABLE = "-231"
POLLS_PER_READING = 8  # more would see its end sooner, and load the link


class DialectSettings(MeterSettings, LinkSettings):
    """The table of a meter that `ScpiMeter` drives."""

    def dialect(self) -> Dialect:
        """Its commands."""
        raise NotImplementedError

    def values(self) -> dict[str, Any]:
        """What fills the dialect's placeholders."""
        return dict(self)

    def confirms(self) -> bool:
        """Whether to fetch each reading twice."""
        return False

    def to_watts(self, numbers: list[float], unit: str) -> float:
        """The power that a reading's numbers stand for."""
        if unit == "dBm":
            return fmean(map(dbm_to_watts, numbers))
        return fmean(numbers) * (1e-3 if unit == "mW" else 1)

    def build(self, frequency_hz: float) -> "ScpiMeter":
        return ScpiMeter(self, frequency_hz)


class ScpiMeter(ScpiDriver):
    """Triggers, reads and checks as its dialect says."""

    def __init__(self, settings: DialectSettings, frequency_hz: float) -> None:
        self._settings, self._dialect = settings, settings.dialect()
        has_queue = self._dialect.error_queue
        super().__init__(Scpi(settings) if has_queue else Scpi(settings, error_query=""))
        self._values = settings.values() | frequency_values(frequency_hz)
        self._reading_s, self._rbw_hz = settings.reading_s, self._values.get("rbw_hz", 0.0)
        self._previous: list[float] = []
        self._state = State(self.scpi)
        self._read_backs = {
            query: fill(wanted, self._values) for query, wanted in self._dialect.read_backs.items()
        }
        self._confirms = settings.confirms() and self._dialect.reread
        self._field = re.compile(rf"\s*({NUMBER})\s*(?:{self._dialect.unit})?\s*", re.IGNORECASE)

    def connect(self) -> list[str]:
        """Set it up, and give the errors that it held."""
        scpi, state, values = self.scpi, self._state, self._values
        queued = scpi.connect(self._dialect.models, self._dialect.opening)
        for models, variant in self._dialect.variants.items():
            if re.match(models, scpi.model, re.IGNORECASE):
                self._dialect = variant
        dialect = self._dialect
        own = [c for c in dialect.setup if re.match(dialect.only_for.get(c, ""), scpi.model, re.I)]
        scpi.configure(own, values, dialect.optional)
        state.clear(dialect.leftovers)
        state.suspend(dialect.suspended)
        if dialect.tuning_query:  # some clamp a frequency that they cannot reach, and say nothing
            state.expect({dialect.tuning_query: fill("{frequency_hz}", values)})
        scpi.configure(setup := values.get("setup", ()), values)
        # Analysers snap these two to steps of their own.
        if dialect.sweep_query and (sweep_s := state.number(dialect.sweep_query)):
            self._reading_s = max(self._settings.reading_s, min(sweep_s, 3600))
        if dialect.rbw_query:
            self._rbw_hz = state.bandwidth_hz(dialect.rbw_query, "rbw_hz", self._rbw_hz)
        if dialect.busy:  # while it is idle, a bit that is set can only be a stock reply
            state.any_bit_set(*dialect.busy)
        state.hold(
            [fill(command, values) for command in (*own, *dialect.leftovers)],
            values.get("setting_queries", dialect.watched),
            setup if dialect.models else (),  # a lab's own query may change what its set-up set
            self._read_backs,
        )
        self.verify()
        return queued

    def read_watts(self) -> float:
        """One fresh reading."""
        dialect, extra_s = self._dialect, 2 * self._reading_s
        numbers = self._acquire(extra_s)
        if numbers == self._previous and not dialect.error_queue:
            numbers = self._acquire(extra_s)  # nothing else would show that the trigger was lost
        again = self._previous = numbers
        if self._confirms:
            again = self._numbers(self.scpi.query(dialect.reread, extra_s))
        if (flagged := sentinel_watts(numbers + again, dialect.unit)) is not None:
            return flagged
        if again != numbers:
            raise self.scpi.link.fault(
                "the reading was fetched twice, and the two values differ", ReadingError
            )
        low, high = PLAUSIBLE[dialect.unit]
        if not low <= min(numbers) <= max(numbers) <= high:
            raise self.scpi.link.fault(
                f"that is not a possible power in {dialect.unit}", ReadingError
            )
        return self._settings.to_watts(numbers, dialect.unit)

    def verify(self) -> Status | None:
        """Check the set-up and the step of the replies; return OVERLOAD if the meter saw one."""
        self._state.verify(self._read_backs)
        # Each is read, as that is what clears an event.
        overloads = [self._state.any_bit_set(*register) for register in self._dialect.overload]
        # A log error is the display's trouble with a negative power, which in watts is no trouble.
        errors = [entry for entry in self.scpi.check() if "log error" not in entry.lower()]
        if not errors:
            return Status.OVERLOAD if any(overloads) else None
        text = "; ".join(dict.fromkeys(errors))
        if all(entry.startswith(QUESTIONABLE) for entry in errors) and "zero" not in text.lower():
            return Status.OVERLOAD
        raise ReadingError(f"sent {self._dialect.read!r}, and the error queue holds {text}")

    def close(self) -> None:
        """Put back what was suspended, and close the link."""
        self._state.restore()
        with suppress(InstrumentError):  # handing the front panel back is a courtesy
            for command in self._dialect.closing:
                self.scpi.write(command)
        super().close()

    def _acquire(self, extra_s: float) -> list[float]:
        for command in self._dialect.trigger:
            self.scpi.perform(command, extra_s)
        if self._dialect.busy:
            self._await_idle(self._dialect.busy, extra_s)
        if self._dialect.waits_out_sweep:
            pause(self._reading_s)
        reply = self.scpi.query(self._dialect.read, extra_s)
        # This may be the trigger's reply over again. HiSLIP would then drop the reading itself,
        # so that no later check could show it.
        if reply.lstrip("+") == "1" and self._dialect.trigger:
            reply = self.scpi.query(self._dialect.reread or self._dialect.read, extra_s)
        return self._numbers(reply)

    def _await_idle(self, busy: Register, extra_s: float) -> None:
        deadline = time.monotonic() + self._settings.timeout_s + extra_s
        while self._state.any_bit_set(*busy):
            if time.monotonic() > deadline:
                raise self.scpi.link.fault("the measurement does not end", NoAnswerError)
            pause(self._reading_s / POLLS_PER_READING)

    def _numbers(self, reply: str) -> list[float]:
        if header := re.match(r"#(\d)", reply):  # even text may come as a block
            reply = reply[2 + int(header[1]) :]
        fields = [self._field.fullmatch(text) for text in reply.removesuffix(",").split(",")]
        numbers = [float(field[1]) for field in fields if field]
        if len(numbers) < len(fields):
            raise self.scpi.link.fault(f"expected numbers in {self._dialect.unit}", ReadingError)
        expected = self._dialect.numbers_per_point * self._values.get("points", 1)
        used = numbers[self._dialect.used]
        if not used or expected not in (0, len(numbers)):
            wanted = f"{expected}, for `points`" if expected > 1 else expected or "more"
            raise self.scpi.link.fault(f"{len(numbers)} numbers; expected {wanted}", ReadingError)
        return used
