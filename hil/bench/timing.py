"""How long a run takes: the instruments' time, and the computer's."""

from typing import NamedTuple

from .file import Bench

# Seconds of computing, fitted by eye to timings of `auto` on the machine of the manual's figures.
# They tell seconds from minutes from hours; tests/benchmarks/dry_run.py shows how well.
ESTIMATE_S = 0.1  # for any estimate
ENTRY_S = 4e-6  # for each entry of the covariance
ONE_PATH_ELEMENTS, ONE_PATH_ENTRY_S = 1024, 5e-7  # with more elements, `auto` fits one path only
WEIGHT_S = 2e-5  # for each element of each look
MOST_LOOKS, FURTHER_LOOK_S = 2000, 1.5e-4  # of more looks, the costly models use a sample
SEARCH_S = {"adaptive": (0.012, 3e-4), "track": (0.015, 1e-3)}  # for a look, and for each element
# For element patterns, fitted in the same way. From powers, each angle is a fit of its own.
ANGLE_S, PROBE_WEIGHT_S, PROBE_ENTRY_S = 3e-3, 2e-6, 2.5e-9
# From S21, each frequency is one linear solution, and each value is written as text.
FREQUENCY_S, SOLVE_ENTRY_S, VALUE_S = 2e-3, 4e-9, 5e-6


class Speeds(NamedTuple):
    """The time that a bench needs for each beam, and for each reading that is kept."""

    beam_s: float
    reading_s: float


def nominal_speeds(bench: Bench) -> Speeds:
    """The speeds that the bench file's settings imply."""
    arrays, meter = bench.both_ends.arrays.values(), bench.meter
    beam_s = sum(each.setting_s for each in arrays) + max(each.settle_s for each in arrays)
    return Speeds(beam_s + meter.discard_readings * meter.reading_s, meter.reading_s)


def run_time_s(bench: Bench, looks: int, speeds: Speeds | None = None) -> float:
    """The whole time of a run, at measured speeds or else at the nominal ones."""
    wanted, (beam_s, reading_s) = bench.sequence, speeds or nominal_speeds(bench)
    beams = looks + looks // (wanted.reference_every or looks + 1) + 2 * wanted.check_looks
    readings = beams * wanted.readings_per_look + bench.estimator.noise_readings
    return float(beams * beam_s + readings * reading_s + computing_s(bench, looks))


def computing_s(bench: Bench, looks: int) -> float:
    """Roughly the time that one core needs to choose the looks and to make the final estimate."""
    elements, method = sum(each.elements for each in bench.arrays.values()), bench.estimator.method
    if search := SEARCH_S.get(bench.sequence.kind):  # which makes its own estimate
        return looks * (search[0] + search[1] * elements)
    if method == bench.estimator.OFF:
        return 0.0
    entry_s = ONE_PATH_ENTRY_S if method == "auto" and elements > ONE_PATH_ELEMENTS else ENTRY_S
    looks_s = WEIGHT_S * elements * min(looks, MOST_LOOKS) + FURTHER_LOOK_S * looks
    return ESTIMATE_S + entry_s * elements**2 + looks_s


def element_fit_s(elements: int, looks: int, angles: int, frequencies: int | None) -> float:
    """Roughly one core's time for element patterns: from S21 at so many frequencies, or powers."""
    if not looks:
        return 0.0
    if frequencies:
        solving_s = FREQUENCY_S + SOLVE_ENTRY_S * looks * elements**2
        return frequencies * (solving_s + VALUE_S * angles * elements)
    return angles * (ANGLE_S + looks * elements * (PROBE_WEIGHT_S + PROBE_ENTRY_S * elements))
