"""Conversation with a SCPI instrument, or anything else that answers a line with a line.

Replies carry no sequence number, so one that is late or repeated would answer the next query.
`check` is the guard: it asks for something that no reading resembles, and if that answer comes
next, every earlier reply belonged to its own query.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from time import monotonic
from typing import Any, Literal, Self

from pydantic import Field

from ..errors import InstrumentError, NoAnswerError
from ..logs import get_logger
from ..settings import Settings
from .link import QUIET_S, Link, LinkSettings
from .ports import Port, VisaPort
from .revision import since
from .templates import Line, Query, SetupCommand, fill, is_query

logger = get_logger(__name__)

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
IDENTITY = r"[A-Za-z][^,\"]*(,[^,]*){3,}"
MAX_QUEUED_ERRORS = 128
NO_SUCH_QUERY = "NOSUCH?"
SETUP_TIMEOUTS = 4  # extra ones, since a reset or a change of mode is slow
SLOW_COMMANDS = ("*RST", "INST", "CONF", "SYST", "CAL:")
TRIES_AT_UNKNOWN = 2  # before a command counts as unknown: the link may have spoilt one
# An idle instrument tells a setting at once: within this time, plus so many of its slowest replies.
PROMPT_S, PROMPT_REPLIES = 0.25, 20
HARMLESS = re.compile(r"\boven\b.*cold|\balign.*(required|needed)", re.IGNORECASE)


class VisaSettings(LinkSettings):
    """An instrument at a VISA address."""

    advice = (
        "Check that the instrument is on and connected, and that `resource` is its VISA address, "
        "as in TCPIP::HOST::INSTR, USB0::0x0AAD::0x0138::100001::INSTR or ASRL3::INSTR"
    )

    resource: str = Field(min_length=1, examples=["TCPIP::127.0.0.1::5025::SOCKET"])
    """The instrument's VISA address."""
    visa_library: str = ""
    """ "@py" for pyvisa-py; "@ivi" or a path for a vendor's VISA; "" to choose by the address."""
    baud: int = Field(default=9600, ge=50, le=12_000_000)
    """The speed of a serial (ASRL) link, in bits per second."""
    data_bits: int = Field(default=8, ge=7, le=8)
    """The data bits of a serial link."""
    parity: Literal["none", "even", "odd"] = "none"
    """The parity of a serial link."""
    stop_bits: int = Field(default=1, ge=1, le=2)
    """The stop bits of a serial link."""
    setup: tuple[SetupCommand, ...] = ()
    """Your own commands, sent after the driver's on every connection."""

    @property
    def is_serial(self) -> bool:
        """Whether the link is RS-232, which has no checksums."""
        return self.resource.upper().startswith(("ASRL", "COM"))

    @property
    def advice_on_silence(self) -> str:
        framing = "Check that baud, data_bits, parity and stop_bits match the instrument's"
        return framing if self.is_serial else ""

    def at_emulator(self, address: str) -> Self:
        """Here the address is VISA's. A vendor's VISA may be absent, and a pty takes no parity."""
        plain = {"visa_library": "@py", "data_bits": 8, "parity": "none"}
        return self.model_copy(update=plain | {"resource": address})

    def open_port(self) -> Port:
        ending = getattr(self, "termination", "\n")[-1]
        return VisaPort(self.resource, self.visa_library, self.timeout_s, ending, dict(self))


class QueueSettings(Settings):
    """An instrument that may have a SCPI error queue."""

    harmless_errors: tuple[int, ...] = Field(default=(), examples=[[514]])
    """The codes of errors that the instrument keeps reporting, and that do no harm."""


class ModelSettings(QueueSettings, VisaSettings):
    """An instrument whose commands the driver knows."""

    model: str | None = Field(default=None, min_length=1, examples=["N1913A"])
    """Accept this model, which the driver does not know but which takes the same commands."""


class Conventions(QueueSettings):
    """The keys with which a bench file describes an instrument that may not follow IEEE 488.2."""

    identity_query: Line = "*IDN?"
    """Any query whose reply never changes, or "" if there is none."""
    error_query: Line = "SYST:ERR?"
    """The query that reads the error queue, or "" if there is none."""
    setting_queries: tuple[Query, ...] = Field(default=(), examples=[["FREQ?"]])
    """Queries whose replies must stay the same. They are asked after each look."""
    acknowledgement: Line = ""
    """The reply to a command, if the instrument answers every command."""
    termination: Literal["\n", "\r\n", "\r"] = "\n"
    """The characters that end each line."""


