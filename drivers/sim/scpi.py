"""The behaviour that IEEE 488.2 and SCPI give every instrument: syntax, settings, error queue."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from random import Random
from typing import Any, ClassVar, NamedTuple

from ..links.templates import split_commands
from .device import Device

QUEUE_LENGTH = 20
PREFIXES = {"G": 1e9, "MA": 1e6, "K": 1e3, "": 1, "M": 1e-3, "U": 1e-6, "N": 1e-9}
QUANTITY = re.compile(r"([+-]?[\d.]+(?:E[+-]?\d+)?)\s*(?:DBM?|V|(MA|[GKMUN]?)(?:HZ|S))?")
SWITCH = {"ON": True, "1": True, "OFF": False, "0": False}

Action = Callable[[str], str | None]


class RefusalError(Exception):
    """Goes into the error queue as (code, text), and the command gets no reply."""


class Knob(NamedTuple):
    """A setting. Its header is written as in the manuals: [:OPTional]:SHORTlong|ALTernative."""

    header: str
    reset: bool | float | str
    allowed: Any = None  # a number's (lowest, highest), or a word's choices in one string
    untidy: tuple[float, ...] = ()  # numbers that a last user may have left; any word may be left
    kept: bool = False  # whether it outlasts *RST and a restart


@cache
def _pattern(notation: str) -> re.Pattern[str]:
    def spellings(words: re.Match[str]) -> str:
        forms = (re.sub("[a-z]+", r"(?:\g<0>)?", word) for word in words[0].split("|"))
        return f"(?:{'|'.join(forms)})1?"

    pattern = re.sub(r"[\w|]+", spellings, notation.replace("?", "\0")).replace("*", r"\*")
    return re.compile(pattern.replace("[", "(?:").replace("]", ")?").replace("\0", r"\?"), re.I)


def spells(notation: str, text: str) -> bool:
    """Whether the text is one of the spellings that a manual's notation allows."""
    return bool(_pattern(notation).fullmatch(text))


def _parse(knob: Knob, argument: str) -> bool | float | str:
    argument = argument.strip("\"' ").upper()
    if isinstance(knob.reset, bool):
        if argument in SWITCH:
            return SWITCH[argument]
    elif isinstance(knob.reset, str):
        for choice in knob.allowed.split():
            if spells(choice, argument.replace(" ", "")):
                return re.sub("[a-z]+", "", choice)
    elif quantity := QUANTITY.fullmatch(argument.replace("MHZ", "MAHZ")):
        value = float(quantity[1]) * PREFIXES[quantity[2] or ""]
        if not knob.allowed[0] <= value <= knob.allowed[1]:
            raise RefusalError(-222, "Data out of range")
        return value
    raise RefusalError(-224, "Illegal parameter value")


