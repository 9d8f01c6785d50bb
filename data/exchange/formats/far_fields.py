"""Antenna patterns in the formats of simulators and of planning tools, as tables."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...log.layout import MAX_INPUT_BYTES
from ...saving import read_bytes
from ...text import check_size, decode
from ..cells import HERTZ, quantity
from ..crossed_cuts import crossed
from ..sheet import Column, Real, Sheet
from ..spheres import MOST_CUTS
from .networks import head_of
from .rows import check_cells

Complex = NDArray[np.complex128]
Table = dict[str, Any]  # its columns, by label

HALF_IMPEDANCE = 59.958  # of free space, over 2π: the gain is |rE|² over this times the power
DIPOLE_DBI = 2.15
NO_FIELD_DB = -200.0  # stands for a field of zero, which must not pass for a missing reading
# Each as its parts along x and y of Ludwig's third definition, for a wave that goes as exp(jωt).
POLARISATIONS = {
    "x": (1, 0),
    "y": (0, 1),
    "+45°": (0.5**0.5, 0.5**0.5),
    "-45°": (0.5**0.5, -(0.5**0.5)),
    "right-hand circular": (0.5**0.5, -1j * 0.5**0.5),
    "left-hand circular": (0.5**0.5, 1j * 0.5**0.5),
}
_N = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_CUT_HEADER = rf"(?m)^ *({_N})\s+({_N})\s+(\d+)\s+({_N})\s+(-?[1-9])\s+([12])\s+([23])[ \t]*$"
_MSI_PLANE = r"(?im)^[ \t]*(horizontal|vertical)[ \t]+(\d+)[ \t;,]*$"


def read_far_field(path: Path) -> Sheet | None:
    """The file's table, if it is in one of these formats. One that cannot be read is named."""
    head, suffix = head_of(path), path.suffix.lower()
    for name, suffixes, mark, read in _FORMATS:
        if not (suffix in suffixes.split() or re.search(mark, head)):
            continue
        if read is None:
            raise ValueError(
                f"{path} is {name}, which beambench does not read. Export the pattern from its "
                "program as a table of theta, phi and gain, or as an .ffd, .ffs or .cut file"
            )
        check_size(path, MAX_INPUT_BYTES)
        try:
            table, assumed = read(decode(read_bytes(path)))
        except _OtherFormatError:
            continue
        except _UnreadError as error:
            raise ValueError(f"{path} is {name}, but {error}") from None
        except (ValueError, IndexError) as error:
            raise ValueError(f"{path} is {name}, but is damaged or cut short: {error}") from None
        cells = np.broadcast_arrays(*table.values())
        check_cells(path, cells[0].size * len(cells))
        columns = [Column(label, each.ravel()) for label, each in zip(table, cells, strict=True)]
        return Sheet(str(path), columns, np.arange(cells[0].size) + 1, assumed=assumed, format=name)
    return None


class _OtherFormatError(Exception):
    """Only the file's name was that of the format."""


class _UnreadError(Exception):
    """The file is sound, but holds something else than a far field."""


def _numbers(text: str, *shape: int) -> Real:
    values = np.array(text.split(), float)
    if values.size != np.prod(shape, dtype=object):
        raise ValueError(
            f"it has {values.size:,} numbers where {np.prod(shape, dtype=object):,} belong"
        )
    return values.reshape(shape)


def _hfss(text: str) -> tuple[Table, list[str]]:
    """Two lines give the angles. In each frequency's block of rE, phi changes fastest."""
    lines = text.strip().split("\n", 2)
    if not re.fullmatch(rf"(?:\s*{_N}){{3}}\s*", lines[0][:200]):
        raise _OtherFormatError
    spans = _numbers(" ".join(lines[:2]), 2, 3)
    first, *blocks = re.split(r"(?im)^\s*frequency\s+(\S+)", lines[2])
    hertz, shape = np.array(blocks[::2] or [np.nan], float), spans[:, 2].astype(int).tolist()
    if stated := re.search(r"(?i)frequencies\s+(\d+)", first):
        _numbers(" ".join(blocks[::2]), int(stated[1]))
    parts = np.stack([_numbers(block, *shape, 4) for block in blocks[1::2] or [first]])
    theta, phi = (
        np.linspace(span[0], span[1], size) for span, size in zip(spans, shape, strict=True)
    )
    fields = parts.view(complex)
    table, assumed = _polarised(theta[:, None], phi, *_ludwig(phi, fields), "db")
    return table | {"frequency_hz": hertz[:, None, None]}, [*assumed, "0 dB is an rE of 1 V"]


