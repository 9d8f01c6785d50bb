"""A grid of beams as hardware states, for firmware. Needs no hardware."""

import json
import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...data.saving import drafted, expanded, locked, write_columns
from ...estimators.array.patterns import uniform_width
from ...estimators.geometry import Complex, Real, squares
from ..bench.beamformer import Beamformer, Direction
from ..bench.ends import require_phases
from ..bench.file import Bench
from ..bench.sizes import MAX_BEAMS, MAX_CODEBOOK_WEIGHTS, check_beams
from ..notebook import shows_progress
from ..view import Shown, Table, View
from ..wording import counted, direction, extent, gigahertz

SUFFIXES = (".csv", ".json", ".h")
DEFAULT_REACH_DEG = (60.0, 30.0)  # either way, in azimuth and in elevation
# Derived: beams this many widths apart cross about 1 dB down along one axis, and 2 dB along both.
DEFAULT_STEP_WIDTHS = 0.6
COVERAGE_POINTS = 240  # along an axis, at which the coverage is tested, if there are fewer beams
SHOWN_BEAMS = 500  # rows on a screen; the files and the JSON have them all
_BLOCK_VALUES = 2**21  # of directions times beams, worked out at once


@dataclass(frozen=True, eq=False, repr=False)
class Codebook(Shown):
    """Beams on a grid, with azimuth changing fastest, and how well they cover it."""

    frequency_hz: float
    """The frequency for which the beams were designed."""
    directions_deg: Real
    """(B, 2) the azimuth and elevation of each beam."""
    weights: Complex
    """(B, N) the weights as realised, in element order."""
    phase_states: NDArray[np.int64]
    """(B, N) the phase shifters' states, in channel order."""
    gain_states: NDArray[np.int64]
    """(B, N) the attenuators' states, in channel order; -1 is a muted channel."""
    worst_loss_db: float
    """The best beam's largest loss within the grid, against full gain and exact phases."""
    worst_direction_deg: Direction
    """The azimuth and elevation at which that loss occurs."""
    mean_loss_db: float
    """The same loss, averaged over the directions within the grid."""
    calibrated: bool
    """Whether the beams were designed with a calibration."""
    warnings: tuple[str, ...]
    """Whatever makes the beams doubtful, in sentences."""
    side_lobe_db: tuple[float | None, ...] = ()
    """Each beam's highest predicted side lobe; None if it has none, or past 32×32 elements."""
    assumes: str = ""
    """What those predictions take for granted."""

    def view(self) -> View:
        """What a person is shown of it."""
        beams = f"{counted(len(self.weights), 'beam')}: {extent(self.directions_deg)}"
        coverage = (
            f"at worst {self.worst_loss_db:.2f} dB under a perfect beam, at "
            f"{direction(*self.worst_direction_deg)}; {self.mean_loss_db:.2f} dB on average"
        )
        made = "from the calibration" if self.calibrated else "for ideal elements"
        lines = [("Beams", beams), ("Made", made), ("Coverage", coverage)]
        if lobes := [level for level in self.side_lobe_db if level is not None]:
            lines.append(("Side lobes", f"from {min(lobes):+z.1f} to {max(lobes):+z.1f} dB"))
            lines += [("Assumes", self.assumes)] if self.assumes else []
        rows = [
            (
                str(beam),
                f"{aim[0]:+z.1f}°",
                f"{aim[1]:+z.1f}°",
                "" if level is None else f"{level:+z.1f} dB",
            )
            for beam, aim, level in zip(
                range(SHOWN_BEAMS), self.directions_deg, self.side_lobe_db, strict=False
            )
        ]
        title = f"The first {SHOWN_BEAMS} beams" if len(self.weights) > SHOWN_BEAMS else ""
        table = Table(title, rows, ("Beam", "Azimuth", "Elevation", "Side lobe"))
        return View(beams, lines, [table] if lobes else [], self.warnings)

    def summary(self) -> dict[str, Any]:
        """The object that `codebook --json` prints."""
        return {
            "frequency_hz": self.frequency_hz,
            "beam_count": len(self.weights),
            "channel_count": self.weights.shape[1],
            "calibrated": self.calibrated,
            "worst_loss_db": self.worst_loss_db,
            "worst_direction_deg": list(self.worst_direction_deg),
            "mean_loss_db": self.mean_loss_db,
            "side_lobe_db": list(self.side_lobe_db),
            "assumes": self.assumes,
            "warnings": list(self.warnings),
        }

    def save(self, path: str | os.PathLike[str], force: bool = False) -> Path:
        """Write a table, JSON or a C header, as the name ends in .csv, .json or .h."""
        check_target(path := expanded(path), force)
        with locked(path), drafted(path, force) as draft:
            if (suffix := path.suffix.lower()) == ".csv":
                write_columns(draft, self._columns())
            else:
                text = self._json() if suffix == ".json" else self._c_header(path.stem)
                draft.write_text(text, "ascii")
        return path

    def _columns(self) -> dict[str, NDArray[Any]]:
        """The phases and amplitudes are those that the elements apply, which `beams` reads."""
        applied = self.weights.conj() * math.sqrt(self.weights.shape[1])
        families = {
            "phase_{}_deg": np.degrees(np.angle(applied)).round(6) % 360 + 0.0,
            "amplitude_{}": np.abs(applied).round(9),
            "channel_{}_phase_state": self.phase_states,
            "channel_{}_gain_state": self.gain_states,
        }
        azimuth, elevation = self.directions_deg.T
        first = {
            "beam": np.arange(len(applied)),
            "azimuth_deg": azimuth,
            "elevation_deg": elevation,
        }
        columns = first | {
            name.format(number): column
            for name, matrix in families.items()
            for number, column in enumerate(matrix.T)
        }
        lobes = {"side_lobe_db": np.array(self.side_lobe_db, float).round(2)}
        return columns | lobes if self.side_lobe_db else columns

    def _json(self) -> str:
        beams = (
            {
                "beam": beam,
                "azimuth_deg": azimuth,
                "elevation_deg": elevation,
                "phase_states": self.phase_states[beam].tolist(),
                "gain_states": self.gain_states[beam].tolist(),
                "weights": [[weight.real, weight.imag] for weight in self.weights[beam].tolist()],
            }
            for beam, (azimuth, elevation) in enumerate(self.directions_deg.tolist())
        )
        lines = ",\n".join(map(json.dumps, beams))
        return f'{json.dumps(self.summary())[:-1]}, "beams": [\n{lines}\n]}}\n'

    def _c_header(self, stem: str) -> str:
        """Its names start with the file's, so that a program can include several."""
        name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")
        name = name if name[:1].isalpha() else f"codebook_{name}".rstrip("_")
        macro, (beams, channels) = name.upper(), self.weights.shape
        tables = (
            ("float", "direction_deg", "2", self.directions_deg, "{!r}f"),
            ("uint16_t", "phase_states", f"{macro}_CHANNELS", self.phase_states, "{}"),
            ("int16_t", "gain_states", f"{macro}_CHANNELS", self.gain_states, "{}"),
        )
        lines = [
            f"/* Beams for {gigahertz(self.frequency_hz)}, written by beambench codebook "
            f"{'with' if self.calibrated else 'without'} a calibration.",
            "   A direction is an azimuth and an elevation. States are in channel order, and a",
            f"   gain state of -1 is muted. Worst loss: {self.worst_loss_db:.2f} dB. */",
            f"#ifndef {macro}_H\n#define {macro}_H\n\n#include <stdint.h>\n",
            f"#define {macro}_BEAMS {beams}\n#define {macro}_CHANNELS {channels}",
        ]
        for kind, table, width, rows, form in tables:
            lines.append(f"\nstatic const {kind} {name}_{table}[{macro}_BEAMS][{width}] = {{")
            lines += [f"    {{{', '.join(map(form.format, row))}}}," for row in rows.tolist()]
            lines.append("};")
        return "\n".join([*lines, "\n#endif\n"])


