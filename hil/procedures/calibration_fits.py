"""From the logs of a calibration to its result: the fits, the wiring, and what to warn of."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...data import Log
from ...data.readings import readings_in
from ...data.units import to_dbm
from ...drivers import InstrumentError
from ...estimators import plane_wave
from ...estimators.calibration.elements import (
    NOTABLE_LEAK,
    ElementFit,
    fit_elements,
    fit_elements_to_s21,
)
from ...estimators.calibration.wiring import Diagnosis, Wiring, diagnose
from ...estimators.geometry import Real
from ..bench.beamformer import Direction
from ..bench.calibration_band import CalibrationBand
from ..bench.calibration_file import CalibratedArray, Calibration
from ..bench.file import Bench
from ..wording import gigahertz

# tests/benchmarks/calibration.py checks these.
POOR_FIT_DB = 0.7  # scatter about the fit that a steady source and a sound meter stay under
USELESS_FIT_DB = 2.5  # scatter at which a wrong solution fits as well as the right one
USELESS_ERROR_DEG = 8.0  # beyond this the error bars themselves cannot be trusted
STEADY_UP = (
    "Use a steady source in line of sight, raise its level or sequence.readings_per_look, and run "
    "`beambench check`"
)


class FittedRun(NamedTuple):
    """One run, with a fit for each frequency that it read."""

    log: Log
    direction: Direction  # of the source
    fits: dict[float, ElementFit]

    @property
    def fit(self) -> ElementFit:
        """The one nearest to the run's own frequency."""
        own = self.log.header.frequency_hz
        return self.fits[min(self.fits, key=lambda hertz: abs(hertz - own))]


def _refusal(problem: str, logs: Sequence[Log]) -> InstrumentError:
    names = ", ".join(str(log.path) for log in logs)
    return InstrumentError(f"{problem}. No calibration was written; the readings are in {names}.")


def fit_run(log: Log, wanted: Direction) -> FittedRun:
    """Fit one run, and refuse it if the fit at its own frequency is useless.

    A positioner may stop anywhere within its tolerance of `wanted`, so its own reading is used.
    """
    stored = readings_in(log)
    try:
        if np.iscomplexobj(values := stored.across_band()):
            fits = fit_elements_to_s21(stored.beams.weights, values)
        else:
            fits = [fit_elements(stored.beams.weights, power) for power in values.T]
    except ValueError as error:
        raise _refusal(f"{error}; `beambench check` finds out why", [log]) from error
    by_frequency = dict(zip(stored.frequencies_hz.tolist(), fits, strict=True))
    found = FittedRun(log, log.positioner_deg or wanted, by_frequency)
    if not _is_useful(found.fit):
        raise _refusal(
            f"the readings scatter by {found.fit.residual_db:.1f} dB about the best fit, so the "
            f"channel fades, the signal is too weak or the meter lags. {STEADY_UP}",
            [log],
        )
    return found


def _is_useful(fit: ElementFit) -> bool:
    error_deg = np.median(fit.phase_error_deg[fit.live])
    return bool(fit.residual_db < USELESS_FIT_DB and error_deg < USELESS_ERROR_DEG)


def calibration_from_runs(bench: Bench, measured: list[list[FittedRun]]) -> Calibration:
    """The calibration from the first direction, for the settings that all of them call for."""
    array, fits = bench.array, [runs[0].fit for runs in measured]
    directions = [runs[0].direction for runs in measured]
    logs = [each.log for runs in measured for each in runs]
    waves = plane_wave(bench.positions, *np.transpose(directions))
    responses = np.array([each.response * each.live for each in fits])
    wiring, diagnosis = Wiring((), 1, np.arange(array.elements)), None
    if len(fits) > 1:
        if not (diagnosis := diagnose(responses, waves, bench.positions)):
            raise _refusal(
                "no phase sign or wiring explains how the response changed between directions. "
                "Check that the source was at each one, and the array's spacing and frequency. "
                "To find wiring in any order, measure at 0,0 with --also 20,0 --also 0,20",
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
    run_at = {hertz: each for each in measured[0][::-1] for hertz in each.fits}
    bands = [
        _band(hertz, each, bench.positions * (hertz / bench.frequency_hz), wiring)
        for hertz, each in run_at.items()
        if _is_useful(each.fits[hertz])
    ]
    warnings = [warning for each in measured[0] for warning in _warnings(each)]
    if fits[0].inverted and not diagnosis:
        warnings.append(
            "The phase of S21 turns against the phase states. Either array.phase_sign is wrong, or "
            "a converter inverts the spectrum. Add --also 20,0 to tell which."
        )
    return Calibration.from_bands(
        bands,
        logs[0].header,
        logs[0].identities,
        array=corrected,
        azimuth_deg=directions[0][0],
        elevation_deg=directions[0][1],
        looks=len(logs[0].looks),
        level_db=round(float(to_dbm(np.abs(responses[0][fits[0].live]) ** 2).mean()), 3),
        logs=[log.path.name for log in logs],
        mend=corrected.model_dump(mode="json", include=changed),
        notes=list(_notes(diagnosis)),
        warnings=list(dict.fromkeys(warnings)),
    )


def _band(
    frequency_hz: float, measured: FittedRun, positions: Real, wiring: Wiring
) -> CalibrationBand:
    fit = measured.fits[frequency_hz]
    gains = wiring.corrected(fit.response * fit.live) / plane_wave(positions, *measured.direction)
    errors = np.array([fit.gain_error_db, fit.phase_error_deg])[:, np.argsort(wiring.places)]
    return CalibrationBand.holding(frequency_hz, positions, gains, fit.residual_db, errors)


def _notes(diagnosis: Diagnosis | None) -> Iterator[str]:
    if diagnosis is None:
        yield (
            "One direction cannot test the phase sign or the wiring. To test them, calibrate with "
            "--also 20,0 --also 0,20."
        )
        return

    def named(wiring: Wiring) -> str:
        return " and ".join(wiring.faults) or "the phase sign and wiring as set"

    yield f"The directions fit {named(diagnosis.wiring)}, within {diagnosis.misfit_deg:.1f}° rms."
    if diagnosis.twinned:
        yield (
            "The opposite phase sign, with the wiring rotated by 180°, gives the same readings in "
            "every direction. After calibration, both steer the same beams."
        )
    if diagnosis.rivals:
        yield (
            f"These directions cannot tell it from: {'; '.join(map(named, diagnosis.rivals))}. "
            "To settle that, use one direction 20° away in azimuth and another in elevation."
        )


def _warnings(measured: FittedRun) -> Iterator[str]:
    fit, log = measured.fit, measured.log
    if useless := [hertz for hertz, each in measured.fits.items() if not _is_useful(each)]:
        yield (
            f"{len(useless)} of the {len(measured.fits)} frequencies, from {gigahertz(useless[0])} "
            f"to {gigahertz(useless[-1])}, were too noisy to fit and were left out."
        )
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
        yield f"{lost} of {len(log.looks)} looks were left out, as missing readings or outliers."
