"""The words that a recording may keep: those that beambench itself could have written.

They are taken from the texts in its own code, so a new driver or message needs no entry here.
"""

import builtins
import errno
import os
import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.machinery import SourceFileLoader
from itertools import pairwise
from pathlib import Path
from types import CodeType

from ..links.scpi import NUMBER

MASK = "masked"
OTHER_WORDS = "Errno WinError MPos WPos"  # which no text of ours holds whole
# A name stays in one piece, be it a host, a path or a password with hyphens.
WORD = re.compile(rf"{NUMBER}(?!\w|[-./\\@]+\w)|\w+(?:(?:[-./\\@~]+|'(?=[a-z]+\b))\w+)*")
SENTENCE = re.compile(r"[a-z]+ [a-z]+ [a-z]+")
UNIT = r"(?i:[kMG]?Hz|dBm?|[mu]?s)"
# A count, a level or an angle, and no serial number. It may have a unit, or be a word of G-code.
QUANTITY = re.compile(
    rf"[A-Z]?[+-]?(\d{{1,3}}(\.\d*)?|\d*\.\d+)([eE][+-]?\d\d?)?|\d+(\.\d+)?{UNIT}"
)
ADDRESS = re.compile(r"\b[0-9A-Fa-f]{0,4}(?:[:-]{1,2}[0-9A-Fa-f]{1,4}){3,}\b")  # IPv6, or a MAC


class Vocabulary:
    """A word is harmless if it is a term of its own, or stands in a pair as in one of our texts.

    So a password made of plain words is not kept just because each of them occurs in our texts.
    """

    def __init__(self, texts: Iterable[str]) -> None:
        self.terms: set[str] = set()
        self.pairs: set[tuple[str, str]] = set()
        self.mnemonics: set[str] = set()  # of commands
        for text in texts:
            words = WORD.findall(re.sub(r"\\[a-z]|%[a-z]", " ", text).lower())
            self.pairs.update(pairwise(words))
            if not SENTENCE.search(text):
                self.terms.update(words, *(word.split("_") for word in words))
                self.mnemonics.update(re.findall(r"(?<![a-z])[A-Z]{2,}[a-z]*\b", text))
        self.mnemonics = {
            form.upper() for each in self.mnemonics for form in (each, re.sub("[a-z]", "", each))
        }

    def knows(self, words: list[str]) -> list[bool]:
        """For each of these words in a row, whether it is ours. No number is."""
        lower = [word.lower() for word in words]
        paired = [False, *(pair in self.pairs for pair in pairwise(lower)), False]
        return [
            not re.fullmatch(NUMBER, word)
            and (paired[k] or paired[k + 1] or self.terms.issuperset(word.split("_")))
            for k, word in enumerate(lower)
        ]

    def is_mnemonic(self, word: str) -> bool:
        """Whether one of our drivers or emulators has it in a command, such as SENSe1."""
        return re.sub(r"\d$", "", word.upper()) in self.mnemonics


@cache
def vocabulary() -> Vocabulary:
    """Our own words, and those of Python's and the system's errors."""
    drivers = Path(__file__).parents[1]
    folders = [drivers, *(drivers.parent / "hil" / name for name in ("bench", "procedures"))]
    sources = (str(path) for folder in folders for path in folder.rglob("*.py"))
    ours = (text for at in sources for text in _texts(SourceFileLoader("", at).get_code("")))
    errors = (name for name in vars(builtins) if name.endswith(("Error", "Interrupt", "Exit")))
    return Vocabulary([*ours, *errors, OTHER_WORDS, *map(os.strerror, errno.errorcode)])


def blank(text: str) -> str:
    """The shape of a text, which is all that a driver needs of an identity."""
    return re.sub(r"[^\0-\x7f]", "\xff", re.sub("[A-Za-z]", "x", re.sub("[0-9]", "0", text)))


def _texts(constant: object) -> Iterator[str]:
    if isinstance(constant, str | bytes):
        yield constant if isinstance(constant, str) else constant.decode("latin-1")
    elif isinstance(constant, tuple | frozenset):
        for each in constant:
            yield from _texts(each)
    elif isinstance(constant, CodeType):
        for each in constant.co_consts:
            # The names that an import lists are not texts, and may look like mnemonics.
            if not (isinstance(each, tuple) and set(each) <= set(constant.co_names)):
                yield from _texts(each)
