"""Calibrating a bench: a logged run at each direction and frequency, and then the file."""

import json
import os
import re
from collections.abc import Callable, Sequence
from itertools import count, zip_longest
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ...data import Log, read_log
from ...data.log.journal import FINISHED
from ...data.log.layout import MAX_SWEEP_POINTS
from ...data.saving import absolute, drafted, locked
from ...drivers.opening import reserved
from ...estimators.calibration.elements import require_identifiable
from ..bench.beamformer import Direction, instruments_only
from ..bench.calibration_file import SAME_FREQUENCY, Calibration
from ..bench.calibration_states import MOST_STATES
from ..bench.changes import changed_settings, require_same_bench, require_same_instruments
from ..bench.connect import OwnInstruments, array_alone, as_wired, scene_for
from ..bench.ends import require_phases
from ..bench.file import Bench
from ..bench.locating import located
from ..bench.plan import Plan
from ..bench.sizes import check_beams
from ..bench.state_table import bench_states
from ..measure.job import run
from ..measure.looks import Progress
from ..measure.own import with_own_sequence
from ..notebook import shows_progress
from .calibration_fits import FittedRun, calibration_from_runs, fit_run
from .campaign import points
from .survey import MOST_GAINS, MOST_PHASES, Survey

# Looks for each element, and the fewest in all. tests/benchmarks/calibration.py checks them.
POWER_LOOKS = 8, 64  # fewer save time, but wrong solutions begin to fit
S21_LOOKS = 2, 16  # as many again as there are unknowns, with which to judge the noise
STATE_LOOKS = 32, 256  # tests/benchmarks/states.py shows what fewer cost
MOST_STATE_LOOKS, MOST_TERMS = 2**14, 2**23  # looks, and looks times elements, that 2 GB can fit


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
    states: bool = False,
    looks: int | None = None,
    resume: bool = False,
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
        states: also learn what every phase and gain state really does.
        looks: in each run; if not given, 8 for each element, or 2 with a network analyser, or 32
            with `states`.
        resume: go on with the logs of the last calibration into `out`, if there was one.
        simulate: rehearse with the bench's drivers on emulators.
        on_look: called after each look has been committed.
        own: a lab's own `array`, `meter`, `source` or `positioner`.
    """
    target = absolute(out)
    bench = Bench.of(bench, _logs_of(target) if resume else ()).one_end()
    require_phases(bench, "calibrated")
    directions = _checked([(azimuth_deg, elevation_deg), *also_deg])
    states = states and not bench_states(bench)[1].is_one_bit  # two states are a gain and a leak
    first = _count_looks(bench, looks, states)
    others = _count_looks(bench, None if states else looks, False)
    if bench.positioner:
        bench.positioner.check_reach(directions)
    if not (scene_for(bench, simulate, **own) or bench.positioner or move) and len(directions) > 1:
        raise ValueError(
            "also_deg needs move=, a function that puts the source at each direction, or a "
            "[positioner] table"
        )
    benches, wanted_hz = _at_each_frequency(
        located(bench, simulate, directions, **own), frequencies_hz
    )
    runs = [
        (turn, _sweep(each, direction, others if turn else first, states and not turn))
        for turn, direction in enumerate(directions)
        # One frequency is enough to test the phase sign and the wiring.
        for each in (benches[:1] if turn else benches)
    ]
    begun = _begun(target, [sweep for _, sweep in runs], simulate) if resume else []
    if len(begun) == len(runs) and target.is_file():
        finished = Calibration.load(target)
        if list(finished.logs) == [log.path.name for log in begun]:
            return finished
    if 0 < sum(log.outcome in FINISHED for log in begun) < len(runs):
        # Each log vouches for its own instruments, but all must be of one array.
        array = own.get("array") if bench.role == "array" else own.get("transmit_array")
        with array_alone(benches[0], simulate, array) as (rig, _):
            before = {"array": begun[0].identities.get("array", "")}
            require_same_instruments(begun[0].path, before, rig.identities)
    with (
        reserved(map(as_wired, benches), simulate, **own),
        locked(target),
        drafted(target) as draft,
    ):
        measured: list[list[FittedRun]] = [[] for _ in directions]
        moved_to = None
        for (turn, sweep), log in zip_longest(runs, begun):
            path = log.path if log else _free_log_name(target)
            if move and turn != moved_to and not (log and log.outcome in FINISHED):
                move(*directions[moved_to := turn])
            survey = _survey(sweep) if sweep.sequence.kind == "own" else None
            run(
                sweep,
                path,
                sequence=survey,
                resume=bool(log),
                simulate=simulate,
                on_look=on_look,
                **own,
            )
            states_hz = wanted_hz if survey else None
            measured[turn].append(fit_run(read_log(path), directions[turn], states_hz))
        calibration = calibration_from_runs(benches[0], measured)
        draft.write_text(calibration.text, encoding="utf-8")
    return calibration


def _at_each_frequency(
    bench: Bench, frequencies_hz: Sequence[float | str]
) -> tuple[list[Bench], list[float]]:
    """A bench for each run that is needed, its own frequency's first, and the frequencies asked."""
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
    benches, covered = [], np.empty(0)
    for each in sorted(wanted, key=lambda each: abs(each.frequency_hz - bench.frequency_hz)):
        if not np.isclose(covered, each.frequency_hz, rtol=SAME_FREQUENCY).any():
            benches.append(each)
            covered = np.append(covered, each.meter.receiver(each.frequency_hz).frequencies_hz)
    return benches, [each.frequency_hz for each in wanted]


