"""Masks the bytes that passed to and from one instrument, so that its driver can replay them."""

import re
from binascii import crc32
from collections import Counter
from collections.abc import Iterator
from itertools import compress
from typing import Any, NamedTuple

from ..arrays.opensource_ris import PATTERN
from ..links.scpi import NUMBER
from ..links.templates import is_query, split_commands
from .commands import COMMAND_KEYS, masked_command, masked_line
from .vocabulary import ADDRESS, QUANTITY, WORD, blank, vocabulary

SENT, RECEIVED, SILENCE, OPENED, FAILED = "sent", "received", "silence", "opened", "failed"
ENDINGS = "\r\n\0"
IDENTITY_QUERY = re.compile(r".*\*IDN\?|version|info|\$I|\+?_|")  # the last is for a greeting
MAKER = (
    r"Keysight|Agilent|Hewlett.Packard|Rohde.Schwarz|Siglent|Rigol|\bCMT\b|Copper Mountain|"
    r"EMCO|ETS.Lindgren|Maturo|innco|Mini.Circuits|Anritsu|Tektronix"
)
PRODUCT = r"tinySA4?|NanoVNA(-H ?4?)?|EMControl|EMCenter|\bNCD\b|CO ?[23]000|(?<=EMCO,)\s*2090"
MODEL = r" ?[A-Za-z-]{0,8}\d{0,5}[A-Za-z]{0,2}"
FIRMWARE = r" ?\d\d?(?:[.-]\d+)+(?: ?SP\d)?"  # in the last field of a known maker's identity
VERSION = r"(?<![\d.])(\b[A-Z]\.?)?\d\d?(\.\d\d?){1,2}(?![\d.]*\d)|(?<=VER:)\d\.\d[a-z]"
VERDICT = r"(RPRT -?|error:|ALARM:)\d\d?\b"
HARMLESS_IN_IDENTITY = re.compile(f"(?i){MAKER}|Technologies|{PRODUCT}|{VERSION}|{VERDICT}")
REPLY = re.compile(rf"ch> |(?:\"[^\"{ENDINGS}]*\"|[^;{ENDINGS}])+")  # a line may hold several
READING = re.compile(rf"(#\d+)?( *(?=[^,]*\.){NUMBER} *(,|$))+|[+-]?\d\d?")
ERROR_ENTRY = re.compile(r"([+-]?\d{1,5}\s*,\s*)([\"'].*)")
# Of our own serial protocol: its number, its text, what a board can do, and its checksum.
CHECKED_LINE = re.compile(r"(\d+ )([ -~]*?)((?: channels=\d+(?: [a-z]+=\d+){3})?)\*([0-9A-F]{8})")
TEXT_AMID_BINARY = re.compile(r"[ -~\r\n]{20,}")  # longer than any frame's data

Event = list[Any]  # its time, its kind and its text


def masked_identity(text: str, accepted: bool = False) -> str:
    """Its maker, model and version, if they can be told. `accepted`: a driver knew the model."""
    kept = [found.span() for found in HARMLESS_IN_IDENTITY.finditer(text)]
    kept += [word.span() for word in _our_words(text) if not re.search(r"\d", word[0])]
    if fields := re.fullmatch(rf"([^,]*),({MODEL})[^,]*,([^,]*),({FIRMWARE}$)?.*", text):
        kept = [span for span in kept if not fields.start(3) <= span[0] < fields.end(3)]
        known_maker = bool(re.search(MAKER, fields[1], re.IGNORECASE))
        kept += [fields.span(2)] * (accepted or known_maker)
        kept += [fields.span(4)] * bool(known_maker and fields[4])
    return _blank_but(text, kept)


def masked_reply(text: str) -> str:
    """Numbers alone are data. Among words, only ours and small quantities stay."""
    if entry := ERROR_ENTRY.fullmatch(text):  # its text may repeat a refused password
        return entry[1] + _blank_but(entry[2], [word.span() for word in _our_words(entry[2])])
    words = list(WORD.finditer(text := ADDRESS.sub(lambda found: blank(found[0]), text)))
    if not all(re.fullmatch(NUMBER, word[0]) for word in words):
        words = [word for word in words if QUANTITY.fullmatch(word[0])] + _our_words(text)
    return _blank_but(text, [word.span() for word in words])


class Reply(NamedTuple):
    """A piece of all that one connection received."""

    found: re.Match[str]
    sent: str  # the last line before it
    private: bool  # whether it may be a serial number, or the value of a secret setting


