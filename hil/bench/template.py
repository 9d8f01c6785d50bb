"""A commented bench file, made from the settings themselves so that it cannot fall behind them."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from .file import CHOICES, TABLES, Bench, names_of, suggest
from .pattern_table import PatternLimits, PatternSettings

_PREAMBLE = """\
# A beambench bench file. To set a key that has a # before it, remove the #.
# Such a key shows its default value or, if it is marked as optional, an example.
# Try it with `beambench run FILE --simulate`, then test the real bench with `beambench check FILE`.
"""
# Set in a new file, though they are not the defaults. A 4×4 array with any phases needs 30 looks.
_SUGGESTED: dict[str, dict[str, Any]] = {"adaptive": {"target_loss_db": 0.5, "looks": 100}}
_PHASER = """\
# A beambench bench file for the Phaser kit. The HB100's true frequency is found by each command.
# Try it with `beambench run FILE --simulate`, then test the real bench with `beambench check FILE`.
frequency_hz = "10.4 GHz"
array = { driver = "phaser", resource = "ip:phaser.local" }
meter = { driver = "phaser", resource = "ip:phaser.local:50901" }
sequence = { kind = "adaptive", looks = 40 }
"""
_PATTERN_ANGLES = "{ start = -72, stop = 72, step = 3 }"


def bench_template(
    array: str, meter: str | None, source: str | None, sequence: str | None, **others: str | None
) -> str:
    """The text of a bench file for these drivers, by role, and this kind of sequence."""
    if "phaser" in (array, meter):  # each half of the kit brings the other
        array, meter = "phaser" if array == "sim" else array, meter or "phaser"
    meter = meter or "sim"
    if array == meter == "phaser" and not any([source, sequence, *others.values()]):
        return _PHASER
    far = others.get("transmit_array")
    sequence = sequence or ("adaptive" if array == "phaser" or far else "random_directions")
    chosen = {"array": array, "meter": meter, "source": source, **others, "sequence": sequence}
    keys = ["notes", "calibration", *(["transmit_calibration"] if far else [])]
    top = {name: Bench.model_fields[name] for name in keys}
    gigahertz = 2.4 if {"pluto", "usrp"} & {meter, source} else 10  # most radios end at 6 GHz
    lines = [_PREAMBLE, f'frequency_hz = "{gigahertz} GHz"', *_lines(top)]
    for table, name in chosen.items():
        if name is None:
            continue
        if not (model := CHOICES[table].get(name)):
            raise ValueError(f"{name!r} is not a known {table}; {suggest(name, names_of(table))}")
        if table == "transmit_array" and not getattr(model, "can_transmit", True):
            raise ValueError(f"the driver {name} can only receive, so it cannot transmit")
        lines += _table(table, model, name)
    bench = None
    with suppress(ValueError):  # a plug-in may need a key for which it gives no example
        bench = Bench.parse("\n".join(lines))  # some defaults depend on the instruments
    for table in ("estimator", "simulation") if array == "sim" else ("estimator",):
        usual = getattr(bench, table, None)
        lines += ["", f"[{table}]", *_lines(TABLES[table].model_fields, usual)]
    if chosen.get("positioner"):
        lines += _pattern_tables()
    return "\n".join(lines) + "\n"


def _pattern_tables() -> list[str]:
    fields = dict(PatternSettings.model_fields)
    del fields["limits"], fields["range"]
    angles = _commented(f"azimuth_deg = {_PATTERN_ANGLES}", fields.pop("azimuth_deg").description)
    lines = ["", _commented("[pattern]", "What `beambench pattern` measures."), angles]
    limits = {key: each for key, each in PatternLimits.model_fields.items() if key != "overrides"}
    return [*lines, *_lines(fields), "", "[pattern.limits]", *_lines(limits)]


def _table(table: str, model: type[BaseModel], name: str) -> list[str]:
    fields, lines = dict(model.model_fields), ["", f"[{table}]"]
    tag = "kind" if table == "sequence" else "driver"
    lines.append(_commented(f'{tag} = "{name}"', fields.pop(tag).description))
    mode = {"transmit": True} if table == "transmit_array" and "transmit" in fields else {}
    for key, value in (_SUGGESTED.get(name, {}) | mode).items():
        lines.append(_commented(f"{key} = {_toml(value)}", fields.pop(key).description))
    required_first = dict(sorted(fields.items(), key=lambda item: not item[1].is_required()))
    return [*lines, *_lines(required_first)]


def _lines(fields: Mapping[str, FieldInfo], usual: object = None) -> Iterator[str]:
    for key, field in fields.items():
        default = getattr(usual, key, field.get_default(call_default_factory=True))
        example = _toml(field.examples[0]) if field.examples else "..."
        if field.is_required() and not field.examples:
            yield _commented(f"# {key} = ...", f"required: {field.description or ''}")
        elif field.is_required():
            yield _commented(f"{key} = {example}", field.description)
        elif default is None:
            yield _commented(f"# {key} = {example}", f"optional: {field.description or ''}")
        else:
            yield _commented(f"# {key} = {_toml(default)}", field.description)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(to_jsonable_python(value))  # the same, for text, numbers, booleans and lists


def _commented(line: str, comment: str | None) -> str:
    return f"{line:<34} # {' '.join(comment.split())}" if comment else line
