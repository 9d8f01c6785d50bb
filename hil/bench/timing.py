"""How long a run takes: the instruments' time, and the computer's."""

from typing import NamedTuple

from .file import Bench

# Seconds of computing, fitted by eye to tests/benchmarks/dry_run.py on the machine of the manual's
# figures. They tell seconds from minutes from hours, and promise no more than that.
ESTIMATE_S = 0.1  # for any estimate
COVARIANCE_ENTRY_S = 2e-6
WEIGHT_S = 1.5e-5  # for each element of each look
PRODUCT_S = 2.5e-7  # for each of those, times the looks or the elements, whichever are fewer
ONE_METHODS_SHARE = 0.15  # of the last two, which are for `auto` and its several models
SEARCH_S = {"adaptive": (0.012, 3e-4), "track": (0.015, 1e-3)}  # for a look, and for each element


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
    """Roughly the time that one core needs to choose the looks and to make the final estimate."""
    elements, method = bench.array.elements, bench.estimator.method
    if search := SEARCH_S.get(bench.sequence.kind):
        choosing_s, looks_s = looks * (search[0] + search[1] * elements), 0.0
    else:
        choosing_s = 0.0
        looks_s = looks * elements * (WEIGHT_S + PRODUCT_S * min(looks, elements))
    if method == bench.estimator.OFF:
        return choosing_s
    share = 1 if method == "auto" else ONE_METHODS_SHARE
    return choosing_s + ESTIMATE_S + COVARIANCE_ENTRY_S * elements**2 + share * looks_s
