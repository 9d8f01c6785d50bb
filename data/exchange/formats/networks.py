"""A network analyser's own formats, Touchstone and CITIfile, as tables of complex numbers."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...log.layout import MAX_INPUT_BYTES
from ...saving import opened, read_bytes
from ...text import check_size, decode
from ..cells import HERTZ
from ..sheet import Column, Real, Sheet

Parameters = dict[str, NDArray[np.complex128]]

_SUFFIX = re.compile(r"\.(?:[sghyz]\d+p|ts)", re.IGNORECASE)
_FORMATS = ("ma", "db", "ri")
_OPTION_LINE = re.compile(r"(?im)^[ \t]*#([^!\n]*)")
_WHOLE_OPTION_LINE = re.compile(r"(?im)^[ \t]*#\s*[kmg]?hz\s+[syzgh]\s+(?:ma|db|ri)\s+r\s+\d")
_HEAD_BYTES = 2**14


def is_network_file(path: Path) -> bool:
    """By its name or, where that was changed to .txt or the like, by its first lines."""
    if _SUFFIX.fullmatch(path.suffix):
        return True
    head = head_of(path)
    return _is_citi(head) or bool(_WHOLE_OPTION_LINE.search(head))


def read_network(path: Path) -> Sheet:
    """A column of frequencies, and the real and imaginary parts of each S-parameter."""
    check_size(path, MAX_INPUT_BYTES)
    text = decode(read_bytes(path))
    form, read = ("CITIfile", _citi) if _is_citi(text) else ("Touchstone", _touchstone)
    if form == "CITIfile" and len(swept := set(re.findall(r"(?m)^VAR +(\S+)", text))) > 1:
        raise ValueError(
            f"{path} sweeps {' and '.join(sorted(swept))}. A CITIfile with more than one variable "
            "is not supported: save one file for each value, with only the frequency swept"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            hertz, parameters = read(path, text)
    except Exception as error:  # scikit-rf raises whatever its parser meets
        raise ValueError(f"{path} is cut short or is not valid {form} ({error})") from error
    columns = [Column("frequency_hz", hertz)]
    for name, values in parameters.items():
        columns += [Column(f"{name} real", values.real), Column(f"{name} imag", values.imag)]
    return Sheet(str(path), columns, np.arange(1, len(hertz) + 1))


def head_of(path: Path) -> str:
    """The first lines of a file, by which its format can be told."""
    if not path.is_file():
        return ""
    with opened(path) as file:
        return decode(file.read(_HEAD_BYTES))


def _is_citi(text: str) -> bool:
    return bool(re.search(r"(?m)^CITIFILE ", text[:_HEAD_BYTES]))


def _touchstone(path: Path, text: str) -> tuple[Real, Parameters]:
    from skrf.io.touchstone import Touchstone

    file = io.StringIO(text := _in_plain_form(text))
    file.name = f"network{_suffix(path, text)}"
    network = Touchstone(file)  # never skrf.Network, which tries to unpickle a file first
    if len(network.f) < (network.frequency_nb or 1):
        raise ValueError(f"it has {len(network.f)} frequencies")
    between = "," if network.s.shape[1] > 9 else ""
    pairs = np.ndindex(network.s.shape[1:])
    return network.f, {f"S{i + 1}{between}{j + 1}": network.s[:, i, j] for i, j in pairs}


def _in_plain_form(text: str) -> str:
    """Rewrite what the standard allows, or some programs write, and scikit-rf does not take."""
    text = re.sub(r"(?is)\[begin information\].*?\[end information\]", "", text)
    if re.search(r"(?i)\[matrix format\]\s*(?:lower|upper)", text):  # half has only one order
        text = re.sub(r"(?im)^(\s*\[two-port data order\]).*", r"\1 12_21", text)
    if not re.search(r"\d\.\d", re.sub(r"[!#\[].*", "", text)):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)  # decimal commas

    def in_order(line: re.Match[str]) -> str:
        given = line[1].lower().split()
        unit, kind, form = (
            next((word for word in given if word in known), default)
            for known, default in ((HERTZ, "ghz"), (tuple("syzgh"), "s"), (_FORMATS, "ma"))
        )
        ohms = [word for word in given if word not in (unit, kind, form, "r")] or ["50"]
        if kind != "s" and not _is_version_2(text):  # its values are already divided by the ohms
            ohms = ["1"]
        return f"# {unit} {kind} {form} r {' '.join(ohms)}"

    return _OPTION_LINE.sub(in_order, text, count=1)


def _is_version_2(text: str) -> bool:
    return bool(re.search(r"(?im)^\s*\[version\]\s*2", text))


def _suffix(path: Path, text: str) -> str:
    """Version 1 has the number of ports only in the file's name."""
    if _SUFFIX.fullmatch(path.suffix):
        return path.suffix
    if _is_version_2(text):
        return ".ts"
    lengths = [len(line.split()) for line in re.findall(r"(?m)^[ \t]*[-+.\d][^!\n]*", text)]
    # Only the first line of each frequency has an odd count of numbers.
    second = next((k for k, length in enumerate(lengths) if k and length % 2), len(lengths))
    return f".s{round((sum(lengths[:second]) // 2) ** 0.5)}p"


def _citi(_: Path, text: str) -> tuple[Real, Parameters]:
    """scikit-rf reads only those with a whole matrix, and an analyser saves the traces shown."""
    if segments := re.findall(r"(?m)^SEG +(\S+) +(\S+) +(\d{1,6})\s*$", text):
        hertz = np.concatenate([np.linspace(float(a), float(b), int(n)) for a, b, n in segments])
    else:
        hertz = np.array(text.partition("VAR_LIST_BEGIN")[2].partition("VAR_")[0].split(), float)
    names = re.findall(r"(?m)^DATA +(\S+) +(RI|MAGANGLE|DBANGLE)\s*$", text)
    blocks = re.findall(r"(?ms)^BEGIN\s*$(.*?)^END\s*$", text)
    parameters = {}
    for (name, form), block in zip(names, blocks, strict=True):
        first, second = np.array(block.replace(",", " ").split(), float).reshape(len(hertz), 2).T
        size = 10 ** (first / 20) if form == "DBANGLE" else first
        values = first + 1j * second if form == "RI" else size * np.exp(1j * np.radians(second))
        parameters[re.sub(r"[\[\],]", "", name)] = values
    return hertz, parameters
