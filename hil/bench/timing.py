"""How long a run takes: the instruments' time, and the computer's."""

from typing import NamedTuple

from .file import Bench


class Speeds(NamedTuple):
    """The time that a bench needs for each beam, and for each reading that is kept."""

    beam_s: float
    reading_s: float


def nominal_speeds(bench: Bench) -> Speeds:
    """The speeds that the bench file's settings imply."""
    array, meter = bench.array, bench.meter
    discarding_s = meter.discard_readings * meter.reading_s
    return Speeds(array.setting_s + array.settle_s + discarding_s, meter.reading_s)


def run_time_s(bench: Bench, looks: int, speeds: Speeds | None = None) -> float:
    """The whole time of a run, at measured speeds or else at the nominal ones."""
    wanted, (beam_s, reading_s) = bench.sequence, speeds or nominal_speeds(bench)
    beams = looks + looks // (wanted.reference_every or looks + 1) + 2 * wanted.check_looks
    readings = beams * wanted.readings_per_look + bench.estimator.noise_readings
    return float(beams * beam_s + readings * reading_s + computing_s(bench, looks))


def computing_s(bench: Bench, looks: int) -> float:
    """Roughly the time that the final estimate takes on one core."""
    if bench.estimator.method == bench.estimator.OFF:
        return 0.0
    elements = bench.array.elements
    return 1e-5 * looks * elements + 6e-8 * looks * elements**2
