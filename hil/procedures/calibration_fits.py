"""From the logs of a calibration to its result: the fits, the wiring, and what to warn of."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data import Log, Status
from ...data.readings import readings_in
from ...data.units import to_dbm
from ...drivers import InstrumentError
from ...drivers.arrays.steps import Steps
from ...estimators import plane_wave
from ...estimators.calibration.elements import (
    USELESS_FIT_DB,
    ElementFit,
    fit_elements,
    fit_elements_to_s21,
)
from ...estimators.calibration.one_bit import consistent_twins, nearer_twin
from ...estimators.calibration.states import StateFit
from ...estimators.calibration.wiring import Diagnosis, Wiring, diagnose
from ...estimators.geometry import Complex, Real
from ..bench.array_model import array_model, steps_of
from ..bench.beamformer import Direction
from ..bench.calibration_band import CalibrationBand
from ..bench.calibration_file import SAME_FREQUENCY, CalibratedArray, Calibration
from ..bench.calibration_states import LearntStates
from ..bench.faults import NOTABLE_COMPRESSION_DB, faults_in, poor_states
from ..bench.file import Bench
from ..bench.state_table import bench_states
from ..wording import gigahertz
from .survey import fit_looks

# tests/benchmarks/calibration.py checks these.
POOR_FIT_DB = 0.7  # scatter about the fit that a steady source and a sound meter stay under
USELESS_ERROR_DEG = 8.0  # beyond this the error bars themselves cannot be trusted
SWEEP_STATES = 9  # points of a sweep at which states are learnt; they change slowly in between
STEADY_UP = (
    "Use a steady source in line of sight, raise its level or sequence.readings_per_look, and run "
    "`beambench check`"
)


class FittedRun(NamedTuple):
    """One run, with a fit for each frequency that it read."""

    log: Log
    direction: Direction  # of the source
    fits: dict[float, ElementFit]
    states: dict[float, StateFit]  # empty unless they were asked for
    diagnosis: StateFit | None  # at the run's own frequency

    @property
    def fit(self) -> ElementFit:
        """The one nearest to the run's own frequency."""
        own = self.log.header.frequency_hz
        return self.fits[min(self.fits, key=lambda hertz: abs(hertz - own))]

    @property
    def is_explained(self) -> bool:
        """Whether what the gains leave unexplained is known to be the states or a fault."""
        return bool(not self.states and self.diagnosis and _explains(self.diagnosis))

    def is_useful(self, fit: ElementFit) -> bool:
        """Whether one of its fits is worth keeping."""
        excused = self.is_explained and fit.residual_db < 2 * self.fit.residual_db
        return excused or _is_useful(fit)


def _refusal(problem: str, logs: Sequence[Log]) -> InstrumentError:
    names = ", ".join(str(log.path) for log in logs)
    return InstrumentError(f"{problem}. No calibration was written; the readings are in {names}.")


def fit_run(log: Log, wanted: Direction, states_hz: Sequence[float] | None = None) -> FittedRun:
    """Fit one run, and refuse it if the fit at its own frequency is useless.

    A positioner may stop anywhere within its tolerance of `wanted`, so its own reading is used.
    With `states_hz` the states are learnt: at those frequencies, and at a few across any sweep.
    """
    stored = readings_in(log)
    hertz, values = stored.frequencies_hz, stored.across_band()
    own = int(np.abs(hertz - log.header.frequency_hz).argmin())
    chosen = set() if states_hz is None else _points(hertz, states_hz)
    try:
        if np.iscomplexobj(values):
            fits = fit_elements_to_s21(stored.beams.weights, values)
        else:
            fits = [fit_elements(stored.beams.weights, power) for power in values.T]
        learnt = _state_fits(log, values.conj() if fits[own].inverted else values, chosen, own)
    except ValueError as error:
        raise _refusal(f"{error}; `beambench check` finds out why", [log]) from error
    diagnosis, gains = learnt.get(own), dict(enumerate(fits))
    if chosen:
        gains = {
            at: replace(fit.elements, inverted=fits[at].inverted) for at, fit in learnt.items()
        }
    elif diagnosis and _explains(diagnosis):
        # The gains are better known with the states. What they predict alone is no better.
        kept = {name: getattr(fits[own], name) for name in ("residual_db", "inverted", "outliers")}
        gains[own] = replace(diagnosis.elements, **kept)
    found = FittedRun(
        log,
        log.positioner_deg or wanted,
        {float(hertz[at]): gains[at] for at in sorted(gains)},
        {float(hertz[at]): fit for at, fit in learnt.items()} if chosen else {},
        diagnosis,
    )
    if not found.is_useful(found.fit):
        raise _refusal(
            f"the readings scatter by {found.fit.residual_db:.1f} dB about the best fit, so the "
            f"channel fades, the signal is too weak or the meter lags. {STEADY_UP}",
            [log],
        )
    return found


def _points(sweep_hz: Real, wanted_hz: Sequence[float]) -> set[int]:
    """Those of a sweep that were asked for, and a few across it."""
    asked = np.asarray(np.isclose(sweep_hz[:, None], wanted_hz, SAME_FREQUENCY).any(axis=1))
    asked[np.linspace(0, len(sweep_hz) - 1, SWEEP_STATES).round().astype(int)] = True
    return set(np.flatnonzero(asked).tolist())


