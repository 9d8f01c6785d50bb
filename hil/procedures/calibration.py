"""Calibrating a bench: a logged run at each direction and frequency, and then the file."""

import os
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ...data import read_log
from ...data.log.layout import MAX_SWEEP_POINTS
from ...data.saving import absolute, drafted, locked
from ...drivers.opening import reserved
from ...estimators.calibration.elements import require_identifiable
from ..bench.beamformer import Direction
from ..bench.calibration_file import SAME_FREQUENCY, Calibration
from ..bench.connect import OwnInstruments, scene_for
from ..bench.file import Bench
from ..bench.sizes import check_beams
from ..measure.job import run
from ..measure.loop import Progress
from ..notebook.progress import shows_progress
from .calibration_fits import FittedRun, conclude, fit_run, frequencies_read
from .campaign import points

# These are set by judgement, and checked by tests/benchmarks/calibration.py.
# Looks for each element, and the fewest in all.
POWER_LOOKS = 8, 64  # fewer save time, but wrong solutions begin to fit
S21_LOOKS = 2, 16  # as many again as there are unknowns, with which to judge the noise


@shows_progress("Calibrating")
def calibrate(
    bench: Bench | str | os.PathLike[str],
    out: str | os.PathLike[str] = "calibration.json",
    *,
    azimuth_deg: float = 0.0,
    elevation_deg: float = 0.0,
    also_deg: Sequence[Direction] = (),
    frequencies_hz: Sequence[float | str] = (),
    move: Callable[[float, float], object] | None = None,
    looks: int | None = None,
    simulate: bool = False,
    on_look: Callable[[Progress], None] | None = None,
    **own: Unpack[OwnInstruments],
) -> Calibration:
    """Measure each element's gain and phase into a new file, with the logs beside it.

    Args:
        azimuth_deg, elevation_deg: where the source is.
        also_deg: further (azimuth, elevation) pairs, which test the phase sign and the wiring.
        frequencies_hz: to calibrate at; if not given, those of the bench's campaign, or its own.
            A network analyser also gives every point of its sweep.
        move: called with each direction in turn; returns once the source is there. A bench's
            positioner turns there by itself, and the angle that it reads back is used.
        looks: in each run; if not given, 8 for each element, or 2 with a network analyser.
        simulate: rehearse with the bench's drivers on emulators.
        on_look: called after each look has been committed.
        own: a lab's own `array`, `meter`, `source` or `positioner`.
    """
    bench, target = Bench.of(bench), absolute(out)
    directions = _checked([(azimuth_deg, elevation_deg), *also_deg])
    benches = _at_each_frequency(bench, frequencies_hz)
    looks = _count_looks(bench, looks)
    if bench.positioner:
        bench.positioner.check_reach(directions)
    if not (scene_for(bench, simulate, **own) or bench.positioner or move) and len(directions) > 1:
        raise ValueError(
            "also_deg needs move=, a function that puts the source at each direction, or a "
            "[positioner] table"
        )
    with reserved(benches, simulate, **own), locked(target), drafted(target) as draft:
        measured: list[list[FittedRun]] = []
        for direction in directions:
            if move:
                move(*direction)
            measured.append([])
            # One frequency is enough to test the phase sign and the wiring.
            for each in benches if len(measured) == 1 else benches[:1]:
                path, sweep = _free_log_name(target), _sweep(each, direction, looks)
                run(sweep, path, simulate=simulate, on_look=on_look, **own)
                measured[-1].append(fit_run(each, read_log(path), direction))
        calibration = conclude(benches[0], measured)
        draft.write_text(calibration.text, encoding="utf-8")
    return calibration


def _at_each_frequency(bench: Bench, frequencies_hz: Sequence[float | str]) -> list[Bench]:
    """A bench for each run that is needed, the one nearest to its own frequency first."""
    if isinstance(frequencies_hz, str | int | float):
        raise ValueError(f"frequencies_hz must be a list, such as [{frequencies_hz!r}]")
    if len(frequencies_hz) > MAX_SWEEP_POINTS:
        raise ValueError(
            f"{len(frequencies_hz):,} frequencies are over the limit of {MAX_SWEEP_POINTS:,}"
        )
    if len(frequencies_hz):
        wanted = [bench.at_frequency(hertz) for hertz in frequencies_hz]
    else:
        wanted = [each.bench for each in points(bench)] if bench.campaign else [bench]
    benches: list[Bench] = []
    for each in sorted(wanted, key=lambda each: abs(each.frequency_hz - bench.frequency_hz)):
        covered = [hertz for earlier in benches for hertz in frequencies_read(earlier)]
        if not np.isclose(covered, each.frequency_hz, rtol=SAME_FREQUENCY).any():
            benches.append(each)
    return benches


def _count_looks(bench: Bench, looks: int | None) -> int:
    elements, with_phase = int(bench.array.active.sum()), bench.meter.measures_s21
    if looks is None:
        each, fewest = S21_LOOKS if with_phase else POWER_LOOKS
        looks = max(each * elements, fewest)
    require_identifiable(elements, looks, bench.array.phase_steps < 3, with_phase)
    check_beams("looks", looks, bench.array.elements)
    return looks


def _checked(directions: list[Direction]) -> list[Direction]:
    for direction in directions:
        if np.shape(direction) != (2,) or not np.all(np.abs(direction) <= 90):
            raise ValueError(
                f"a direction is an azimuth and an elevation, each within ±90°, not {direction}"
            )
    return [(float(azimuth), float(elevation)) for azimuth, elevation in directions]


def _free_log_name(out: Path) -> Path:
    names = (out.with_name(f"{out.stem}-{number}.h5") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _sweep(bench: Bench, direction: Direction, looks: int) -> Bench:
    """The bench's instruments, recording random phases. The floor comes out of the fit."""
    kept = bench.sequence.model_dump(include={"seed", "readings_per_look"}, exclude_unset=True)
    steady = "channel" not in bench.simulation.model_fields_set
    azimuth, elevation = direction
    moved: dict[str, Any] = {
        "simulation.azimuth_deg": azimuth,
        "simulation.elevation_deg": elevation,
    }
    if table := bench.positioner:
        moved = {"positioner.azimuth_deg": azimuth}
        moved |= {"positioner.elevation_deg": elevation} if table.has_elevation else {}
    return bench.changed(
        {
            "calibration": None,
            "campaign": None,
            "sequence": {"kind": "random_phases", "looks": looks, "readings_per_look": 1} | kept,
            "estimator": {"method": "off", "noise_readings": 0},
            "labels.source_azimuth_deg": azimuth,
            "labels.source_elevation_deg": elevation,
            "simulation.channel": "static" if steady else bench.simulation.channel,
            "simulation.motion_deg_per_look": 0.0,
            "simulation.blocked_looks": None,
        }
        | moved
    )
