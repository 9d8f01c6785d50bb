"""Calibrating a bench: a logged run at each direction, the fit, the verdict and the file."""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Unpack

import numpy as np

from ...data import Log, read_log
from ...data.saving import drafted, locked
from ...drivers import InstrumentError
from ...estimators import plane_wave
from ...estimators.calibration.elements import (
    NOTABLE_LEAK,
    ElementFit,
    fit_elements,
    require_identifiable,
)
from ...estimators.calibration.wiring import Diagnosis, Wiring, diagnose
from ..bench.calibration_band import Band
from ..bench.calibration_file import CalibratedArray, Calibration
from ..bench.connect import OwnInstruments, scene_for
from ..bench.file import Bench
from ..measure.job import run
from ..measure.loop import Progress

Direction = tuple[float, float]

# These are set by judgement, and checked by tests/benchmarks/calibration.py.
LOOKS_PER_ELEMENT, FEWEST_LOOKS = 8, 64  # fewer save time, but wrong solutions begin to fit
POOR_FIT_DB = 0.7  # scatter about the fit that a steady source and a sound meter stay under
USELESS_FIT_DB = 2.5  # scatter at which a wrong solution fits as well as the right one
USELESS_ERROR_DEG = 8.0  # beyond this the error bars themselves cannot be trusted
STEADY_UP = (
    "Use a steady source in line of sight, raise its level or sequence.readings_per_look, and see "
    "what `beambench check` says"
)


