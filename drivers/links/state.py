"""An instrument's settings as the last user left them, and as they must be for a run."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from ..errors import InstrumentError
from ..logs import get_logger
from .link import LinkDriver
from .revision import since
from .scpi import NUMBER, Scpi
from .templates import is_query, split_commands

logger = get_logger(__name__)

AGREEMENT = 1e-5  # relative: a reply with six digits passes, and a clamped setting does not
LEVEL_STEP_DB = 0.05  # the coarsest step in which these instruments set a level
SAME_BANDWIDTH = 0.01  # relative: one that is nearer than this to what was asked is not reported
NO_SUCH_FEATURE = r"-1\d\d\b|-241\b"  # a command that cannot be parsed; missing hardware
SYNONYMS = {"OFF": "0", "ON": "1", "FIX": "CW", "FIXED": "CW"}
ACTIONS = r"\*|:?(CONF|CAL\b|CALI|SYST|MMEM|MEM|MEAS)"  # as queries, these may do more than tell
# The driver itself switches and tunes these, and a bench file's `setup` may spell them otherwise.
DRIVEN = r"OUTP\w*(:STAT\w*)? |FREQ\w*:(STAR|STOP|CENT|SPAN)|SWE\w*:(POIN|TIME |MODE)"


class Verbatim(str):
    """A reply that the instrument itself once gave, and must give again letter for letter."""


class State:
    """Sets and reads back. A command is "HEADER value", and "HEADER?" gives the value.

    What the instrument lacks is reported and passed over, but for the `essential` queries.
    """

    def __init__(
        self,
        scpi: Scpi,
        essential: Iterable[str] = (),
        agreement: float = AGREEMENT,
        joins: bool | None = False,
    ) -> None:
        self._scpi, self._agreement = scpi, agreement
        self._proven = set(essential)  # and the queries that have ever answered as expected
        self._lacking: set[str] = set()  # the queries of the settings that it does not have
        self._suspended: dict[str, str] = {}  # what each header held when it was first seen
        self._joins = joins  # whether it answers several queries in one line; None is "try"
        self._held: dict[str, str] = {}  # by query

    def clear(self, commands: Iterable[str]) -> None:
        """Undo what may have been left on. A refusal passes if there is nothing to undo."""
        lacking = []
        for command in commands:
            if re.match(NO_SUCH_FEATURE, self._scpi.refusal(command)):
                lacking.append(command)
            else:
                self.expect(read_backs([command]))
        self._lacking.update(read_backs(lacking))
        self._scpi.link.do_without(lacking)

    def suspend(self, commands: Iterable[str]) -> None:
        """As `clear`, for settings that `restore` puts back."""
        for command in commands:
            header = command.partition(" ")[0]
            if header not in self._suspended:
                found = self._scpi.query_if_known(f"{header}?") or ""
                if self._scpi.check():
                    raise self._scpi.link.fault("the instrument reports an error")
                self._suspended[header] = found if re.fullmatch(r"[\w.+-]+", found) else ""
            if self._suspended[header]:
                self.clear([command])

    def restore(self) -> None:
        """Put the suspended settings back, or say that they could not be."""
        while self._suspended:
            header, found = self._suspended.popitem()
            try:
                if found:
                    self._scpi.link.open()
                    self._scpi.write(f"{header} {found}")
            except InstrumentError:
                logger.warning("%s could not be set back to %s; do it by hand", header, found)

    def hold(
        self,
        commands: Iterable[str] = (),
        queries: Iterable[str] = (),
        setup: Sequence[str] = (),
        replies: Mapping[str, str] = {},
    ) -> None:
        """Note the settings that readings depend on, as the first whole set-up left them.

        They are those of the driver's `commands` and the bench file's `setup`, which have been
        sent, and of any `queries` that the instrument knows. `replies` show that it is whole.
        Models round values and spell them in their own ways, so their own words are kept.
        """
        if self._held or not since(2):
            return
        ours = {_query(each): each for each in _settings(commands)}
        theirs = [_query(each) for each in _settings(setup) if not re.search(DRIVEN, each, re.I)]
        # What `setup` makes automatic may follow the signal.
        automatic = re.findall(r"\b(\w{3})\w*:AUTO +(?:ON|1)\b", " ".join(setup).upper())
        held = self._tell(
            query
            for query in dict.fromkeys([*ours, *queries, *theirs])
            if query not in self._lacking and query.rpartition(":")[2][:3] not in automatic
        )
        for query, command in ours.items():
            if setup or not (reply := held.get(query)):
                continue
            if not self._says(reply, command.partition(" ")[2]):
                self._scpi.refusal(command)  # its own way of putting it, or a change since?
                held[query] = self._scpi.probe(query)
                if held[query] not in (reply, None):
                    raise self._scpi.link.fault("the setting changed during the set-up")
        asked_for = [*ours, *getattr(self._scpi.link.settings, "setting_queries", ())]
        self._scpi.link.do_without(q for q in asked_for if held.get(q, "") is None)
        self.expect(replies)
        self._held = {query: Verbatim(reply) for query, reply in held.items() if reply is not None}
        self._proven.update(self._held)

    def verify(self, replies: Mapping[str, str] = {}) -> None:
        """Raise unless the held settings are unchanged, and other queries give these replies."""
        self.expect_together({**replies, **self._held})

    def expect(self, replies: Mapping[str, str]) -> None:
        """Raise unless each query gives its reply."""
        for query, wanted in replies.items():
            if (reply := self._ask(query)) is None:
                continue
            if self._says(reply, wanted):
                self._proven.add(query)
                continue
            error = self._scpi.link.fault(
                f"expected {wanted}. Either the instrument cannot take that value, or the setting "
                "has been changed"
            )
            if not self._is_unknown(query, reply):
                raise error

    def expect_together(self, replies: Mapping[str, str]) -> None:
        """As `expect`, but in one exchange if the instrument allows that."""
        known, doubted = [query for query in replies if query in self._proven], dict(replies)
        if known and self._joins is not False:
            self._joins = bool(self._joins)  # if the first try fails, it is the last
            said = self._scpi.query(_joined(known)).split(";")
            if len(said) != len(known):
                raise self._scpi.link.fault(f"expected {len(known)} values")
            self._joins = True
            for query, reply in zip(known, said, strict=True):
                if self._says(reply, replies[query]):
                    del doubted[query]
        self.expect(doubted)

    def changed(self, commands: Iterable[str]) -> list[str]:
        """The headers of those commands whose settings no longer hold."""
        return [
            query.removesuffix("?")
            for query, wanted in read_backs(commands).items()
            if (reply := self.confirmed(query)) is not None and not self._says(reply, wanted)
        ]

    def confirmed(self, query: str) -> str | None:
        """A reply that came twice and in step, so that a refusal to go on cannot rest on noise."""
        reply = self._ask(query)
        if reply != self._ask(query):
            raise self._scpi.link.fault("the same query got two different replies")
        self._scpi.check()
        return reply

    def number(self, query: str) -> float | None:
        """A setting's value; None if the instrument cannot be asked for it."""
        reply = self._ask(query)
        return None if reply is None else self._scpi.number(reply)

    def bandwidth_hz(self, query: str, key: str, asked_hz: float) -> float:
        """The bandwidth in force, with a warning if it was moved to one of the model's steps."""
        taken_hz = self.number(query) or asked_hz
        if not math.isclose(asked_hz, taken_hz, rel_tol=SAME_BANDWIDTH):
            logger.warning("the %s took %s = %g as %g", self._scpi.model, key, asked_hz, taken_hz)
        return taken_hz

    def any_bit_set(self, query: str, bits: int) -> bool:
        """Whether a status register has one of these bits set; False if there is none."""
        if (reply := self._scpi.query_if_known(query)) is None:
            return False
        is_number = re.fullmatch(r"\+?\d+", reply)
        if is_number and not int(reply) & bits:
            self._proven.add(query)
            return False
        error = self._scpi.link.fault("expected a status register")
        if self._is_unknown(query, reply):
            return False
        if not is_number:
            raise error
        return True

    def _tell(self, queries: Iterable[str]) -> dict[str, str | None]:
        """Each reply, or None for a query that it lacks. This also shows whether it joins them."""
        if together := self._tell_together(wanted := list(queries)):
            return dict(together)
        replies = {query: self._scpi.probe(query) for query in wanted}
        self._tell_together([query for query, reply in replies.items() if reply is not None])
        return replies

    def _tell_together(self, queries: list[str]) -> dict[str, str]:
        if len(queries) < 2:
            return {}
        said = []
        with suppress(InstrumentError):
            said = (self._scpi.probe(_joined(queries)) or "").split(";")
        self._joins = len(said) == len(queries)
        if not self._joins:
            self._scpi.connect()  # it may have answered them on lines of their own
        return dict(zip(queries, map(str.strip, said), strict=True)) if self._joins else {}

    def _ask(self, query: str) -> str | None:
        if query in self._proven:
            return self._scpi.query(query)
        return None if query in self._lacking else self._scpi.query_if_known(query)

    def _is_unknown(self, query: str, reply: str) -> bool:
        return query not in self._proven and self._scpi.drop_if_unsupported(query, reply)

    def _says(self, reply: str, wanted: str) -> bool:
        """A number is a list's first item. A word may be any, as in a catalogue of traces."""
        if isinstance(wanted, Verbatim):
            return reply.strip() == wanted
        said, meant = _items(reply), _items(wanted)[0]
        if not re.fullmatch(NUMBER, meant):
            return any(item.startswith(meant) for item in said)
        return bool(re.fullmatch(NUMBER, said[0])) and math.isclose(
            float(said[0]), float(meant), rel_tol=self._agreement, abs_tol=LEVEL_STEP_DB
        )


