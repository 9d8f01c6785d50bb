"""Writes the reference of bench-file keys, commands and Python names from the code.

Run `python docs/generate.py` after changing any of them. MkDocs also loads this file, for the two
hooks at its end.
"""

import ast
import inspect
import json
import re
import shutil
import textwrap
from collections import defaultdict
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer
from mkdocs.plugins import event_priority

from beambench.drivers.links.link import SerialSettings
from beambench.drivers.links.scpi import VisaSettings
from beambench.drivers.settings import PythonSettings
from beambench.hil import Bench, Result
from beambench.hil.bench.file import CHOICES, TABLES
from beambench.hil.cli import app

DOCS = Path(__file__).parent
PACKAGES = ("hil", "hil.report", "estimators", "sequences", "data", "drivers", "drivers.sim")
FOLDERS = {name.partition(".")[0] for name in PACKAGES}
NOTICE = "<!-- docs/generate.py writes this page from the code. Do not edit it. -->\n"

# Drivers of every role share these keys, so they are listed once.
CONNECTIONS = {"VISA": VisaSettings, "serial": SerialSettings, "Python": PythonSettings}

# The tables of the bench file in the order shown, each with the page that explains it.
EXPLAINED_IN = {
    "array": "[Arrays](arrays.md)",
    "transmit_array": "[Two arrays and numbered beams](both-ends.md)",
    "meter": "[Instruments](instruments.md) and [Network analysers](network-analysers.md)",
    "source": "[Instruments](instruments.md)",
    "positioner": "[Positioners](positioners.md)",
    "sequence": "[Find the best beam](../how-to/best-beam.md)",
    "estimator": "[Estimators](estimators.md)",
    "campaign": "[Runs and campaigns](runs.md)",
    "calibration_limits": "[Test a lot](../how-to/lots.md)",
    "pattern": "[Patterns and beam design](patterns.md)",
    "pattern.range": "[Patterns and beam design](patterns.md#gain-and-eirp)",
    "pattern.limits": "[Patterns and beam design](patterns.md#limits)",
    "simulation": "[Simulator and emulators](emulators.md)",
}

KEYS = """\
# Bench-file keys

A bench file is written in TOML. It needs `frequency_hz`, an `[array]` and a `[meter]`.
`beambench init` writes one with all the keys of your drivers.

- An unknown key, a wrong type or a value out of range is refused.
- The end of a key's name gives its unit. A frequency is a number of hertz, or text such as
  `"28 GHz"`. A carrier under 100 kHz is refused, because its unit is probably missing.
- Files that the bench file names are found relative to it. Write Windows paths in 'single quotes'.
- The file may be in UTF-8, UTF-16, or the local or Western code page of Windows.
- `sequence.readings` is the earlier name of `sequence.looks`, and still works.

## Top level

These keys come before the first table.
"""

LINKS = """\
## Connections

These keys belong in an instrument's table. The lists of drivers below give each driver's connection
in brackets. For every instrument:
"""

COMMANDS = """\
# Commands

`BENCH` is a [bench file](bench-file.md). Every command takes `--help`, and `--debug` to show the
instruments' traffic and any traceback. Progress goes to standard error. With `--json`, `run` and
`estimate` print one line for each log, with [the fields of a result](#fields-of-a-result).

| Exit status | Meaning |
|---|---|
| 0 | The command succeeded. |
| 1 | The bench failed. Every reading so far is kept. |
| 2 | The input was wrong. |
| 3 | A pattern or a calibration broke one of its limits. The file is complete. |
| 130 | Ctrl-C or a termination signal stopped the command. |
"""

RESULT = """\
## Fields of a result

These are the fields of a `Result` in Python and of its JSON. A value that is not known is `None` or
`null`. In JSON, `estimate` is replaced by its `beam` (N pairs of real and imaginary parts),
`noise_dbm`, `chosen`, `converged`, `loss_bound_db`, `held_out_error_db`, `paths`,
`azimuth_error_deg`, `elevation_error_deg`, `aliases` and `scores`. If you name several methods,
those after the first are under `other_methods`. [Results](results.md) explains the values.
"""

