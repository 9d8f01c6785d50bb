"""Steering to a known direction: design the beam, predict its figures, and set the array."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...drivers import Array, InstrumentError, Setting
from ...estimators.array.patterns import AXIS_NAMES, Cut, computed_cuts
from ...estimators.geometry import Complex, squares
from ..bench.beamformer import Beamformer, Direction
from ..bench.connect import array_alone
from ..bench.file import Bench
from ..bench.locating import finds_frequency, located
from ..view import Shown, Table, View
from ..wording import direction, gigahertz

# Beyond these the user is warned.
SHALLOW_NULL_DB = -20.0  # little better than an ordinary side lobe
COSTLY_NULLS_DB = 3.0  # half the power
DEEPEST_DB = -120.0  # a null that cancels exactly is given as this
SHIFTER_ERROR_DEG, SHIFTER_ERROR_DB = 3.0, 0.3  # rms: a round example of a good phase shifter


@dataclass(frozen=True, eq=False, repr=False)
class SteeredBeam(Shown):
    """A beam that the array can make, with the figures that its model or calibration predicts."""

    azimuth_deg: float
    """The azimuth at which the beam is aimed."""
    elevation_deg: float
    """The elevation at which the beam is aimed."""
    setting: Setting
    """The weights in element order, and the hardware's states in channel order."""
    loss_db: float
    """The loss in that direction, against every element at full gain and exact phase."""
    nulls_deg: tuple[Direction, ...]
    """The azimuth and elevation of each null."""
    nulls_db: tuple[float, ...]
    """The level at each null, relative to that in the beam's direction."""
    null_floor_db: float
    """The level to which errors of 3° and 0.3 dB rms in the phase shifters would fill a null."""
    cuts: dict[str, Cut]
    """The predicted cuts through the beam's direction, by "azimuth" and "elevation"."""
    calibrated: bool
    """Whether the beam was designed with a calibration."""
    applied: bool
    """Whether the array was set to it."""
    warnings: tuple[str, ...]
    """Whatever makes the beam or its figures doubtful, in sentences."""
    side_lobe_db: float | None = None
    """The highest predicted side lobe, off the cuts too, and across the band if that was asked."""
    assumes: str = ""
    """What the predicted side lobes and nulls take for granted."""

    def view(self) -> View:
        """What a person is shown of it."""
        aim = direction(self.azimuth_deg, self.elevation_deg)
        lines = [
            ("Beam", aim),
            ("Predicted", "from the calibration" if self.calibrated else "for ideal elements"),
            ("Loss", f"{self.loss_db:.2f} dB against full gain and exact phases"),
        ]
        if (number := self.setting.beam_number) is not None:
            lines[0] = "Beam", f"number {number}, the nearest to {aim}"
        for null, level in zip(self.nulls_deg, self.nulls_db, strict=True):
            lines.append(("Null", f"{level:.1f} dB at {direction(*null)}"))
        if min(self.nulls_db, default=0) < self.null_floor_db:
            errors = f"Errors of {SHIFTER_ERROR_DEG:g}° and {SHIFTER_ERROR_DB:g} dB rms"
            floor = f"would fill a null to about {self.null_floor_db:.0f} dB."
            lines.append(("Note", f"{errors} in the phase shifters {floor}"))
        for axis, cut in self.cuts.items():
            peak = "" if cut.peak_deg is None else f"peak {cut.peak_deg:+z.1f}°, "
            lines.append((axis.capitalize(), peak + cut.describe()))
        if self.side_lobe_db is not None:
            lines.append(("Side lobes", f"{self.side_lobe_db:+z.1f} dB at the highest"))
        lines += [("Assumes", self.assumes)] if self.assumes else []
        states = enumerate(zip(self.setting.phase_states, self.setting.gain_states, strict=True))
        rows = [
            (str(channel), str(phase), "muted" if gain < 0 else str(gain))
            for channel, (phase, gain) in states
        ]
        table = Table("", rows, ("Channel", "Phase state", "Gain state"))
        return View(
            aim, lines, [table] if self.setting.phase_states.min() >= 0 else [], self.warnings
        )

    def summary(self) -> dict[str, Any]:
        """The object that `steer --json` prints."""
        nulls = zip(self.nulls_deg, self.nulls_db, strict=True)
        figures = ("peak_deg", "width_deg", "side_lobe_db")
        return {
            "azimuth_deg": self.azimuth_deg,
            "elevation_deg": self.elevation_deg,
            "beam": [[weight.real, weight.imag] for weight in self.setting.weights.tolist()],
            "beam_number": self.setting.beam_number,
            "phase_states": self.setting.phase_states.tolist(),
            "gain_states": self.setting.gain_states.tolist(),
            "loss_db": self.loss_db,
            "nulls": [
                {"azimuth_deg": azimuth, "elevation_deg": elevation, "level_db": level}
                for (azimuth, elevation), level in nulls
            ],
            "null_floor_db": self.null_floor_db,
            "cuts": [
                {"axis": axis} | {name: getattr(cut, name) for name in figures}
                for axis, cut in self.cuts.items()
            ],
            "side_lobe_db": self.side_lobe_db,
            "assumes": self.assumes,
            "calibrated": self.calibrated,
            "applied": self.applied,
            "warnings": list(self.warnings),
        }


