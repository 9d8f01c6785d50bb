"""Keeps of a recording only what is known to be harmless, so that it can be shown to others."""

import getpass
import re
import socket
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from typing import Any, Literal, get_args, get_origin

from ..hardware import ROLES
from ..links.iio import IioSettings
from ..links.link import LinkSettings
from . import iio
from .commands import COMMAND_KEYS, masked_command
from .traffic import FAILED, MODEL, Wire, masked_identity, masked_reply
from .vocabulary import ADDRESS, MASK, QUANTITY, WORD, vocabulary

# What says which kind of link it is, and so how the driver behaves.
LINK_START = re.compile(
    r"(?i)(?:TCPIP|USB|GPIB)\d?::|RSNRP::|ASRL|COM(?=\d)|(?:socket|rfc2217)://|ip:|usb:|local:|serial:|"
)
LINK_END = re.compile(r"(?i)::hislip\d|::\d{1,5}::SOCKET|::INSTR")
MEASURING = (
    "read_watts",
    "read_iq",
    "read_s21",
    "position",
    "moving",
    "limits",
)  # calls that give numbers
SHORT_NAME = re.compile(r"[A-Z]{0,2}\d{1,2}[A-Z]?")  # of a controller's axis
SHORTEST_SECRET = 3  # characters; masking shorter texts wherever they stand would only garble


def masked(recording: dict[str, Any]) -> dict[str, Any]:
    """A copy without the lab's addresses, names, serial numbers or passwords."""
    recording, shown = deepcopy(recording), dict.fromkeys(_own_names(), MASK)
    for role, instrument in recording["instruments"].items():
        table, kind = instrument["table"], ROLES[role].drivers[instrument["table"]["driver"]]
        built_in = table["driver"] in ROLES[role].drivers.built_in
        instrument["table"] = {key: _value(kind, key, value) for key, value in table.items()}
        shown |= _replaced(table, instrument["table"])
        calls = [call for call in recording["calls"] if call["role"] == role]
        wire = Wire(table if built_in else None, calls)
        if built_in and issubclass(kind, IioSettings):
            labels = zip(
                table.get("chip_ids", ()), instrument["table"].get("chip_ids", ()), strict=True
            )
            iio.mask(calls, dict(labels))
        else:
            wire.mask()
        for call in (call for call in calls if "result" in call):
            if call["call"] == "identify":
                identity = str(call["result"])
                call["result"] = shown[identity] = masked_identity(identity, wire.accepted)
            elif (built_in and issubclass(kind, LinkSettings)) or call["call"] in MEASURING:
                call["result"] = _each_text(call["result"], masked_reply)
            elif call["result"] not in (None, [], "overload"):
                call["result"] = MASK
    prose = _Prose({text: mask for text, mask in shown.items() if len(text) >= SHORTEST_SECRET})
    for call in recording["calls"]:
        if "error" in call:
            call["error"] = _each_text(call["error"], prose)
        for event in call["traffic"]:
            event[2] = prose(event[2]) if event[1] == FAILED else event[2]
    return recording | {"findings": _each_text(recording.get("findings", []), prose)}


def _replaced(table: dict[str, Any], shown: dict[str, Any]) -> dict[str, str]:
    """The texts of a table that a message may quote, and what is shown in their place."""
    hidden = [table[key] for key in table if table[key] != shown[key]]
    replaced = dict.fromkeys(_leaves(hidden), MASK)
    if resource := str(table.get("resource") or ""):  # libraries quote the host or the path alone
        parts = re.split(r"[:,]+", LINK_END.sub("", LINK_START.sub("", resource, count=1)))
        replaced |= dict.fromkeys(parts, MASK) | {resource: shown["resource"]}
    return replaced


def _value(kind: Any, key: str, value: Any) -> Any:
    """A key's value if it is a number or one of the key's choices, or else what can be shown."""
    annotation = kind.model_fields[key].annotation
    if key == "driver" or (get_origin(annotation) is Literal and value in get_args(annotation)):
        return value
    ours = (each for each in kind.__mro__ if each.__module__.startswith("beambench."))
    if not any(key in getattr(each, "model_fields", ()) for each in ours):
        return value if isinstance(value, bool | None) else MASK  # a number may be a serial number
    if key in COMMAND_KEYS:
        return _each_text(value, masked_command)
    if key == "chip_ids":  # they must still differ
        return [f"chip{number}" for number in range(len(value))]
    if key == "options":
        return {}
    return _each_text(value, lambda text: _text(key, text))


def _text(key: str, text: str) -> str:
    if key == "resource":
        return f"{LINK_START.findall(text)[0]}{MASK}{''.join(LINK_END.findall(text))}"
    if key == "model":
        return str(re.findall(MODEL, text)[0] or MASK)
    if key == "acknowledgement":
        return masked_reply(text)
    if key.endswith("_device") and SHORT_NAME.fullmatch(text):
        return text
    return text if text in ("", "@py", "@ivi") else MASK


class _Prose:
    """Masks messages, which may quote a reply, a path, a library or a lab's own driver."""

    def __init__(self, shown: dict[str, str]) -> None:
        self._shown = shown  # texts of the lab's, which might pass for ours, and their masks
        texts = "|".join(map(re.escape, sorted(shown, key=len, reverse=True))) or "(?!)"
        self._texts = re.compile(rf"(?<!\w)({texts})(?!\w)")

    def __call__(self, text: str) -> str:
        parts = self._texts.split(text)
        parts[::2] = map(_own_words, parts[::2])
        parts[1::2] = (self._shown[part] for part in parts[1::2])
        return re.sub(rf"{MASK}(?: {MASK})+", MASK, "".join(parts))


def _own_words(text: str) -> str:
    """A quantity stays only beside one of our words, and not amid those of others."""
    text = ADDRESS.sub(MASK, text)
    words = WORD.findall(text)
    known = vocabulary().knows(words)
    quantity = [bool(QUANTITY.fullmatch(word)) for word in words]
    foreign = [False, *(not (k or q) for k, q in zip(known, quantity, strict=True)), False]
    shown = iter(
        word if known[k] or (quantity[k] and not (foreign[k] or foreign[k + 2])) else MASK
        for k, word in enumerate(words)
    )
    return WORD.sub(lambda _: next(shown), text)


def _own_names() -> Iterator[str]:
    yield socket.gethostname()
    with suppress(OSError, KeyError, ImportError):  # an account may have no name
        yield getpass.getuser()


def _leaves(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)
    else:
        yield str(value)


def _each_text(value: Any, mask: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _each_text(item, mask) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_each_text(item, mask) for item in value]
    return mask(value) if isinstance(value, str) else value