class Wire:
    """The traffic of one instrument. Replies keep their lengths, and so their pieces.

    A plug-in has no `table`. Nothing is known of its protocol, so all of it counts as private.
    """

    def __init__(self, table: dict[str, Any] | None, calls: list[dict[str, Any]]) -> None:
        self._unknown, table = table is None, table or {"driver": "python"}
        self._events: list[Event] = [event for call in calls for event in call["traffic"]]
        self._binary = table["driver"] == "adar1000"
        # A surface that restarts gives its serial number unasked.
        self._all_private = self._binary or self._unknown or table["driver"] == "opensource_ris"
        connected = any(call["call"] == "identify" for call in calls)
        self.accepted = connected and table["driver"] not in ("scpi", "serial_adc", "python")
        typed = {key: _listed(table.get(key)) for key in COMMAND_KEYS}
        setup = [part for line in typed["setup"] for part in split_commands(line)]
        headers = [f"{command.split()[0]}?" for command in setup]  # these read it back
        self._templates = [*(line for lines in typed.values() for line in lines), *headers]
        others = (*setup, *headers, *typed["setting_queries"])
        unknown = (query for query in others if masked_command(query) != query)
        self._private = {query.lstrip(":") for query in (*typed["identity_query"], *unknown)}

    def mask(self) -> None:
        """Change the events in place."""
        connections: list[list[Event]] = [[]]
        for event in self._events:
            connections += [[]] * (event[1] == OPENED)
            connections[-1].append(event)
        replies = [list(self._replies(events)) for events in connections]
        # An identity is asked for twice, and may come late as the reply to something else.
        told = Counter(reply.found[0] for each in replies for reply in each if reply.private)
        identities = [text for text, times in told.items() if times > 1 and len(text) > 2]
        for events, own in zip(connections, replies, strict=True):
            received = [event for event in events if event[1] == RECEIVED]
            stream, start = list("".join(event[2] for event in received)), 0
            for reply in own:
                stream[slice(*reply.found.span())] = self._masked_reply(reply, identities)
            for event in received:
                event[2] = "".join(stream[start : (start := start + len(event[2]))])
        for event in self._events:
            if event[1] == SENT and (line := event[2].rstrip(ENDINGS)):
                event[2] = self._masked_line(line) + event[2][len(line) :]

    def _replies(self, events: list[Event]) -> Iterator[Reply]:
        stream, sent, asked = "", "", []
        for _, kind, text in events:
            if kind == SENT:
                sent = text.strip(ENDINGS) or sent
            elif kind == RECEIVED:
                stream += text
                asked += [sent] * len(text)
        for found in (TEXT_AMID_BINARY if self._binary else REPLY).finditer(stream):
            first, sent = asked[found.start()], asked[found.end() - 1]
            queries = [*filter(is_query, split_commands(sent))] or [sent]
            place = stream.count(";", stream.rfind("\n", 0, found.start()) + 1, found.start())
            queries = [queries[min(place, len(queries) - 1)], *[first] * (first != sent)]
            private = self._all_private or any(map(self._is_private, queries))
            harmless = READING.fullmatch(found[0]) or ERROR_ENTRY.fullmatch(found[0])
            yield Reply(found, sent, private and not harmless)

    def _is_private(self, query: str) -> bool:
        return bool(IDENTITY_QUERY.fullmatch(query)) or query.lstrip(":") in self._private

    def _masked_reply(self, reply: Reply, identities: list[str]) -> str:
        if (text := reply.found[0]) == reply.sent and self._masked_line(text) == text:  # an echo
            return text
        if re.fullmatch(PATTERN, text):  # of a surface's cells
            return text
        if line := CHECKED_LINE.fullmatch(text):
            number, body, abilities, checksum = line.groups()
            spoilt = int(checksum, 16) != crc32(f"{number}{body}{abilities}".encode())
            text = number + (masked_identity if abilities else masked_reply)(body) + abilities
            return f"{text}*{crc32(text.encode()) ^ spoilt:08X}"
        for identity in filter(text.endswith, identities):
            return blank(text.removesuffix(identity)) + masked_identity(identity, self.accepted)
        return masked_identity(text) if reply.private else masked_reply(text)

    def _masked_line(self, line: str) -> str:
        """Queries that were joined have lost or gained their own first colon."""
        if self._unknown:
            return masked_command(line)
        if (masked := masked_line(line, self._templates)) != line or "?;:" not in line:
            return masked
        bare = [template.removeprefix(":") for template in self._templates]
        return ";:".join(masked_line(q, [*self._templates, *bare]) for q in line.split(";:"))


def _our_words(text: str) -> list[re.Match[str]]:
    words = list(WORD.finditer(text))
    return list(compress(words, vocabulary().knows([word[0] for word in words])))


def _blank_but(text: str, spans: list[tuple[int, int]]) -> str:
    shown = list(blank(text))
    for start, end in spans:
        shown[start:end] = text[start:end]
    return "".join(shown)


def _listed(value: str | list[str] | None) -> list[str]:
    return [line for line in ([value] if isinstance(value, str) else value or []) if line]