def steer_array(
    bench: Bench | str | os.PathLike[str],
    azimuth_deg: float,
    elevation_deg: float = 0.0,
    *,
    nulls_deg: Sequence[Direction] = (),
    taper: str | ArrayLike | None = None,
    side_lobes_db: float | None = None,
    across_band: bool = False,
    dead: Sequence[int] = (),
    simulate: bool = False,
    dry_run: bool = False,
    array: Array | None = None,
) -> SteeredBeam:
    """Leave the array on a beam. No other instrument is touched, but a Phaser finds its source.

    Args:
        nulls_deg: (azimuth, elevation) pairs from which to receive as little as possible.
        taper: one of SciPy's windows with its parameters, such as "chebwin:25", or (N,) amplitudes.
        side_lobes_db: in place of a taper, the most gain with all side lobes under this level,
            such as -25. If it is out of reach, the beam has the lowest found, and a warning.
        across_band: side lobes count at all the calibration's frequencies.
        dead: elements to leave out, beside those that the calibration and the bench file name.
        simulate: rehearse with the array's driver on an emulator.
        dry_run: only design the beam and predict its figures.
        array: a lab's own array, in place of the bench file's.
    """
    bench = Bench.of(bench).one_end()
    shape = taper, nulls_deg, dead, side_lobes_db, across_band
    former = Beamformer(bench, simulate, *shape)
    setting, guessed = former.design(azimuth_deg, elevation_deg), []
    if finds_frequency(bench) and not dry_run and array is None:
        try:
            bench = located(bench.with_only("array", "meter"), simulate)
        except InstrumentError as error:
            hertz = gigahertz(former.plan.bench.frequency_hz)
            guessed = [f"The beam is for {hertz}, as no frequency could be measured. {error}."]
        else:
            former = Beamformer(bench, simulate, *shape)
            setting = former.design(azimuth_deg, elevation_deg)
    if not dry_run:
        with array_alone(former.plan.bench, simulate, array) as (rig, _):
            if calibration := former.plan.calibration:
                calibration.require_match(former.plan.header, rig.identities)
            rig.apply(setting)
    aim = float(azimuth_deg), float(elevation_deg)
    nulls = tuple((float(azimuth), float(elevation)) for azimuth, elevation in nulls_deg)
    waves = former.waves(*np.transpose([aim, *nulls]))
    power, *leaks = squares(waves @ setting.weights.conj()).tolist()
    nulls_db = tuple(_db(leak / power) if power else 0.0 for leak in leaks)
    cuts = computed_cuts(setting.weights * former.working, former.model, aim)
    lobes = [
        *former.side_lobes_db([setting], np.array([aim])),
        *(c.side_lobe_db for c in cuts.values()),
    ]
    lobe_db = float(np.fmax.reduce(np.array(lobes, float)))
    warnings = guessed + former.warnings(np.array([aim]), np.array([lobe_db]))
    if nulls:
        plain = (
            Beamformer(bench, simulate, taper, (), dead, side_lobes_db, across_band)
            .design(*aim)
            .weights
        )
        cost_db = -_db(power / abs(np.vdot(plain, waves[0])) ** 2)
        warnings += _null_warnings(nulls, nulls_db, cost_db)
    return SteeredBeam(
        *aim,
        setting,
        loss_db=0.0 - _db(power / float(former.full_power(waves[0]))),
        nulls_deg=nulls,
        nulls_db=nulls_db,
        null_floor_db=_null_floor_db(setting.weights.conj() * waves[0]),
        cuts={AXIS_NAMES[axis]: cut for axis, cut in cuts.items()},
        calibrated=former.model.is_calibrated,
        applied=not dry_run,
        warnings=tuple(warnings),
        side_lobe_db=None if math.isnan(lobe_db) else lobe_db,
        assumes=former.assumes,
    )


def _db(ratio: float) -> float:
    return max(10 * math.log10(ratio or 1e-300), DEEPEST_DB)


def _null_floor_db(fields: Complex) -> float:
    """The elements' (N,) shares of the beam add in phase, and their random errors add in power."""
    variance = math.radians(SHIFTER_ERROR_DEG) ** 2 + (10 ** (SHIFTER_ERROR_DB / 20) - 1) ** 2
    return _db(variance * squares(fields).sum() / (abs(fields.sum()) ** 2 + 1e-300))


def _null_warnings(
    nulls: Sequence[Direction], levels_db: Sequence[float], cost_db: float
) -> Iterator[str]:
    for (azimuth, elevation), level in zip(nulls, levels_db, strict=True):
        if level > SHALLOW_NULL_DB:
            yield (
                f"The null at azimuth {azimuth:g}°, elevation {elevation:g}° is only "
                f"{0.0 - level:.0f} dB down. The array can hardly tell that direction from the "
                "beam's, or it has too few elements or phase bits."
            )
    if cost_db > COSTLY_NULLS_DB:
        yield (
            f"The nulls cost {cost_db:.1f} dB of gain. One may lie inside the main lobe, or there "
            "may be too many for this array."
        )
