"""Describes the public surface of whichever beambench is imported.

Each surface.json under tests/data/released is what this printed for that release:

    folder/of/that/release/.venv/bin/python tests/surface.py
"""

import csv
import enum
import inspect
import json
import shlex
import subprocess
import sys
import tempfile
from contextlib import chdir
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import get_args
from urllib.request import ProxyHandler, build_opener

import typer
from pydantic import BaseModel
from typer.testing import CliRunner

from beambench.drivers import ARRAYS, METERS, POSITIONERS, SOURCES
from beambench.hil import Bench
from beambench.hil.cli import app
from beambench.hil.report import watching

PACKAGES = ("data", "drivers", "drivers.sim", "estimators", "hil", "hil.report", "sequences")
# What the manual names outside those packages.
MENTIONED = {"sequences.rivals": None, "drivers.recording": ["replay"]}
BENCH = """frequency_hz = "28 GHz"
array = { driver = "sim", rows = 2, columns = 2 }
meter = { driver = "sim" }
sequence = { readings = 12 }
estimator = { method = "angular_ml" }
simulation = { channel = "static" }
"""
KINDS = ("random_directions", "random_phases", "raster", "list", "adaptive", "track")
RANGE = """frequency_hz = "10 GHz"
array = { driver = "sim", rows = 1, columns = 4 }
meter = { driver = "sim_vna", frequencies_hz = [9e9, 10e9] }
positioner = { driver = "sim", azimuth_limits_deg = [-80, 80], settle_s = 0.0 }
simulation = { turning_deg_per_s = 1e6 }
sequence = { looks = 8, reference_every = 4 }
estimator = { method = "angular_ml" }
[pattern]
azimuth_deg = { start = -72, stop = 72, step = 6 }
limits = { side_lobe_db = -3.0 }
"""
WIRED = """frequency_hz = "10 GHz"
array = { driver = "adar1000", resource = "COM3" }
meter = { driver = "keysight_power", resource = "TCPIP::127.0.0.1::5025::SOCKET" }
"""
TABLES = ("beam", "result", "reference", "checks", "estimates", "s21")


@cache
def python_names():
    """Each public name, and each member of a public class or of what a function returns."""
    things = {}
    for package, names in (dict.fromkeys(PACKAGES) | MENTIONED).items():
        module = import_module(f"beambench.{package}")
        for name in names or getattr(module, "__all__", None) or own_names(module):
            things[f"{package}.{name}"] = getattr(module, name)
    found = {}
    for name, thing in things.items():
        found[name] = parameters(thing)
        if inspect.isclass(thing):
            found |= class_surface(name, thing)
        elif inspect.isfunction(thing):
            kind = inspect.signature(thing).return_annotation
            if inspect.isclass(kind) and not any(kind is each for each in things.values()):
                found |= class_surface(f"{name}()", kind)
    return found


def class_surface(name, kind):
    # One more field would break `a, b = thing`.
    found = {f"{name}, unpacked": list(kind._fields)} if hasattr(kind, "_fields") else {}
    for member in members(kind):
        method = getattr(kind, member, None)
        is_method = inspect.isfunction(method) or inspect.ismethod(method)
        found[f"{name}.{member}"] = parameters(method) if is_method else []
    return found


def own_names(module):
    things = vars(module).items()
    own = [n for n, t in things if n[0] != "_" and getattr(t, "__module__", "") == module.__name__]
    return getattr(module, "__all__", own)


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


@cache
def bench_keys():
    """Each table's keys, with the defaults that a log stores and that resuming compares."""
    bench = Bench.parse(BENCH + "[campaign]")
    models = {"": Bench} | {
        n: type(getattr(bench, n)) for n in ("estimator", "simulation", "campaign")
    }
    models["pattern"] = type(Bench.parse(RANGE).pattern)
    roles = {"array": ARRAYS, "meter": METERS, "source": SOURCES, "positioner": POSITIONERS}
    for role, drivers in roles.items():
        models |= {f"{role} {driver}": model for driver, model in drivers.items()}
    for kind in KINDS:
        table = {"kind": kind} | ({"beams": "beams.csv"} if kind == "list" else {})
        models[f"sequence {kind}"] = type(bench.changed({"sequence": table}).sequence)
    for table, model in list(models.items())[1:]:
        for key, field in model.model_fields.items():
            models |= {f"{table}.{key}": inner for inner in tables_in(field.annotation)}
    return {
        table: {
            key: default_of(field)
            for name, field in model.model_fields.items()
            for key in getattr(field.validation_alias, "choices", [name])
        }
        for table, model in models.items()
    }


def tables_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for each in get_args(annotation) for table in tables_in(each)]


def default_of(field):
    if field.is_required():
        return "required"
    return (
        "table" if isinstance(field.default, BaseModel) else json.loads(json.dumps(field.default))
    )


@cache
def output_fields():
    """The fields of what commands print and write. `demo` prints what `run` does."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        texts = {"bench": BENCH, "night": BENCH + "[campaign]", "range": RANGE, "wired": WIRED}
        for name, text in texts.items():
            Path(f"{name}.toml").write_text(text)
        commands = (
            "run bench.toml --dry-run",
            "run bench.toml --out run.h5",
            "run night.toml --dry-run",
            "run night.toml --out night",
            "run range.toml --out vna.h5",
            "estimate run.h5 --method angular_ml,strongest --out all.csv",
            "calibrate bench.toml",
            "pattern range.toml --dry-run",
            "pattern range.toml --out pattern.h5",
            "steer bench.toml --azimuth 20 --null -30,0",
            "codebook bench.toml --azimuth 0,20 --out book.json",
        )
        found = {each: dotted(json.loads(printed(f"{each} --json"))) for each in commands}
        exports = {"run.csv": "run.h5", "pattern.csv": "pattern.h5"}
        exports |= {f"{table}.csv": f"vna.h5 --table {table}" for table in TABLES}
        for name, arguments in exports.items():
            printed(f"export {arguments} --out {name}")
        printed("codebook bench.toml --azimuth 0,20 --out book.csv")
        for name in ("calibration.json", "book.json", "night/campaign.json"):
            found[name] = dotted(json.loads(Path(name).read_text("utf-8")))
        for name in ("all.csv", "night/summary.csv", "book.csv", *exports):
            lines = Path(name).read_text("utf-8-sig").splitlines()
            found[name] = next(csv.reader(line for line in lines if line[0] != "#"))
        return found | {"emulate wired.toml": emulators()} | live_routes("run.h5")


def printed(command):
    done = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout.partition("\n")[0]


def emulators():
    command = [sys.executable, "-m", "beambench.hil", "emulate", "wired.toml", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            return dotted(json.loads(server.stdout.readline()))
        finally:
            server.kill()


def live_routes(log):
    """What each address of the live page gives."""
    found = {}
    with watching(log) as url:
        for route in ("", "live.js", "status"):
            with build_opener(ProxyHandler({})).open(url + route) as reply:
                kind = reply.headers.get_content_type()
                found[f"GET /{route}"] = [kind, *dotted(json.load(reply) if "json" in kind else 0)]
    return found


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