API = """\
# Python API

The names on this page keep working in later releases. That includes
`beambench.drivers.recording.replay`, and `DftSweep`, `Bisection` and `OneAtATime` in
`beambench.sequences.baselines`, which is also called `beambench.sequences.rivals`. All other names
are internal. Python's `help` describes each name, and so does the site that `make docs`
builds.

An estimate's `chosen` is only for information. It names the model that gave the answer, and models
may come and go, so a program should not depend on its values.

- Positions are an (N, 2) array in wavelengths. Element `row * columns + column` has an x that grows
  with the column and a y that grows with the row.
- A plane wave is exp(+j2π(x·sin az·cos el + y·sin el)).
- A look with weights u reads uᴴQu + noise, so the hardware applies the conjugate of u.
- Weights are logged as the array realised them. With every element at full gain they have unit
  norm. A muted or tapered look has a smaller norm, and is never rescaled.
- Powers are linear (watts on a bench) unless a name ends in `_dbm`.
- NumPy's arrays and numbers are accepted wherever a list or a number is.
- Bad input raises `ValueError` or `OSError`. A failing bench raises `InstrumentError`.
"""


def table(headings, rows):
    """A Markdown table."""
    cells = ((" ".join(cell.split()).replace("|", "\\|") for cell in row) for row in rows)
    body = "".join(f"| {' | '.join(row)} |\n" for row in cells)
    return f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}\n{body}"


def listed(names):
    """Names as code, with commas."""
    return ", ".join(f"`{name}`" for name in names)


def summary(thing):
    """The first paragraph of a docstring."""
    return inspect.getdoc(thing).partition("\n\n")[0]


def field_docstrings(kind):
    """Each field that a class declares itself, with the docstring below it or None."""
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
    found = {}
    for line, below in pairwise([*node.body, None]):
        if isinstance(line, ast.AnnAssign) and "ClassVar" not in ast.unparse(line.annotation):
            has_text = isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant)
            found[line.target.id] = below.value.value if has_text else None
    return found


def default_of(field):
    """A key's default as it would be typed."""
    if field.is_required():
        return "required"
    empty = field.default in (None, (), {}, ({},))
    return "" if empty else f"`{json.dumps(field.default)}`"


def meaning_of(field):
    """A key's description, with its choices unless it names them itself."""
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    typed = [json.dumps(choice) for choice in choices]
    assert field.description, "every key needs a description"
    if all(choice in field.description for choice in typed):
        return field.description
    return f"{field.description} One of {listed(typed)}."


def key_rows(model):
    """Each key's name, default and meaning. Inner tables have sections of their own."""
    apart = {"driver", "kind", "recovery_s", *(name.rpartition(".")[2] for name in EXPLAINED_IN)}
    return {
        key: (f"`{key}`", default_of(field), meaning_of(field))
        for key, field in model.model_fields.items()
        if key not in apart
    }


def key_table(rows):
    """A table of keys."""
    return table(("Key", "Default", "Meaning"), rows)


def choice_tables(tag, models):
    """The choices of driver or kind. Each key follows once, under the choices that have it."""
    choices, uses = [], defaultdict(dict)
    for name, model in models.items():
        text, shared = model.model_fields[tag].description or summary(model), {}
        for connection, base in CONNECTIONS.items():
            if issubclass(model, base):
                text, shared = f"{text} ({connection})", key_rows(base)
        choices.append((f"`{name}`", text))
        for key, row in key_rows(model).items():
            if row != shared.get(key):
                uses[key][name] = model.model_fields[key]
    yield table((f"`{tag}`", "For"), choices)
    groups = defaultdict(list)
    for key, fields in uses.items():
        groups[tuple(fields)].append(
            (f"`{key}`", by_choice(fields, default_of), by_choice(fields, meaning_of))
        )
    for names in sorted(groups, key=len, reverse=True):
        yield f"For every `{tag}`:\n" if len(names) == len(models) else f"For {listed(names)}:\n"
        yield key_table(groups[names])


def by_choice(fields, describe):
    """What holds for most choices, and then what differs for the others."""
    variants = defaultdict(list)
    for name, field in fields.items():
        variants[describe(field)].append(name)
    usual, *others = sorted(variants, key=lambda text: -len(variants[text]))
    exceptions = (f"{listed(variants[text])}: {text or 'none'}" for text in others)
    return "<br>".join([usual, *exceptions])