def _state_fits(
    log: Log, values: Complex | Real, chosen: set[int], own: int
) -> dict[int, StateFit]:
    """The states at these of the frequencies that were read; none for an array of one bit."""
    steps, states = _steps(log), array_model(log.header).states
    if states.is_one_bit:
        return {}
    rows = log.looks[log.looks.status != Status.DAMAGED]
    looks = steps.numbered(rows["phase_states"], rows["gain_states"])
    return {
        at: fit_looks(steps, states, looks, values[:, at], bool(chosen)) for at in {own, *chosen}
    }


def _explains(fit: StateFit) -> bool:
    """Whether the states or a fault are why gains alone do not fit the readings."""
    cause = poor_states(fit) or any(fit.stuck) or abs(fit.compression_db) > NOTABLE_COMPRESSION_DB
    return bool(cause) and _is_useful(fit.elements)


def _is_useful(fit: ElementFit) -> bool:
    error_deg = np.median(fit.phase_error_deg[fit.live])
    return bool(fit.residual_db < USELESS_FIT_DB and error_deg < USELESS_ERROR_DEG)


def calibration_from_runs(bench: Bench, measured: list[list[FittedRun]]) -> Calibration:
    """The calibration from the first direction, for the settings that all of them call for."""
    if blind := bench_states(bench)[1].is_one_bit and not bench.meter.measures_s21:
        measured = _with_lead_or_lag(bench, measured)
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
        transmit=getattr(array, "transmit", None),
        channel_table=CalibratedArray.of(logs[0].header).channel_table,
    )
    before = dict(corrected) | dict(array) | {"wiring": tuple(array.channels)}
    before["muted_elements"] = tuple(np.flatnonzero(~array.active))
    changed = {key for key, value in corrected if value != before[key]}
    run_at = {hertz: each for each in measured[0][::-1] for hertz in each.fits}
    bands = [
        _band(hertz, each, bench, wiring)
        for hertz, each in run_at.items()
        if each.is_useful(each.fits[hertz])
    ]
    faults = {
        fault.text if fault.element is not None else fault.kind: fault
        for each in measured[0][::-1]
        if each.diagnosis and _is_useful(each.diagnosis.elements)
        for fault in faults_in(each.diagnosis, _steps(each.log), wiring.places)
    }.values()
    warnings = [f"{fault.text} {fault.advice}" for fault in faults if fault.kind != "dead"]
    warnings += [warning for each in measured[0] for warning in _warnings(each)]
    if blind and not diagnosis:
        warnings.append(
            "With one bit, powers cannot tell a lead from a lag, so steered beams may be mirrored "
            "about the source's direction. Add --also 20,0 to tell which."
        )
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
        faults=list(faults),
        notes=list(_notes(diagnosis)),
        warnings=list(dict.fromkeys(warnings)),
    )


def _with_lead_or_lag(bench: Bench, measured: list[list[FittedRun]]) -> list[list[FittedRun]]:
    """Each fit or its conjugate, so that all directions and frequencies agree."""
    firsts = [runs[0] for runs in measured]
    waves = plane_wave(bench.positions, *np.transpose([each.direction for each in firsts]))
    responses = np.array([each.fit.response * each.fit.live for each in firsts])

    def like(response: Complex, run: FittedRun) -> FittedRun:
        fits = run.fits.items()
        twins = {at: replace(fit, response=nearer_twin(fit.response, response)) for at, fit in fits}
        return run._replace(fits=twins)

    chosen = zip(consistent_twins(responses, waves, bench.positions), measured, strict=True)
    return [[like(response, run) for run in runs] for response, runs in chosen]


def _band(
    frequency_hz: float, measured: FittedRun, bench: Bench, wiring: Wiring
) -> CalibrationBand:
    fit, learnt = measured.fits[frequency_hz], measured.states.get(frequency_hz)
    positions = bench.positions * (frequency_hz / bench.frequency_hz)
    states = LearntStates.of(learnt, bench.array, _steps(measured.log), wiring) if learnt else None
    gains = wiring.corrected(fit.response * fit.live) / plane_wave(positions, *measured.direction)
    errors = np.array([fit.gain_error_db, fit.phase_error_deg])[:, np.argsort(wiring.places)]
    return CalibrationBand.holding(frequency_hz, positions, gains, fit.residual_db, errors, states)


def _steps(log: Log) -> Steps:
    steps = steps_of(log.header)
    assert steps  # the log is of a bench
    return steps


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
    if useless := [hertz for hertz, each in measured.fits.items() if not measured.is_useful(each)]:
        yield (
            f"{len(useless)} of the {len(measured.fits)} frequencies, from {gigahertz(useless[0])} "
            f"to {gigahertz(useless[-1])}, were too noisy to fit and were left out."
        )
    if measured.is_explained and measured.diagnosis and (cause := poor_states(measured.diagnosis)):
        yield (
            f"{cause} One gain for each element therefore predicts the readings only within "
            f"{fit.residual_db:.1f} dB, and side lobes will be higher than predicted. Run "
            "`beambench calibrate --states` to learn the states."
        )
    elif fit.residual_db > POOR_FIT_DB and not measured.is_explained:
        yield (
            f"The readings scatter by {fit.residual_db:.1f} dB about the fit, so the errors may be "
            f"larger than stated: the channel may fade, or the signal be weak. {STEADY_UP}."
        )
    if lost := fit.outliers + int(np.isnan(log.looks.power).sum()):
        yield f"{lost} of {len(log.looks)} looks were left out, as missing readings or outliers."