def calibrate(
    bench: Bench | str | os.PathLike[str],
    out: str | os.PathLike[str] = "calibration.json",
    *,
    azimuth_deg: float = 0.0,
    elevation_deg: float = 0.0,
    also_deg: Sequence[Direction] = (),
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
        move: called with each direction in turn; returns once the source is there.
        looks: at each direction; 8 for each element, and at least 64, if not given.
        simulate: rehearse with the bench's drivers on emulators.
        on_look: called after each look has been committed.
        own: a lab's own `array`, `meter` or `source`.
    """
    bench, out = bench if isinstance(bench, Bench) else Bench.load(bench), Path(out)
    directions = _checked([(azimuth_deg, elevation_deg), *also_deg])
    elements = int(bench.array.active.sum())
    looks = max(LOOKS_PER_ELEMENT * elements, FEWEST_LOOKS) if looks is None else looks
    require_identifiable(elements, looks, one_bit=bench.array.phase_steps < 3)
    if not scene_for(bench, simulate, **own) and len(directions) > 1 and move is None:
        raise ValueError("also_deg needs move=, a function that puts the source at each direction")
    with locked(out), drafted(out) as draft:
        logs, fits = [], []
        for direction in directions:
            if move:
                move(*direction)
            path = _free_log_name(out)
            run(_sweep(bench, direction, looks), path, simulate=simulate, on_look=on_look, **own)
            logs.append(read_log(path))
            fits.append(_fit(logs[-1]))
        calibration = _conclude(bench, directions, logs, fits)
        draft.write_text(calibration.text, encoding="utf-8")
    return calibration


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
    return bench.changed(
        {
            "calibration": None,
            "campaign": None,
            "sequence": {"kind": "random_phases", "readings": looks, "readings_per_look": 1} | kept,
            "estimator": {"method": "off", "noise_readings": 0},
            "labels.source_azimuth_deg": direction[0],
            "labels.source_elevation_deg": direction[1],
            "simulation.channel": "static" if steady else bench.simulation.channel,
            "simulation.azimuth_deg": direction[0],
            "simulation.elevation_deg": direction[1],
            "simulation.motion_deg_per_look": 0.0,
            "simulation.blocked_looks": None,
        }
    )


def _refusal(problem: str, logs: Sequence[Log]) -> InstrumentError:
    names = ", ".join(str(log.path) for log in logs)
    return InstrumentError(f"{problem}. No calibration was written; the readings are in {names}.")


def _fit(log: Log) -> ElementFit:
    try:
        fit = fit_elements(log.looks.weights, log.looks.power)
    except ValueError as error:
        raise _refusal(f"{error}; `beambench check` finds out why", [log]) from error
    error_deg = np.median(fit.phase_error_deg[fit.live])
    if not (fit.residual_db < USELESS_FIT_DB and error_deg < USELESS_ERROR_DEG):
        raise _refusal(
            f"the readings scatter by {fit.residual_db:.1f} dB about the best fit, so the channel "
            f"fades, the signal is too weak or the meter lags. {STEADY_UP}",
            [log],
        )
    return fit


def _conclude(
    bench: Bench, directions: list[Direction], logs: list[Log], fits: list[ElementFit]
) -> Calibration:
    """The calibration from the first direction, for the settings that all of them call for."""
    array, fit = bench.array, fits[0]
    waves = plane_wave(bench.positions, *np.transpose(directions))
    responses = np.array([each.response * each.live for each in fits])
    wiring, diagnosis = Wiring((), 1, np.arange(array.elements)), None
    if len(fits) > 1:
        if not (diagnosis := diagnose(responses, waves, bench.positions)):
            raise _refusal(
                "no phase sign or wiring explains how the response changed between directions. "
                "Check that the source was at each one, and the array's spacing and frequency. "
                "Directions 20,0 and 0,20 beside 0,0 reveal wiring in any order",
                logs,
            )
        wiring = diagnosis.wiring
    order = np.argsort(wiring.places)
    corrected = CalibratedArray(
        driver=array.driver,
        wiring=array.channels[order].tolist(),
        phase_sign=array.phase_sign * wiring.sign,
        muted_elements=np.flatnonzero(~array.active[order]).tolist(),
    )
    before = dict(array) | {"wiring": tuple(array.channels)}
    before["muted_elements"] = tuple(np.flatnonzero(~array.active))
    changed = {key for key, value in corrected if value != before[key]}
    gains = wiring.corrected(responses[0]) / waves[0]
    errors = np.array([fit.gain_error_db, fit.phase_error_deg])[:, order]
    return Calibration.from_bands(
        [Band.holding(bench.frequency_hz, bench.positions, gains, fit.residual_db, errors)],
        logs[0].header,
        logs[0].latest("instruments")["identities"],
        array=corrected,
        azimuth_deg=directions[0][0],
        elevation_deg=directions[0][1],
        looks=len(logs[0].looks),
        logs=[log.path.name for log in logs],
        mend=corrected.model_dump(mode="json", include=changed),
        notes=list(_notes(diagnosis)),
        warnings=list(_warnings(fit, logs[0])),
    )


def _notes(diagnosis: Diagnosis | None) -> Iterator[str]:
    if diagnosis is None:
        yield "One direction cannot test the phase sign or the wiring; --also 20,0 --also 0,20 can."
        return

    def named(wiring: Wiring) -> str:
        return " and ".join(wiring.faults) or "the phase sign and wiring as set"

    yield f"The directions fit {named(diagnosis.wiring)}, within {diagnosis.misfit_deg:.1f}° rms."
    if diagnosis.twinned:
        yield (
            "No direction can tell that from the opposite phase sign with the wiring turned half "
            "round; once calibrated, both steer alike."
        )
    if diagnosis.rivals:
        yield (
            f"These directions cannot tell it from: {'; '.join(map(named, diagnosis.rivals))}. "
            "To settle that, let them differ by about 20° in azimuth and, apart, in elevation."
        )


def _warnings(fit: ElementFit, log: Log) -> Iterator[str]:
    if fit.residual_db > POOR_FIT_DB:
        yield (
            f"The readings scatter by {fit.residual_db:.1f} dB about the fit, so the errors may be "
            f"larger than stated: the channel may fade, or the signal be weak. {STEADY_UP}."
        )
    if fit.leak > NOTABLE_LEAK:
        yield (
            f"A signal of {20 * np.log10(fit.leak):+.0f} dB relative to one element does not "
            "follow the phase shifters: a dead element may be stuck instead, or RF leaks past the "
            "array. Check the control lines and the shielding."
        )
    if lost := fit.outliers + int(np.isnan(log.looks.power).sum()):
        yield f"{lost} of {len(log.looks)} looks had no reading or a wild one, and were left out."