def _cst(text: str) -> tuple[Table, list[str]]:
    """Comments name its parts. It states the power that was fed, so the gain is known."""
    parts = re.findall(r"(?m)^\s*//(.*)\n((?:(?!\s*//).*\n)*)", text + "\n")
    fed = next(body for title, body in [*parts, ("Stimulated", "")] if "Stimulated" in title)
    powers = np.array(fed.split(), float).reshape(-1, 4)
    sizes = [_numbers(body, 2) for title, body in parts if "#phi" in title]
    bodies = [body for title, body in parts if "E_Theta" in title]
    if not len(powers) == len(sizes) == len(bodies) > 0:
        raise ValueError(f"it has {len(powers)} frequencies and {len(bodies)} blocks of fields")
    rows = np.stack([_numbers(b, int(n.prod()), 6) for n, b in zip(sizes, bodies, strict=True)])
    phi, theta, watts = rows[..., 0], rows[..., 1], powers[:, 2, None, None]
    known = bool((watts > 0).all())
    fields = rows[..., 2:].copy().view(complex) / (np.sqrt(HALF_IMPEDANCE * watts) if known else 1)
    table, assumed = _polarised(theta, phi, *_ludwig(phi, fields), "dbi" if known else "db")
    level = "the gain is the realised one, for the stimulated power"
    return table | {"frequency_hz": powers[:, 3:]}, [*assumed, level][: 1 + known]


def _grasp(text: str) -> tuple[Table, list[str]]:
    """Each cut has a title, a line of seven numbers, and a line for each point."""
    if not (headers := list(re.finditer(_CUT_HEADER, text))):
        raise _OtherFormatError
    cuts, seen = [], list[tuple[str, ...]]()
    for header, after in zip(headers, [*headers[1:], None], strict=True):
        start, step, count, held, kind, conical, parts = map(float, header.groups())
        if parts == 3:
            raise _UnreadError("it holds near fields, and only far fields can be read")
        lines = text[header.end() : after and after.start()].split("\n")[1 : int(count) + 1]
        fields = _numbers(" ".join(lines), int(count), 4).view(complex)
        swept = start + step * np.arange(count), np.full(int(count), held)
        theta, phi = swept[::-1] if conical == 2 else swept
        if abs(kind) > 3:
            raise _UnreadError(f"its ICOMP is {kind:g}; save the fields, with 1, 2 or 3")
        # Around the pole itself, GRASP keeps the unit vectors of phi = 0.
        turn = 0 * phi if conical == 2 and held == 0 and (fields == fields[0]).all() else phi
        x, y = _ludwig(turn, fields) if abs(kind) == 1 else fields.T
        if abs(kind) == 2:
            x, y = (x + y) / 2**0.5, 1j * (y - x) / 2**0.5
        cuts.append((theta, phi, x, y, np.full(len(x), seen.count(header.groups()) + 1)))
        seen.append(header.groups())
    theta, phi, x, y, sets = map(np.concatenate, zip(*cuts, strict=True))
    mirrored, planes = [], np.unique(phi % 360)
    at_peak = theta[np.argmax(abs(x) ** 2 + abs(y) ** 2)]
    if theta.min() == at_peak == 0 and len(np.unique(planes % 180)) == len(planes) <= MOST_CUTS:
        theta, (phi, x, y, sets) = (
            np.append(theta, -theta),
            (np.tile(a, 2) for a in (phi, x, y, sets)),
        )
        mirrored = ["the pattern is symmetric, as the file has only one half of each cut"]
    table, assumed = _polarised(theta, phi, x, y, "dbi")
    assumed += mirrored
    return table | {"set": sets}, [*assumed, "the fields are scaled to dBi, as is GRASP's default"]


def _nec(text: str) -> tuple[Table, list[str]]:
    """The listing has a table of gains for each frequency."""
    tables = []
    for found in re.finditer(r"RADIATION PATTERNS", text):
        stated = re.findall(rf"FREQUENCY *[=:] *({_N}) *(?i:mhz)", text[: found.start()])
        block = re.compile(rf"(?m)(?:^ *(?:{_N} +){{4}}{_N}.*\n?)+").search(text, found.end())
        rows = [line.split()[:5] for line in block[0].splitlines()] if block else []
        hertz = float(stated[-1]) * 1e6 if stated else np.nan
        tables += [[*row, hertz] for row in rows]
    if not tables:
        raise _UnreadError("it has no table of RADIATION PATTERNS; add an RP card")
    theta, phi, _, _, total, frequencies = np.array(tables, float).T
    table = {"theta_deg": theta, "phi_deg": phi, "gain_dbi": np.maximum(total, NO_FIELD_DB)}
    return table | {"frequency_hz": frequencies}, []


