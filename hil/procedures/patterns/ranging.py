"""Calibrating a range: a reference antenna of known gain stands in for the array."""

import os
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Unpack

import numpy as np

from ....data.exchange.frequency_tables import read_decibels
from ....data.saving import absolute
from ....data.units import to_dbm, to_watts
from ....drivers import InstrumentError, Rig, Status
from ....estimators.geometry import POWER_DB_PER_NEPER, Real, squares
from ...bench.connect import OwnInstruments, connect
from ...bench.file import Bench
from ...bench.pattern_table import RangeSettings
from ...bench.range_file import RangeCalibration, budget_of, instruments_of
from ...wording import gigahertz
from .probe import CROSS_DEG, RangeProbe, ask, require_means

READINGS = 32  # at each frequency; their scatter then shows their mean's error to within 13 %
MOST_ERROR_DB = 0.1  # of that mean: with more, a gain would not be right to 0.2 dB
LEAST_SNR_DB = 20.0  # noise then adds 0.04 dB to a power
_REQUESTS = (
    "Put the reference antenna in the array's place, at the same distance. It must face the probe "
    "with the positioner at 0°, in the co-polar position. Connect the array's cable to it.",
    "Turn the reference antenna by 90° about its axis, for the second port.",
)


def calibrate_range(
    bench: Bench | str | os.PathLike[str],
    gain_dbi: float | str | os.PathLike[str],
    *,
    frequencies_hz: Sequence[float | str] = (),
    simulate: bool = False,
    guide: Callable[[str], object] = ask,
    **own: Unpack[OwnInstruments],
) -> RangeCalibration:
    """Measure a reference antenna in the array's place. The array is not connected.

    Args:
        gain_dbi: the antenna's gain, or the path of its table against frequency.
        frequencies_hz: those to measure in place of the bench's, if the meter does not sweep.
        simulate: rehearse with the bench's drivers on emulators, and with no guide.
        guide: is given each thing that a person must do while the RF is off, and waits for it.
        own: a lab's own `meter`, `source` or `positioner`.
    """
    bench = Bench.of(bench).one_end()
    bench = bench.model_copy(update={"simulation": bench.simulation.in_chamber(on_turntable=True)})
    if bench.meter.driver == "phaser":
        raise ValueError("the Phaser's receiver is a part of its array, so no antenna can stand in")
    if frequencies_hz and bench.meter.measures_s21:
        raise ValueError("a network analyser is calibrated at all of meter.frequencies_hz")
    tuned = {each.frequency_hz: each for each in map(bench.at_frequency, frequencies_hz)}
    benches = [tuned[hertz] for hertz in sorted(tuned)] or [bench]
    hertz = np.hstack([each.meter.receiver(each.frequency_hz).frequencies_hz for each in benches])
    if isinstance(gain_dbi, str | os.PathLike):
        gain = read_decibels(absolute(gain_dbi), hertz, as_loss=False)
    elif not np.isfinite(gain := np.full(len(hertz), float(gain_dbi))).all():
        raise ValueError(f"the reference antenna's gain must be a number of dBi, not {gain_dbi}")
    wanted = bench.pattern.range if bench.pattern else RangeSettings()
    by_port = bool(bench.pattern and bench.pattern.cross_polar == "port")
    require_means(bench, "port" if by_port else None)
    budget, simulated = budget_of(bench, wanted, hertz), simulate or bench.meter.simulated
    paths, errors = [], []
    for cross in (False, True)[: 1 + by_port]:
        if not simulated:
            guide(_REQUESTS[cross])
        levels = []
        for each in benches:
            with connect(each, simulate, without_arrays=True, **own) as (rig, scene):
                if scene:
                    scene.substitute(partial(np.interp, xp=hertz, fp=gain), CROSS_DEG * cross)
                pose = RangeProbe(each, "port" if by_port else None, rig, simulated).pose(cross)
                level, error = _level_db(each, rig, pose)
            levels.append(level)
            errors.append(error)
        paths.append(np.hstack(levels) - gain - budget.fed_db + budget.meter_loss_db)
    return RangeCalibration(
        frequencies_hz=hertz.tolist(),
        reference_dbi=gain.round(4).tolist(),
        path_db=paths[0].round(4).tolist(),
        cross_path_db=paths[1].round(4).tolist() if by_port else None,
        losses_db=(budget.source_loss_db + budget.meter_loss_db).round(4).tolist(),
        error_db=round(max(errors), 4),
        knows_level=budget.level_dbm is not None,
        simulated=simulated,
        instruments=instruments_of(bench),
        identities=rig.identities,
        labels=bench.labels,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
    )


def _level_db(bench: Bench, rig: Rig, roll: dict[str, float]) -> tuple[Real, float]:
    """At boresight and each frequency, with its largest error. Refuses a weak or unsteady one."""
    if bench.positioner:
        rig.move(0.0, 0.0, **roll)
    floor_watts = floor.power_watts if (floor := rig.measure_floor(READINGS)) else 0.0
    looks = [rig.measure({}, 1) for _ in range(READINGS)]
    if spoilt := [look.status for look in looks if look.status is not Status.GOOD]:
        raise InstrumentError(f"a reading of the reference antenna is marked {spoilt[0]}")
    watts = np.array(
        [[one.power_watts] if one.s21 is None else to_watts(0) * squares(one.s21) for one in looks]
    )
    mean = watts.mean(axis=0)
    errors = (
        POWER_DB_PER_NEPER * watts.std(axis=0, ddof=1) / np.maximum(mean, 1e-300) / READINGS**0.5
    )
    problem = ""
    if not mean.min() > np.nan_to_num(floor_watts) * 10 ** (LEAST_SNR_DB / 10):
        problem = f"is less than {LEAST_SNR_DB:g} dB over the noise"
    elif errors.max() > MOST_ERROR_DB:
        problem = f"scatters so much that its mean is uncertain by {errors.max():.2f} dB"
    if problem:
        hertz = bench.meter.receiver(bench.frequency_hz).frequencies_hz[errors.argmax()]
        raise InstrumentError(
            f"at {gigahertz(hertz)}, the reference antenna's signal {problem}. Check its cable, "
            "its aim and its polarisation, or raise the source's level"
        )
    return to_dbm(mean), float(errors.max())