def check_target(path: Path, force: bool) -> None:
    """Refuse before any work is done."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"cannot write a codebook to {path}; end its name in .csv, .json or .h")
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists; choose another name with --out, or give --force")


@shows_progress("Designing the beams")
def make_codebook(
    bench: Bench | str | os.PathLike[str],
    azimuth_deg: ArrayLike | None = None,
    elevation_deg: ArrayLike | None = None,
    *,
    nulls_deg: Sequence[Direction] = (),
    taper: str | ArrayLike | None = None,
    side_lobes_db: float | None = None,
    across_band: bool = False,
    dead: Sequence[int] = (),
    simulate: bool = False,
) -> Codebook:
    """Design a beam for every pair of these azimuths and elevations.

    With neither, the grid spans ±60° by ±30° in steps that suit the array; with one, the other is
    0°. `simulate` accepts a calibration made on emulators. The rest is as in `steer_array`.
    """
    require_phases(bench := Bench.of(bench).one_end(), "given a codebook")
    former = Beamformer(bench, simulate, taper, nulls_deg, dead, side_lobes_db, across_band)
    if azimuth_deg is None and elevation_deg is None:
        azimuth_deg, elevation_deg = (_default_angles(former.model.places, axis) for axis in (0, 1))
    axes = [_angles("azimuth_deg", azimuth_deg), _angles("elevation_deg", elevation_deg)]
    if not 1 <= (count := len(axes[0]) * len(axes[1])) <= MAX_BEAMS:
        raise ValueError(f"a codebook holds 1 to {MAX_BEAMS:,} beams, not {count:,}")
    check_beams("beams", count, bench.array.elements, MAX_CODEBOOK_WEIGHTS)
    directions = _pairs(*axes)
    settings = [former.design(*aim) for aim in directions]
    weights = np.array([setting.weights for setting in settings])
    tested = _pairs(*map(_subdivided, axes))
    losses = _losses_db(former, weights, tested)
    lobes = former.side_lobes_db(settings, directions)
    return Codebook(
        former.plan.bench.frequency_hz,
        directions,
        weights,
        phase_states=np.array([setting.phase_states for setting in settings]),
        gain_states=np.array([setting.gain_states for setting in settings]),
        worst_loss_db=float(losses.max()),
        worst_direction_deg=tuple(tested[losses.argmax()].tolist()),
        mean_loss_db=float(losses.mean()),
        calibrated=former.model.is_calibrated,
        warnings=tuple(former.warnings(directions, lobes)),
        side_lobe_db=tuple(None if math.isnan(level) else level for level in lobes.tolist()),
        assumes=former.assumes,
    )


def _angles(name: str, given: ArrayLike | None) -> Real:
    if isinstance(given, range) and given[MAX_BEAMS:]:
        raise ValueError(f"a codebook holds 1 to {MAX_BEAMS:,} beams, but {name} is {given}")
    with suppress(TypeError, ValueError):
        if np.isfinite(angles := np.asarray(0 if given is None else given, float).ravel()).all():
            return angles
    raise ValueError(
        f"{name} takes a number or a list of numbers, such as [-30, 0, 30] or range(-45, 46, 15), "
        f"not {given!r:.60}"
    )


def _default_angles(positions: Real, axis: int) -> Real:
    reach, width_deg = DEFAULT_REACH_DEG[axis], math.degrees(uniform_width(positions, axis))
    steps = math.ceil(reach / width_deg / DEFAULT_STEP_WIDTHS)  # none if it cannot steer this way
    return np.asarray(np.arange(-steps, steps + 1) * reach / max(steps, 1))


def _pairs(azimuth_deg: Real, elevation_deg: Real) -> Real:
    return np.stack(np.meshgrid(azimuth_deg, elevation_deg), axis=-1).reshape(-1, 2).round(9) + 0.0


def _subdivided(angles: Real) -> Real:
    """With an even number of steps between neighbours, since the worst lies near the middle."""
    angles = np.unique(angles)
    steps = 2 * max(1, COVERAGE_POINTS // (2 * len(angles)))
    places = np.arange(steps * (len(angles) - 1) + 1) / steps
    return np.asarray(np.interp(places, np.arange(len(angles)), angles))


def _losses_db(former: Beamformer, weights: Complex, directions: Real) -> Real:
    """At each direction, how far the best beam falls short of full gain and exact phases."""
    shares = []
    blocks = math.ceil(len(directions) * max(weights.shape) / _BLOCK_VALUES)
    for block in np.array_split(directions, blocks):
        waves = former.waves(*block.T)
        perfect = former.full_power(waves)
        shares.append(squares(waves @ weights.conj().T).max(axis=1) / (perfect + 1e-300))
    return np.asarray(-10 * np.log10(np.clip(np.concatenate(shares), 1e-12, 1)) + 0.0)