class Scpi:
    """Commands, queries and the error queue, on a link of its own.

    `conventions` take the place of those in the table, or of the standard's.
    """

    def __init__(self, settings: LinkSettings, **conventions: str) -> None:
        self.link = Link(settings)
        self.identity = self.model = ""
        usual = settings if isinstance(settings, Conventions) else Conventions()
        self._conventions = usual.model_copy(update=conventions)
        self._error_query = self._conventions.error_query
        self._ending = self._conventions.termination.encode()
        self._supported: dict[str, bool] = {}  # by optional query
        self._refusals: dict[str, str] = {}  # by optional command; "" if it was taken
        self._slowest_s = 0.0
        self._standing: set[str] = set()  # entries that come back however often they are read
        self._met = False

    def connect(self, models: str = "", opening: Iterable[str] = ()) -> list[str]:
        """Get in step with an instrument of one of these models; return its queued errors."""
        self.link.open()
        for command in opening:
            self.write(command)
        if self.identity or not self._conventions.identity_query:
            self._skip_to_identity()
        else:
            self._learn_identity(models)
        queued = self.errors()
        if since(2) or not self._met:
            # Nothing was sent in between, so what is queued again is no command's fault.
            self.disregard(lasting := self.errors())
            if faults := [e for e in lasting if _tells_of_state(e) and e not in self._standing]:
                raise InstrumentError(
                    f"it keeps reporting {'; '.join(faults)}, which may spoil readings. Look the "
                    "error up in its manual. If it does no harm, list its code in harmless_errors"
                )
        if not self._met:
            for entry in sorted(self._standing):
                logger.warning("%s keeps reporting %s", self.model or self.identity, entry)
            self._met = True
        return [entry for entry in queued if entry not in self._standing]

    def disregard(self, entries: Iterable[str]) -> None:
        """From now on, blame no command for those entries that are known to be harmless."""
        self._standing.update(filter(_is_harmless, entries))

    def configure(
        self, templates: Iterable[str], values: Mapping[str, Any], optional: Collection[str] = ()
    ) -> None:
        """Send commands one by one, so that a refusal is named and no input buffer overflows."""
        for template in templates:
            command = fill(template, values)
            if template in optional:
                self.link.do_without([command] if self.refusal(command) else [])
            elif errors := self._set_up(command):
                raise InstrumentError(
                    f"sent {command!r}, got {errors}: check that the bench file's values "
                    "are within this instrument's range"
                )

    def write(self, command: str, extra_s: float = 0.0) -> None:
        """Send a command that has no reply, or only an acknowledgement."""
        if not self._conventions.acknowledgement:
            self.link.send(command.encode() + self._ending, extra_s)
        elif self.query(command, extra_s) != self._conventions.acknowledgement:
            raise self.link.fault(f"expected {self._conventions.acknowledgement!r}")

    def refusal(self, command: str) -> str:
        """Send an optional command; give the error with which it has always been refused, or ""."""
        if known := self._refusals.get(command):
            return known
        for _ in range(TRIES_AT_UNKNOWN):
            if not (errors := self._set_up(command)):
                break
        if self._refusals.setdefault(command, errors) != errors:
            raise InstrumentError(f"sent {command!r}, got {errors}")
        return errors

    def query(self, command: str, extra_s: float = 0.0) -> str:
        """Send a command, and give its reply."""
        self.link.send(command.encode() + self._ending, extra_s)
        sent = monotonic()
        reply = self._line()
        self._slowest_s = max(self._slowest_s, monotonic() - sent)
        while reply == self.identity and command != self._conventions.identity_query:
            reply = self._line()  # the answer to an earlier attempt to get in step
        return reply

    def query_if_known(self, command: str) -> str | None:
        """As `query`, but None if this instrument has only ever ignored the command."""
        if command in self._supported:
            return self.query(command) if self._supported[command] else None
        for _ in range(TRIES_AT_UNKNOWN):
            try:
                reply = self.query(command)
            except NoAnswerError:
                self.connect()
            else:
                self._supported[command] = True
                return reply
        self._drop(command)
        return None

    def probe(self, query: str) -> str | None:
        """An idle instrument's reply, or None if it refuses the query or stays silent."""
        spare_s = self.link.settings.timeout_s - PROMPT_S - PROMPT_REPLIES * self._slowest_s
        for _ in range(TRIES_AT_UNKNOWN):
            try:
                reply = self.query(query, -max(spare_s, 0))
            except NoAnswerError:
                self.connect()
                continue
            if self.query(query) != reply:
                raise self.link.fault("the same query got two different replies")
            if not self.check():
                return reply
        return None

    def drop_if_unsupported(self, query: str, reply: str) -> bool:
        """Do without a query if its reply is what this instrument says to any that it lacks."""
        if unsupported := reply == self._reply_to_unknown_query:
            self._drop(query)
        return unsupported

    def perform(self, command: str, extra_s: float = 0.0) -> None:
        """Send a command; if it holds a query, such as *OPC?, wait for the answer 1."""
        if not is_query(command):
            self.write(command, extra_s)
        elif self.query(command, extra_s).lstrip("+") != "1":
            raise self.link.fault("expected 1")

    def number(self, reply: str) -> float:
        """The reply as a number."""
        if not re.fullmatch(NUMBER, reply):
            raise self.link.fault("expected a number")
        return float(reply)

    def check(self, extra_s: float = 0.0) -> list[str]:
        """Prove that the replies so far were in step, and return the queued errors."""
        if self._error_query:
            return self.errors(extra_s)
        if query := self._conventions.identity_query:
            if self.query(query, extra_s) != self.identity:
                raise self.link.fault("the replies are out of step")
        elif self.link.poll(QUIET_S + 1.5 * self._slowest_s).strip():  # only silence can tell
            raise self.link.fault("the instrument sent more replies than were asked for")
        return []

    def errors(self, extra_s: float = 0.0) -> list[str]:
        """Empty the error queue."""
        found: list[str] = []
        while self._error_query:
            entry = self.query(self._error_query, extra_s)
            # A bare 0 could be a reading, so it passes only from a query that is not SCPI's own.
            bare = "" if self._error_query.upper().lstrip(":").startswith("SYST") else "|$"
            if not (code := re.match(rf"([+-]?\d+)\s*(?:,\s*[\"'A-Za-z]{bare})", entry)):
                raise self.link.fault("expected an error code; the replies are out of step")
            if int(code[1]) == 0:
                break
            found.append(entry)
            if int(code[1]) in getattr(self.link.settings, "harmless_errors", ()):
                self._standing.add(entry)
            if len(found) == MAX_QUEUED_ERRORS:
                raise self.link.fault("the error queue never empties")
        return [entry for entry in found if entry not in self._standing]

    @cached_property
    def _reply_to_unknown_query(self) -> str | None:
        try:
            self.query(NO_SUCH_QUERY)  # this reply could be a late one to another query
            return self.query(NO_SUCH_QUERY)
        except NoAnswerError:  # as the standard has it
            self.connect()
            return None

    def _set_up(self, command: str) -> str:
        """Send one command of a set-up, and give the errors that it caused."""
        extra_s = SETUP_TIMEOUTS * self.link.settings.timeout_s
        slow = command.lstrip(":").upper().startswith(SLOW_COMMANDS)
        if is_query(command):
            self.query(command, extra_s)
        else:
            self.write(command, extra_s * slow)
        return "; ".join(self.check(extra_s * slow))

    def _line(self) -> str:
        return self.link.read_line(self._ending[-1:])

    def _learn_identity(self, models: str) -> None:
        """Learn the identity: the same reply twice running is neither a leftover nor garbled."""
        replies: list[str] = []
        while len(replies) < 2 or replies[-1] != replies[-2]:
            if len(replies) == 5:
                raise self.link.fault(
                    "the reply to the identity query keeps changing. If the instrument has no such "
                    'query, set identity_query = ""'
                )
            reply = self.query(self._conventions.identity_query)
            while models and not re.fullmatch(IDENTITY, reply):
                reply = self._line()
            replies.append(reply)
        if models:
            self.model = reply.split(",")[1].strip()
            settings = self.link.settings
            named = settings.model if isinstance(settings, ModelSettings) else None
            if not re.match(re.escape(named) if named else models, self.model, re.IGNORECASE):
                raise self.link.fault(
                    f"this driver does not know the {self.model}. Check `resource` and `driver`; "
                    f'if it takes the same commands, set model = "{self.model}"'
                )
        self.identity = reply

    def _skip_to_identity(self) -> None:
        if self._conventions.identity_query:
            reply = self.query(self._conventions.identity_query)
            while not reply.endswith(self.identity):
                reply = self._line()

    def _drop(self, query: str) -> None:
        self.link.do_without([query])
        self._supported[query] = False


def _tells_of_state(entry: str) -> bool:
    """SCPI keeps these codes for the instrument's own state. An overload is a look's own."""
    code = int(entry.partition(",")[0])
    return (code > 0 or -400 < code <= -300) and "overload" not in entry.lower()


def _is_harmless(entry: str) -> bool:
    """Makers use the same codes for hardware faults, so only the text can tell."""
    return _tells_of_state(entry) and bool(HARMLESS.search(entry) or not since(2))