def read_backs(commands: Iterable[str]) -> dict[str, str]:
    """The query of each "HEADER value", and the reply that is due."""
    return {_query(command): command.partition(" ")[2] for command in commands}


def _settings(lines: Iterable[str]) -> list[str]:
    """The commands that give a setting a value. Only a line's first is sure to have a full path."""
    commands = (each for line in lines for each in split_commands(line)[:1])
    return [c for c in commands if " " in c and not is_query(c) and not re.match(ACTIONS, c, re.I)]


def _query(command: str) -> str:
    return f"{command.partition(' ')[0]}?"


def _joined(queries: Iterable[str]) -> str:
    first, *others = queries
    return ";:".join([first, *(query.removeprefix(":") for query in others)])


def _items(text: str) -> list[str]:
    words = (item.strip("\"' ") for item in text.upper().split(","))
    return [SYNONYMS.get(word, word) for word in words]


class ScpiDriver(LinkDriver):
    """What every driver that talks through `Scpi` does alike."""

    def __init__(self, scpi: Scpi) -> None:
        self.scpi, self._link = scpi, scpi.link

    def identify(self) -> str:
        """The reply to its identity query."""
        return self.scpi.identity or f"{self._link.settings.driver} without an identity"

    def errors(self) -> list[str]:
        """Empty the error queue."""
        return self.scpi.errors()
