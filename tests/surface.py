"""Describes the public surface of whichever beambench is imported.

tests/data/released/surface.json is what this printed for version 0.1.0:

    PYTHONPATH=folder/that/holds/that/version python tests/surface.py
"""

import csv
import enum
import inspect
import json
import tempfile
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import typer
from pydantic import BaseModel
from typer.testing import CliRunner

from beambench.drivers import ARRAYS, METERS, SOURCES
from beambench.hil import Bench
from beambench.hil.cli import app

PACKAGES = ("data", "drivers", "drivers.sim", "estimators", "hil", "hil.report", "sequences")
BENCH = """frequency_hz = "28 GHz"
array = { driver = "sim", rows = 2, columns = 2 }
meter = { driver = "sim" }
sequence = { readings = 12 }
estimator = { method = "angular_ml" }
simulation = { channel = "static" }
"""
KINDS = ("random_directions", "random_phases", "raster", "list", "adaptive", "track")


def python_names():
    """Each public name and each member of a public class, with any parameters."""
    found = {}
    for package in (*PACKAGES, "sequences.rivals"):
        module = import_module(f"beambench.{package}")
        for name in getattr(module, "__all__", None) or own_names(module):
            thing = getattr(module, name)
            found[f"{package}.{name}"] = parameters(thing)
            if hasattr(thing, "_fields"):  # one more field would break `a, b = thing`
                found[f"{package}.{name}, unpacked"] = list(thing._fields)
            for member in members(thing) if inspect.isclass(thing) else ():
                method = getattr(thing, member, None)
                is_method = inspect.isfunction(method) or inspect.ismethod(method)
                found[f"{package}.{name}.{member}"] = parameters(method) if is_method else []
    return found


def own_names(module):
    things = vars(module).items()
    return [n for n, t in things if n[0] != "_" and getattr(t, "__module__", "") == module.__name__]


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("beambench")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def parameters(thing):
    """As in a `def`. A default that is no plain value is shown as `...`."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, BaseModel | enum.Enum)):
        return []
    try:
        signature = inspect.signature(thing)
    except ValueError:  # an exception that takes any arguments
        return []
    words = []
    for each in signature.parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        plain = type(each.default) in (type(None), bool, int, float, str)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        words.append(stars + each.name + default)
    return words


def flags():
    """Each command's flags."""
    root = typer.main.get_command(app)
    return {
        name: [flag for each in command.params for flag in each.opts if flag[0] == "-"]
        for name, command in {"": root, **root.commands}.items()
    }


def bench_keys():
    """Each table's keys, with the defaults that a log stores and that resuming compares."""
    bench = Bench.parse(BENCH + "[campaign]")
    models = {"": Bench} | {
        n: type(getattr(bench, n)) for n in ("estimator", "simulation", "campaign")
    }
    for role, drivers in {"array": ARRAYS, "meter": METERS, "source": SOURCES}.items():
        models |= {f"{role} {driver}": model for driver, model in drivers.items()}
    for kind in KINDS:
        table = {"kind": kind} | ({"beams": "beams.csv"} if kind == "list" else {})
        models[f"sequence {kind}"] = type(bench.changed({"sequence": table}).sequence)
    return {
        table: {
            key: default_of(field)
            for name, field in model.model_fields.items()
            for key in getattr(field.validation_alias, "choices", [name])
        }
        for table, model in models.items()
    }


def default_of(field):
    if field.is_required():
        return "required"
    return (
        "table" if isinstance(field.default, BaseModel) else json.loads(json.dumps(field.default))
    )


def output_fields():
    """The fields of what commands print and write."""

    def fields(command):
        done = CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False)
        return dotted(json.loads(done.stdout.splitlines()[0]))

    def columns(name):
        return next(csv.reader(Path(name).read_text("utf-8-sig").splitlines()))

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("bench.toml").write_text(BENCH)
        Path("night.toml").write_text(BENCH + "[campaign]")
        commands = (
            "run bench.toml --dry-run",
            "run bench.toml --out run.h5",
            "run night.toml --out night",
            "estimate run.h5 --method angular_ml,strongest --out all.csv",
        )
        found = {command: fields(command) for command in commands}
        CliRunner().invoke(app, ["calibrate", "bench.toml"])
        found["calibration.json"] = dotted(json.loads(Path("calibration.json").read_text("utf-8")))
        CliRunner().invoke(app, ["export", "run.h5", "--out", "run.csv"])
        return found | {name: columns(name) for name in ("all.csv", "night/summary.csv", "run.csv")}


def dotted(value, prefix=""):
    if isinstance(value, list):
        return dotted(value[0], prefix) if value else []
    if not isinstance(value, dict):
        return []
    return [
        name for key in value for name in (prefix + key, *dotted(value[key], f"{prefix}{key}."))
    ]


if __name__ == "__main__":
    parts = (python_names, flags, bench_keys, output_fields)
    lines = {
        part.__name__: ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part().items())
        for part in parts
    }
    print("{" + ",".join(f'\n "{name}": {{\n{text}\n }}' for name, text in lines.items()) + "\n}")