def _msi(text: str) -> tuple[Table, list[str]]:
    """Two whole turns of the loss against the peak. The vertical angle counts downwards."""
    head, *parts = re.split(_MSI_PLANE, text)
    if not parts:
        raise _OtherFormatError
    planes = {
        name.lower(): _numbers(" ".join(lines).replace(",", "."), int(count), 2).T
        for name, count, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
        for lines in [body.strip().split("\n")[: int(count)]]
    }
    if len(planes) < 2:
        raise ValueError("it needs both a HORIZONTAL and a VERTICAL part")
    (azimuth, across), (down, upwards) = planes["horizontal"], planes["vertical"]
    levels = -np.abs(np.append(across, upwards))  # some makers write gains, and not losses
    linear = np.split(10 ** (levels / 10), [len(across)])
    directions, kept = crossed(azimuth, linear[0], -down, linear[1])
    gain = re.search(rf"(?im)^[ \t]*gain[ \t]+({_N})[ \t]*(dbi)?", head.replace(",", "."))
    peak_db = float(gain[1]) + DIPOLE_DBI * (not gain[2]) if gain else 0
    stated = re.search(r"(?im)^[ \t]*frequency[ \t]+(.*)", head)
    number, unit = (quantity(stated[1].strip()) if stated else None) or (np.nan, "")
    table = {
        "source_azimuth_deg": directions[kept, 0],
        "source_elevation_deg": directions[kept, 1],
        "gain_dbi" if gain else "gain_db": levels[kept] + peak_db,
        "frequency_hz": number * HERTZ.get(unit, 1e6),
    }
    return table, ["GAIN is in dBd, as it does not say dBi"] * bool(gain and not gain[2])


def _ludwig(phi_deg: Real, fields: Complex) -> tuple[Complex, Complex]:
    """The parts along x and y, from (..., 2) parts along theta and phi."""
    cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    return fields[..., 0] * cos - fields[..., 1] * sin, fields[..., 0] * sin + fields[..., 1] * cos


def _polarised(
    theta: Real, phi: Real, x: Complex, y: Complex, unit: str
) -> tuple[Table, list[str]]:
    """Co-polar is whichever of the usual polarisations is strongest at the peak."""
    peak = np.unravel_index(np.nanargmax(abs(x) ** 2 + abs(y) ** 2), x.shape)
    name = max(
        POLARISATIONS, key=lambda name: abs(np.vdot(POLARISATIONS[name], [x[peak], y[peak]]))
    )
    a, b = POLARISATIONS[name]
    table: Table = {"theta_deg": theta, "phi_deg": phi}
    for part, field in ("co", np.conj(a) * x + np.conj(b) * y), ("cross", a * y - b * x):
        table[f"{part}_{unit}"] = 20 * np.log10(np.maximum(abs(field), 10 ** (NO_FIELD_DB / 20)))
        table[f"{part}_phase_deg"] = np.angle(field, deg=True)
    return table, [f"co-polar is {name}, by Ludwig's third definition"]


# The name, the suffixes, what its first lines hold, and the reader if there is one.
_FORMATS: tuple[tuple[str, str, str, Callable[[str], tuple[Table, list[str]]] | None], ...] = (
    ("a CST far-field source", ".ffs", r"CST Farfield Source", _cst),
    ("an HFSS far field", ".ffd", rf"\A(?:\s*(?:{_N} +){{2}}\d+ *\n){{2}}\s*Frequencies", _hfss),
    ("a GRASP cut file", ".cut", r"\AField data in cuts", _grasp),
    ("an MSI (Planet) pattern", ".msi .pln", _MSI_PLANE, _msi),
    ("a NEC listing", "", r"RADIATION PATTERNS|NUMERICAL ELECTROMAGNETICS CODE", _nec),
    ("a FEKO far field", ".ffe", r"(?i)##File Type: *Far Field", None),
    ("a GRASP grid", ".grd", r"(?m)^\+\+\+\+\s*$", None),
    ("a file of spherical modes", ".sph", r"(?!)", None),
    ("a Remcom pattern", ".uan", r"begin_<parameters>", None),
    ("a TIA-804 (NSMA) pattern", ".adf .nsma", r"(?m)^REVNUM:", None),
    ("an NSI2000 scan", ".nsi", r"(?!)", None),
)
