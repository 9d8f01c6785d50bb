"""What a recording keeps of the traffic through libiio, which `links.iio` has put into lines."""

import re
from base64 import b64encode
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from ..links.iio import ANSWERED, SEPARATOR
from .traffic import RECEIVED, SENT, Event, masked_reply
from .vocabulary import blank

LEFT_OUT = "samples left out"  # the kind of an event, whose text is their number of bytes
MOST_SAMPLE_BYTES = 2**21  # in a recording: a Phaser's search for its source, and a few readings
MOST_IN_A_CAPTURE = 2**25


class Samples:
    """Keeps a recording's captures for as long as there is room."""

    def __init__(self) -> None:
        self._room = MOST_SAMPLE_BYTES

    def abridge(self, traffic: list[Event]) -> None:
        """Change a call's events in place."""
        for verb, reply in _replies(traffic):
            if verb == "capture" and reply[2].startswith(ANSWERED):
                size = len(reply[2].strip("=\n")) * 3 // 4
                self._room -= size
                if self._room < 0:
                    reply[1:] = LEFT_OUT, str(size)


def restored(kind: str, text: str) -> tuple[str, str]:
    """An event for a replay, with zeros in place of samples that were left out."""
    if kind != LEFT_OUT:
        return kind, text
    return RECEIVED, f"{ANSWERED}{b64encode(bytes(min(int(text), MOST_IN_A_CAPTURE))).decode()}\n"


def mask(calls: list[dict[str, Any]], labels: Mapping[str, str]) -> None:
    """Change the calls in place. Requests are our own words, but for the lab's device `labels`."""
    masked = cache(masked_reply)  # thousands of replies are alike
    for call in calls:
        if call["call"] == "identify" and "result" in call and labels:
            call["result"] = re.sub(
                r"[^\s,]+", lambda word: labels.get(word[0], word[0]), call["result"]
            )
        for event in (event for event in call["traffic"] if event[1] == SENT):
            event[2] = SEPARATOR.join(labels.get(word, word) for word in event[2].split(SEPARATOR))
        for verb, reply in _replies(call["traffic"]):
            mark, text = reply[2][0], reply[2][1:-1]
            if verb == "fact":  # only its shape is needed, and it may be a serial number
                reply[2] = f"{mark}{blank(text)}\n"
            elif mark != ANSWERED or verb not in ("capture", "peek"):
                reply[2] = f"{mark}{masked(text)}\n"


def _replies(traffic: list[Event]) -> Iterator[tuple[str, Event]]:
    """Each reply, with the first word of its request."""
    verb = ""
    for event in traffic:
        if event[1] == SENT:
            verb = event[2].partition(SEPARATOR)[0]
        elif event[1] == RECEIVED:
            yield verb, event