def keys_page():
    """The parts of the page on bench-file keys."""
    yield from (KEYS, key_table(key_rows(Bench).values()))
    recovery = VisaSettings.model_fields["recovery_s"]
    yield f"{LINKS}\n{key_table([('`recovery_s`', default_of(recovery), recovery.description)])}"
    for connection, base in CONNECTIONS.items():
        yield f"For a {connection} connection:\n\n{key_table(key_rows(base).values())}"
    for name in sorted(
        (CHOICES | TABLES).keys() - {"pattern.limits.overrides"}, key=list(EXPLAINED_IN).index
    ):
        yield f"## `[{name}]`\n\nSee also {EXPLAINED_IN[name]}.\n"
        if name == "transmit_array":
            yield "It takes the keys and drivers of [`[array]`](#array).\n"
        elif name in TABLES:
            yield key_table(key_rows(TABLES[name]).values())
        else:
            yield from choice_tables("kind" if name == "sequence" else "driver", CHOICES[name])


def parameter_row(parameter):
    """An argument or an option, and what its help says."""
    if parameter.param_type_name == "argument":
        name = parameter.metavar or parameter.name.upper()
    else:
        value = "" if parameter.is_flag else parameter.metavar or "VALUE"
        name = f"{', '.join(parameter.opts)} {value}".strip()
    text, default = parameter.help, parameter.default
    if parameter.required and parameter.param_type_name == "option":
        text += " Required."
    elif default not in (None, "") and default is not False and "default" not in text.lower():
        text += f" Default: {default}."
    return f"`{name}`", text


def commands_page():
    """The parts of the page on commands."""
    yield COMMANDS
    for name, command in typer.main.get_command(app).commands.items():
        bench = " BENCH" * any(each.name == "bench_file" for each in command.params)
        yield f"## `beambench {name}{bench}`\n\n{inspect.cleandoc(command.help)}\n"
        own = (each for each in command.params if each.name not in ("bench_file", "debug"))
        yield table(("Argument", "Meaning"), map(parameter_row, own))
    fields = {"looks": summary(Result.looks)} | field_docstrings(Result)
    yield RESULT
    yield table(("Field", "Meaning"), [(f"`{name}`", text) for name, text in fields.items()])


def public(package):
    """The classes and functions that a package exports, by name."""
    module = import_module(f"beambench.{package}")
    things = {name: getattr(module, name) for name in module.__all__}
    return {name: thing for name, thing in things.items() if callable(thing)}


def api_page():
    """An index of the Python API. On the site, `on_page_markdown` adds the whole reference."""
    yield API
    for package in PACKAGES:
        module = import_module(f"beambench.{package}")
        yield f"## `beambench.{package}`\n\n{summary(module)}\n"
        yield f"{textwrap.fill(listed(module.__all__), 100)}\n\n<!-- mkdocstrings: {package} -->\n"


def pages():
    """The text of each generated page, by its path."""
    parts = {"bench-file": keys_page(), "commands": commands_page(), "api": api_page()}
    return {DOCS / f"reference/{name}.md": "\n".join([NOTICE, *parts[name]]) for name in parts}


@event_priority(100)  # mkdocstrings, in the same event, ignores a path that does not exist yet
def on_config(config):
    """Lay the source out under the package's name, which mkdocstrings needs to find it."""
    root = DOCS.parent / "build/api/beambench"
    shutil.rmtree(root, ignore_errors=True)
    caches = shutil.ignore_patterns("__pycache__")
    for folder in FOLDERS:
        shutil.copytree(DOCS.parent / folder, root / folder, ignore=caches)
    (root / "__init__.py").touch()


def on_page_markdown(markdown, **_):
    """Have mkdocstrings describe a package's names wherever a comment asks for it."""

    def directives(match):
        return "\n\n".join(f"::: beambench.{match[1]}.{name}" for name in public(match[1]))

    return re.sub(r"<!-- mkdocstrings: (\S+) -->", directives, markdown)


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8", newline="\n")
