"""An instrument's settings as the last user left them, and as they must be for a run."""

import math
import re
from collections.abc import Iterable, Mapping

from ..errors import InstrumentError
from ..logs import get_logger
from .scpi import NUMBER, Scpi

logger = get_logger(__name__)

AGREEMENT = 1e-5  # relative: a reply with six digits passes, and a clamped setting does not
SYNONYMS = {"OFF": "0", "ON": "1", "FIX": "CW", "FIXED": "CW"}


class State:
    """Sets and reads back. A command is "HEADER value", and "HEADER?" gives the value."""

    def __init__(self, scpi: Scpi) -> None:
        self._scpi = scpi
        self._proven: set[str] = set()  # the queries that have ever answered as expected
        self._suspended: dict[str, str] = {}  # what each header held when it was first seen

    def clear(self, commands: Iterable[str]) -> None:
        """Undo what may have been left on. A model that lacks a feature may refuse its command."""
        for command in commands:
            if self._scpi.write_if_known(command):
                header, _, value = command.partition(" ")
                self.expect({f"{header}?": value})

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

    def expect(self, replies: Mapping[str, str]) -> None:
        """Raise unless each query gives its reply. One that the instrument lacks is passed over."""
        for query, wanted in replies.items():
            if (reply := self._scpi.query_if_known(query)) is None:
                continue
            if _says(reply, wanted):
                self._proven.add(query)
                continue
            error = self._scpi.link.fault(f"expected {wanted}, so it is not as it was set up")
            if not self._is_unknown(query, reply):
                raise error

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

    def _is_unknown(self, query: str, reply: str) -> bool:
        return query not in self._proven and self._scpi.drop_if_unsupported(query, reply)


def _says(reply: str, wanted: str) -> bool:
    said, meant = (SYNONYMS.get(word := text.strip('"').upper(), word) for text in (reply, wanted))
    if re.fullmatch(NUMBER, meant) and re.fullmatch(NUMBER, said):
        return math.isclose(float(said), float(meant), rel_tol=AGREEMENT)
    return meant.isalpha() and said.startswith(meant)
