"""Masks the commands that a bench file gives, alike in its table and on the wire."""

import re
from collections.abc import Iterable
from contextlib import suppress
from string import Formatter

from ..links.scpi import NUMBER
from ..links.templates import QUOTED
from .vocabulary import MASK, QUANTITY, UNIT, WORD, vocabulary

COMMAND_KEYS = {
    *("setup", "commands", "trigger", "query", "setting_queries", "phase_query", "done_query"),
    *("identity_query", "error_query", "beam_query"),
}
PLACEHOLDER = r"\{[^{}]*\}"
FILLING = r"[-+ ,.0-9a-fA-F]+?"


def masked_command(template: str) -> str:
    """The command with its placeholders, and with those words that our drivers use too.

    Its numbers stay only if all its words do, since `PIN 1234` is no less secret than a word.
    """
    return re.sub(rf"(?:{QUOTED}|[^;])+", lambda part: _masked_part(part[0]), template)


def masked_line(line: str, templates: Iterable[str]) -> str:
    """A line as its template's masked form would make it. Our own commands stay as they are."""
    for template in templates:
        if line == template:
            return masked_command(template)
        if found := re.fullmatch(_pattern(template), line):
            return _filled(masked_command(template), found)
    return line


def _masked_part(command: str) -> str:
    words = WORD.findall(re.sub(f"{PLACEHOLDER}|{QUOTED}", " ", command))
    words = [word for word in words if not _is_number(word)]
    plain = bool(words) and all(map(vocabulary().is_mnemonic, words))

    # A long integer is a frequency, or else it may be a code.
    harmless = _is_number if re.search("(?i)FREQ|BAND|BWID", command) else QUANTITY.fullmatch

    def mask(found: re.Match[str]) -> str:
        if (word := found[0])[0] in "\"'":
            return word if plain and word[1:-1] in vocabulary().mnemonics else f"'{MASK}'"
        if word[0] == "{" or vocabulary().is_mnemonic(word) or (plain and harmless(word)):
            return word
        return "0" if _is_number(word) else MASK

    return re.sub(f"{PLACEHOLDER}|{QUOTED}|{WORD.pattern}", mask, command)


def _pattern(template: str) -> str:
    """It has a group for each placeholder, by its name, and another for each repeat."""
    pattern = ""
    for k, (text, name) in enumerate(_parts(template)):
        pattern += re.escape(text) + f"(?P<{name}_{k}>{FILLING})" * bool(name)
    return pattern


def _filled(template: str, found: re.Match[str]) -> str:
    values, line = iter(found.groupdict().items()), ""
    for text, name in _parts(template):
        line += text
        if name:  # one within quotes has gone with them
            line += next(value for group, value in values if group.startswith(name))
    return line


def _parts(template: str) -> list[tuple[str, str]]:
    """Each literal text, and the placeholder after it. Not every command is a template."""
    with suppress(ValueError):
        parts = [(text, name or "") for text, name, _, _ in Formatter().parse(template)]
        if all(name.isidentifier() for _, name in parts if name):
            return parts
    return [(template, "")]


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(f"{NUMBER}{UNIT}?", word))