def _count_looks(bench: Bench, looks: int | None, states: bool) -> int:
    elements, with_phase = int(bench.array.active.sum()), bench.meter.measures_s21
    if looks is None:
        each, fewest = STATE_LOOKS if states else S21_LOOKS if with_phase else POWER_LOOKS
        looks = max(each * elements, fewest)
        looks = min(looks, MOST_TERMS // elements) if states else looks
    if states:
        _require_learnable(bench, elements, looks)
    require_identifiable(elements, looks, with_phase)
    check_beams("looks", looks, bench.array.elements)
    return looks


def _require_learnable(bench: Bench, elements: int, looks: int) -> None:
    steps = bench_states(bench)[0]
    phases, gains = len(steps.phase_states), len(steps.gain_states)
    if (
        phases > MOST_PHASES
        or gains > MOST_GAINS
        or bench.array.elements * max(phases * gains, 12 * (phases + gains)) > MOST_STATES
    ):
        raise ValueError(
            f"{bench.array.elements} elements with {phases:,} phase states and {gains:,} gain "
            "states have too many states to learn; lower array.bits or array.attenuation_steps"
        )
    fewest = (4 if bench.meter.measures_s21 else 8) * elements + 32
    most = min(MOST_TERMS // elements, MOST_STATE_LOOKS)
    if not fewest <= looks <= most:
        raise ValueError(
            f"the states of {elements} elements need {fewest:,} to {most:,} looks, not {looks:,}"
            if fewest <= most
            else f"{elements} elements are too many to learn their states; mute some"
        )


def _survey(bench: Bench) -> Survey:
    return Survey(*bench_states(bench), bench.sequence.looks or 0, bench.sequence.seed)


def _checked(directions: list[Direction]) -> list[Direction]:
    for direction in directions:
        if np.shape(direction) != (2,) or not np.all(np.abs(direction) <= 90):
            raise ValueError(
                f"a direction is an azimuth and an elevation, each within ±90°, not {direction}"
            )
    return [(float(azimuth), float(elevation)) for azimuth, elevation in directions]


def _begun(out: Path, sweeps: list[Bench], simulate: bool) -> list[Log]:
    """The logs of the last calibration into this file, one for each run that it began.

    Earlier attempts left logs too, so these are the newest few that best match the first runs.
    """
    logs = [read_log(path, slice(0)) for path in _logs_of(out)]
    logs.sort(key=lambda log: log.header.created)
    headers = [Plan(sweep, simulate).header for sweep in sweeps[: len(logs)]]
    wanted = [json.loads(header.settings) for header in headers]

    def differences(last: list[Log]) -> int:
        changes = (
            len(changed_settings(log.settings, now)) for log, now in zip(last, wanted, strict=False)
        )
        return next(filter(None, changes), 0)

    tails = (logs[-size:] for size in range(len(wanted), 0, -1))
    # Only an attempt's last log can be unfinished.
    possible = (tail for tail in tails if all(log.outcome in FINISHED for log in tail[:-1]))
    begun = min(possible, key=differences, default=[])
    for log, header in zip(begun, headers, strict=False):  # now, before anything is moved
        if log.header.kind != header.kind:
            begun_with = "with" if log.header.kind == "own" else "without"
            raise ValueError(
                f"{log.path} was begun {begun_with} --states; resume it in the same way"
            )
        require_same_bench(log, header)
    return begun


def _logs_of(out: Path) -> list[Path]:
    ours = re.compile(rf"{re.escape(out.stem)}-[1-9]\d*\.h5")
    return [path for path in out.parent.glob("*.h5") if ours.fullmatch(path.name)]


def _free_log_name(out: Path) -> Path:
    names = (out.with_name(f"{out.stem}-{number}.h5") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _sweep(bench: Bench, direction: Direction, looks: int, states: bool) -> Bench:
    """The bench's instruments, recording random states. The floor comes out of the fit."""
    steady = "channel" not in bench.simulation.model_fields_set
    azimuth, elevation = direction
    moved: dict[str, Any] = {
        "simulation.azimuth_deg": azimuth,
        "simulation.elevation_deg": elevation,
    }
    if table := bench.positioner:
        moved = {"positioner.azimuth_deg": azimuth}
        moved |= {"positioner.elevation_deg": elevation} if table.has_elevation else {}
    sweep = instruments_only(bench).changed(
        {
            "calibration": None,
            "sequence.looks": looks,
            "estimator.noise_readings": 0,
            "labels.source_azimuth_deg": azimuth,
            "labels.source_elevation_deg": elevation,
            "simulation.channel": "static" if steady else bench.simulation.channel,
            "simulation.motion_deg_per_look": 0.0,
            "simulation.blocked_looks": None,
        }
        | moved
    )
    return with_own_sequence(sweep, _survey(sweep)) if states else sweep
