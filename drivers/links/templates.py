"""Commands with {placeholders}, as the driver tables and bench files write them."""

import re
from collections.abc import Mapping
from string import Formatter
from typing import Annotated, Any

from pydantic import AfterValidator

QUOTED = "\"[^\"]*\"|'[^']*'"


class _Filler(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, list):
            return ",".join(self.format_field(item, format_spec) for item in value)
        # Twelve digits keep every hertz, where the usual six would move the frequency.
        return format(value, format_spec or (".12g" if isinstance(value, float) else ""))


def fill(template: str, values: Mapping[str, Any]) -> str:
    """The command; a list becomes its items with commas between."""
    return _Filler().vformat(template, (), values)


def is_query(command: str) -> bool:
    """Whether a reply is due. A question mark in quoted text is only text."""
    return "?" in re.sub(QUOTED, "", command)


def split_commands(line: str) -> list[str]:
    """The commands of a line, which has semicolons between them."""
    return [part.strip() for part in re.findall(rf"(?:{QUOTED}|[^;])+", line) if part.strip()]


def placeholders(*templates: str) -> set[str]:
    """The names that these templates hold."""
    parts = (part for template in templates for part in Formatter().parse(template))
    return {name for _, name, _, _ in parts if name is not None}


def frequency_values(frequency_hz: float) -> dict[str, Any]:
    """The values of the frequency's placeholders."""
    return {
        "frequency_hz": frequency_hz,
        "frequency_mhz": frequency_hz / 1e6,
        "frequency_ghz": frequency_hz / 1e9,
    }


def check_line(command: str) -> str:
    """Refuse what is not one line of ASCII."""
    if not (command.isascii() and command.isprintable()):
        raise ValueError(f"{command!r} must be one line of plain ASCII")
    return command


def check_template(template: str, examples: Mapping[str, Any]) -> str:
    """Refuse a template that these examples cannot fill."""
    if not check_line(template).strip():
        raise ValueError("a command cannot be empty")
    for _, name, spec, conversion in Formatter().parse(template):
        if name is not None and name not in examples:
            known = ", ".join(f"{{{known}}}" for known in examples)
            raise ValueError(f"{template!r} holds {{{name}}}; the placeholders are {known}")
        if conversion or not re.fullmatch(r"\+?\d{0,2}(\.\d\d?)?[bdeEfgxX]?", spec or ""):
            raise ValueError(f"{template!r}: write a format as in {{{name}:.3f}}")
    fill(template, examples)
    return template


def _check_query(command: str) -> str:
    if not is_query(command):
        raise ValueError(f"{command!r} is not a query: it has no question mark")
    return command


Line = Annotated[str, AfterValidator(check_line)]
Query = Annotated[Line, AfterValidator(_check_query)]
SetupCommand = Annotated[
    str, AfterValidator(lambda command: check_template(command, frequency_values(1.0)))
]
