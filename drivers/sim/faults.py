"""Seeded mishaps on the wire."""

import random
import re
from collections import Counter
from collections.abc import Sequence

KINDS = (
    "late",  # the reply comes after the timeout
    "split",  # it comes in two pieces
    "stalled",  # the second piece comes after the timeout
    "garbled",  # one byte becomes noise
    "missing",
    "duplicated",  # it comes again, ahead of the next reply
    "dropped",  # the connection closes; on a pty the reply is merely missing
    "misheard",  # the command arrives with one bit changed
    "restart",  # the instrument answers, then loses its settings
    "overload",
)
DIGIT = "digit"  # one becomes another and still parses: only RS-232 does that, so only if asked


class Faults:
    """Strikes this share of all exchanges, each with one of the kinds. `injected` counts them."""

    def __init__(self, rate: float, seed: int = 0, kinds: Sequence[str] = KINDS) -> None:
        if not 0 <= rate <= 1:
            raise ValueError(f"the fault rate must lie between 0 and 1, not {rate}")
        if not kinds or not set(kinds) <= {*KINDS, DIGIT}:
            raise ValueError(f"the kinds of fault are {', '.join(KINDS)} and {DIGIT}")
        self.injected: Counter[str] = Counter()
        self._rate, self._kinds, self._random = rate, tuple(kinds), random.Random(seed)

    def choose(self, role: str, command: bytes) -> str | None:
        """The kind of fault to strike this command with, if any. Override it to script faults."""
        return self._random.choice(self._kinds) if self._random.random() < self._rate else None

    def damage(self, kind: str, data: bytes) -> bytes:
        """The data with one byte changed as this kind of fault changes it."""
        changed = bytearray(data)
        digits = [place for place, byte in enumerate(data) if byte in b"0123456789"]
        if kind == DIGIT and digits:
            place = self._random.choice(digits)
            changed[place] = self._random.choice(
                b"0123456789".replace(data[place : place + 1], b"")
            )
        else:
            # In text, a changed low bit would often be a changed digit, which is its own kind.
            bit = 7 if re.fullmatch(rb"[ -~\r\n\0]+", data) else self._random.randrange(8)
            changed[self._random.randrange(len(data))] ^= 1 << bit
        return bytes(changed)