class ScpiDevice(Device):
    """An instrument made of knobs, and of actions for the commands that do more."""

    identity: str
    knobs: ClassVar[Mapping[str, Knob]] = {}
    options = '""'
    signed = "+"  # Keysight's numbers carry a sign; R&S's and Rigol's do not
    untidy_conditions: tuple[tuple[int, str], ...] = ()  # that it may be found in

    def __init__(self) -> None:
        self.state: dict[str, Any] = {}
        self.errors: list[tuple[int, str]] = []
        self.conditions: list[tuple[int, str]] = []  # queued again whenever the queue runs empty
        self._actions = {
            "*IDN?": lambda _: self.identity,
            "*RST": lambda _: self.reset(),
            "*CLS": lambda _: self.errors.clear(),
            "*OPC?": lambda _: "1",
            "*WAI": lambda _: None,
            "*OPT?": lambda _: self.options,
            ":ABORt": lambda _: None,
            ":SYSTem:ERRor[:NEXT]?": self._pop_error,
            **self.actions(),
        }
        self._known: dict[str, Action] = {}
        self.restart()

    def pose_as(self, model: str | None, setup: Iterable[str]) -> None:
        """Be the bench file's model, and take its own set-up commands on trust."""
        if model:
            maker, _, rest = self.identity.split(",", 2)
            self.identity = f"{maker},{model},{rest}"
        for command in (part for line in setup for part in split_commands(line)):
            header = command.split()[0]
            header = header if header.startswith((":", "*")) else f":{header}"
            try:
                self._action(header)
            except RefusalError:
                self._known[header] = (lambda _: "1") if "?" in header else (lambda _: None)

    def actions(self) -> dict[str, Action]:
        """The commands that do more than store a setting."""
        return {}

    def changed(self, name: str) -> None:
        """A setting has just been written."""

    def reset(self) -> None:
        """As *RST does."""
        self.state = {
            name: self.state.get(name, knob.reset) if knob.kept else knob.reset
            for name, knob in self.knobs.items()
        }
        self.changed("")

    def restart(self) -> None:
        self.errors.clear()
        self.reset()

    def make_untidy(self, random: Random) -> None:
        for name, knob in self.knobs.items():
            if isinstance(knob.reset, bool):
                self.state[name] = random.random() < 0.5
            elif isinstance(knob.reset, str):
                self.state[name] = re.sub("[a-z]+", "", random.choice(knob.allowed.split()))
            elif knob.untidy:
                self.state[name] = random.choice(knob.untidy)
        self.changed("")
        self.conditions = [each for each in self.untidy_conditions if random.random() < 0.5]
        self.errors = [(-113, "Undefined header")] * random.randrange(3) + self.conditions

    def reply_discarded(self) -> None:
        self.complain(-410, "Query INTERRUPTED")

    def complain(self, code: int, text: str) -> None:
        """Queue an error."""
        full = len(self.errors) >= QUEUE_LENGTH
        self.errors[QUEUE_LENGTH - 1 :] = [(-350, "Queue overflow") if full else (code, text)]

    def number(self, value: float) -> str:
        """A number as this instrument writes it."""
        return f"{value:+.11E}" if self.signed else f"{value:.12g}"

    def answer(self, line: bytes) -> bytes:
        replies, path = [], ":"
        try:
            for command in split_commands(line.decode("latin-1")):
                if not command.isascii():
                    raise RefusalError(-101, "Invalid character")
                header, _, argument = command.partition(" ")
                if not header.startswith("*"):
                    # After a semicolon the path carries over, unless a colon returns to the root.
                    header = header if header.startswith(":") else path + header
                    path = header[: header.rindex(":") + 1]
                if (reply := self._action(header)(argument.strip())) is not None:
                    replies.append(reply)
        except RefusalError as refusal:
            self.complain(*refusal.args)
        except ValueError:
            self.complain(-104, "Data type error")
        return f"{';'.join(replies)}\n".encode("latin-1") if replies else b""

    def _action(self, header: str) -> Action:
        if header not in self._known:
            self._known[header] = self._find(header)
        return self._known[header]

    def _find(self, header: str) -> Action:
        for notation, action in self._actions.items():
            if spells(notation, header):
                return action
        for name, knob in self.knobs.items():
            if spells(knob.header + "?", header):
                return lambda _: self._recall(name)
            if spells(knob.header, header):
                return lambda argument: self.store(name, argument)
        raise RefusalError(-113, "Undefined header")

    def store(self, name: str, argument: str) -> None:
        """Write a setting."""
        self.state[name] = _parse(self.knobs[name], argument)
        self.changed(name)

    def _recall(self, name: str) -> str:
        value = self.state[name]
        if isinstance(value, bool) or isinstance(self.knobs[name].reset, int):
            return str(int(value))
        return value if isinstance(value, str) else self.number(value)

    def _pop_error(self, _: str) -> str:
        code, text = self.errors.pop(0) if self.errors else (0, "No error")
        if not code:
            self.errors += self.conditions
        return f'{code:{self.signed}d},"{text}"'
