"""Takes out of a recording what would identify a lab: addresses, serial numbers and passwords.

Each is replaced alike wherever it stands, so that the recording can still be replayed.
"""

import re
from binascii import crc32
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

MASK = "masked"
# A serial number, with enough around it that no reading looks the same.
SERIAL_NUMBERS = (
    re.compile(r"(?m)^[A-Za-z][^,\"\r\n]*(?P<all>,[^,\r\n]*,(?P<serial>[^,\r\n]*),)"),  # *IDN?
    re.compile(r"OK (?P<all>\S+ (?P<serial>\S+)) channels="),  # our own firmware
    re.compile(r"(?P<all>CO ?[23]000/(?P<serial>[^/\r\n]*)/)"),  # innco
)
LONG_NUMBER = re.compile(r"\w*\d{5}\w*")  # in an identity of any other shape
LATE_READING = re.compile(r"(?m)^[+-]?\d+\.\d")  # which may come ahead of an identity
ANYWHERE = {
    r"(?<![\w.])\d{1,3}(?:\.\d{1,3}){3}(?!\.?\w)": "0.0.0.0",
    r"\b[0-9A-Fa-f]{2}(?:[:-][0-9A-Fa-f]{2}){5}\b": "00:00:00:00:00:00",
    r"(?i)(?<=PWD=)[^;\r\n']+": MASK,  # Mini-Circuits' password
    r"(?<= of user ).*(?=, since )": MASK,  # who holds a lock
}
# What says which kind of link it is, and so how the driver behaves.
LINK_START = re.compile(r"(?i)TCPIP\d*::|USB\d*::|GPIB\d*::|RSNRP::|ASRL|COM|\w+://|ip:|")
LINK_END = re.compile(r"(?i)::hislip\d|::\d+::SOCKET|::INSTR")
CHECKED_LINE = re.compile(r"(?m)^(\d+ [ -~]*)\*([0-9A-F]{8})")  # of our own serial protocol


def masked(recording: dict[str, Any]) -> dict[str, Any]:
    """A copy that can be shown to others."""
    serials, places = dict(_serial_numbers(recording)), {str(Path.home()): "~"}
    instruments = {}
    for role, instrument in recording["instruments"].items():
        instruments[role] = instrument | {"table": _masked_table(instrument["table"], places)}

    def on_the_wire(text: str) -> str:
        for serial, mask in serials.items():
            text = text.replace(serial, mask)
        for pattern, mask in ANYWHERE.items():
            text = re.sub(pattern, mask, text)
        return text

    def in_prose(text: str) -> str:
        for place in sorted(places, key=len, reverse=True):
            whole_word = rf"(?<![\w./-]){re.escape(place)}(?![\w-])"
            text = re.sub(whole_word, places[place].replace("\\", r"\\"), text)
        return on_the_wire(text)

    def in_call(call: dict[str, Any]) -> dict[str, Any]:
        traffic = [
            [at, kind, in_prose(text) if kind == "failed" else _resealed(text, on_the_wire)]
            for at, kind, text in call["traffic"]
        ]
        outcome = {key: _each_text(call[key], in_prose) for key in {"result", "error"} & {*call}}
        return call | outcome | {"traffic": traffic}

    return recording | {
        "findings": _each_text(recording.get("findings", []), in_prose),
        "instruments": _each_text(instruments, on_the_wire),
        "calls": [in_call(call) for call in recording["calls"]],
    }


def _masked_table(table: dict[str, Any], places: dict[str, str]) -> dict[str, Any]:
    """Also adds to `places` each private text that may turn up in a message."""
    table = dict(table)
    if resource := table.get("resource"):
        start, end = LINK_START.findall(resource)[0], "".join(LINK_END.findall(resource))
        table["resource"] = places[resource] = f"{start}{MASK}{end}"
        # Libraries quote the host, the port's path or the serial number alone.
        parts = re.split(r"::|,|(?<!:):(?=\d+$)", resource.removeprefix(start))
        private = (
            part
            for part in parts
            if not re.fullmatch(r"(?i)\d{0,5}|INSTR|SOCKET|(hislip|inst)\d", part)
        )
        places |= {part: MASK for part in private if part != resource}
    for key in {"serial_number", "working_root", "position_file"} & table.keys():
        if len(table[key]) > 1:
            places[table[key]] = table[key] = MASK
    if "options" in table:  # of a lab's own driver, which may hold anything
        texts = (value for value in table["options"].values() if isinstance(value, str) and value)
        places |= dict.fromkeys(texts, MASK)
        table["options"] = dict.fromkeys(table["options"], MASK)
    return table


def _serial_numbers(recording: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Texts that hold a serial number, each with its masked form."""
    for call in recording["calls"]:
        query = recording["instruments"][call["role"]]["table"].get("identity_query") or "*IDN?"
        identities = [str(call.get("result", ""))] if call["call"] == "identify" else []
        replies: list[str] = []
        asked = ""
        for _, kind, text in call["traffic"]:
            if kind == "sent":
                asked = text.strip()
            elif kind == "received":
                (identities if asked == query else replies).append(text)
        for text in identities + replies:
            for found in (each for shape in SERIAL_NUMBERS for each in shape.finditer(text)):
                start, end = (at - found.start("all") for at in found.span("serial"))
                whole, serial = found["all"], found["serial"].strip()
                yield whole, whole[:start] + _blank(whole[start:end]) + whole[end:]
                if LONG_NUMBER.search(serial) and not serial.isdigit():  # as in a garbled reply
                    yield serial, _blank(serial)
        for text in identities:
            if not (SERIAL_NUMBERS[0].search(text) or LATE_READING.search(text)):
                yield from ((word, _blank(word)) for word in LONG_NUMBER.findall(text))


def _blank(text: str) -> str:
    return re.sub(r"[^\W_]", "0", text)


def _resealed(text: str, mask: Callable[[str], str]) -> str:
    """Mask traffic, and give a new checksum to each line whose checksum was right."""

    def reseal(line: re.Match[str]) -> str:
        if int(line[2], 16) != crc32(line[1].encode()):
            return line[0]
        return f"{(body := mask(line[1]))}*{crc32(body.encode()):08X}"

    return mask(CHECKED_LINE.sub(reseal, text))


def _each_text(value: Any, mask: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _each_text(item, mask) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_each_text(item, mask) for item in value]
    return mask(value) if isinstance(value, str) else value
