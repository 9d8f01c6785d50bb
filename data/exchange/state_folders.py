"""A folder of Touchstone files, one for each state or control voltage of a part."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from .formats.networks import is_network_file, read_network
from .sheet import Column, Real, Sheet
from .state_tables import Complex, whole_numbers

# With the letters before and after it: V1.5, 1p5V, 1_5V, state_03, 0x1F, V-2, 22.5deg.
_NUMBER = re.compile(
    r"([a-z]*?)[-_ =]??"
    r"(0x[0-9a-f]+|(?:(?<![a-z\d])-|(?<=v)-)?(?:(?<![a-z\d])\d\d?_\d+(?=v)|\d+(?:[.,p]\d+)?))"
    r"(v(?![a-z])|deg)?"
)
_KEYS = {"channel": "ch|chan|channel", "element": "el|elem|element", "gain_state": "att|atten|gain"}


def read_state_folder(
    folder: Path, trace: str, frequency_hz: float | None
) -> tuple[dict[str, Any], Complex, list[str]]:
    """The columns that say which row is which, each row's gain, and what was assumed."""
    if not folder.is_dir():
        raise ValueError(f"--states needs a folder of Touchstone files, and {folder} is no folder")
    files = (path for path in sorted(folder.rglob("[!.]*")) if path.is_file())
    names = {
        path: path.relative_to(folder).with_suffix("").as_posix().lower()
        for path in filter(is_network_file, files)
    }
    forms = {
        path: re.sub("[-_ =]", "", _NUMBER.sub(r"\1#\3", name)) for path, name in names.items()
    }
    form, count = Counter(forms.values()).most_common(1)[0] if forms else ("", 0)
    if count < 2:
        raise ValueError(
            f"{folder} needs a Touchstone file for each state, with names that differ only in "
            "their numbers, such as state_12.s2p or V1.5.s2p"
        )
    paths = [path for path in forms if forms[path] == form]
    keys, assumed = _keys(folder, [names[path] for path in paths])
    if others := [path.name for path in forms if forms[path] != form]:
        assumed.append(f"{len(others)} file(s) with other names are left out, such as {others[0]}")
    order = np.lexsort([*keys.values()][::-1])
    hertz, gains = zip(*(_trace(paths[k], trace) for k in order), strict=True)
    for k, each in zip(order, hertz, strict=True):
        if not np.array_equal(each, hertz[0]):
            raise ValueError(f"{paths[k]} has other frequencies than {paths[order[0]].name}")
    kept = np.arange(len(hertz[0]))
    if frequency_hz:  # the points on either side of it
        if not hertz[0].min() <= frequency_hz <= hertz[0].max():
            raise ValueError(f"the files in {folder} do not reach {frequency_hz / 1e9:g} GHz")
        place = np.interp(frequency_hz, hertz[0], kept)
        kept = np.unique([np.floor(place), np.ceil(place)]).astype(int)
    columns = {name: np.tile(values[order], len(kept)) for name, values in keys.items()}
    columns = {"frequency_hz": hertz[0][kept].repeat(len(paths))} | columns
    return columns, np.array(gains)[:, kept].T.ravel(), assumed


def _keys(folder: Path, names: list[str]) -> tuple[dict[str, Any], list[str]]:
    """A column for each number that changes from name to name."""
    keys: dict[str, Any] = {}
    assumed = []
    for found in zip(*map(_NUMBER.findall, names), strict=True):
        texts, (before, _, after) = [each[1] for each in found], found[0]
        if len(set(texts)) == 1:
            continue
        key = next((key for key, word in _KEYS.items() if re.fullmatch(word, before)), "state")
        if key in keys:
            raise ValueError(
                f"{folder}: it is not clear which number in {names[0]} is the state; put ch before "
                "a channel's number and att before a gain state's, as in ch2_att4_state12"
            )
        volts = "v" in (before, after) or before.startswith(("volt", "vc", "vt", "bias"))
        if volts or after or not all(re.fullmatch(r"\d+|0x.*", text) for text in texts):
            values = [float(re.sub("[,p_]", ".", text)) for text in texts]
            steps, keys[key] = np.unique(values, return_inverse=True)
            keys["control_v" if volts else f"{key}_control"] = np.array(values)
            assumed.append(
                f"the {len(steps)} settings from {steps[0]:g} to {steps[-1]:g}{' V' * volts} are "
                f"{key.replace('_', ' ')}s 0 to {len(steps) - 1}. If your array sends other "
                "numbers for them, correct that column"
            )
        else:
            column = Column(key, np.array(texts, object))
            keys[key] = whole_numbers(Sheet(str(folder), [column], np.arange(len(texts))), column)
            assumed.append(f"{names[-1]} is {key.replace('_', ' ')} {keys[key][-1]}, and so on")
    if len({*zip(*keys.values(), strict=True)}) < len(names):
        raise ValueError(f"{folder} has two files for one state; remove one")
    return keys, assumed


def _trace(path: Path, name: str) -> tuple[Real, Complex]:
    columns = {column.label.lower(): column.cells for column in read_network(path).columns}
    if f"{name.lower()} real" not in columns:
        raise ValueError(f"{path} has no {name}; choose a parameter with --trace, such as S11")
    gains = columns[f"{name.lower()} real"] + 1j * columns[f"{name.lower()} imag"]
    if not (gains.all() and np.isfinite(gains).all()):
        raise ValueError(f"{name} in {path} is zero or missing; measure it, or give --trace")
    return columns["frequency_hz"], gains
