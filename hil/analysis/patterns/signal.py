"""Whether the signal held during a pattern: drift is taken out, and so are looks that lost it."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....data import Pattern, Status
from ....estimators.array.patterns import beam_pattern
from ....estimators.geometry import Real
from ...bench.array_model import array_model
from ...wording import counted, extent
from ..quality import SIGNIFICANT
from .cuts import grids_of, lobe_widths, powers_of

Mask = NDArray[np.bool_]

# Between two reference looks, the level may have changed at any moment. So this is the most by
# which a level can be wrong once the drift is out; the `verdicts` benchmark allows 1 dB in all.
JUMP_DB = 0.6
LEAST_DRIFT_DB = 0.2  # less is left in, as it changes no figure by more than its own error
FADED_DB = 10.0  # under the best reference look: the side lobes have then sunk into the noise
WEAK_DB = 20.0  # under the strongest reading: a reference look in a null proves nothing
FADING_DB = 2.0  # of noise in the reference looks; single readings then scatter by 1 dB rms
FRONT = np.cos(np.radians(80))  # further from boresight, a ground plane makes cliffs of its own
# A dip has dropped out if its second reading has twice the amplitude, and the rise is also over:
RISE_NOISES = 5.0  # times the noise's amplitude,
RISE_SLOPE = 0.25  # of the readings beside it, as the table never stops at quite the same angle,
RISE_PEAK = 0.005  # and of the beam's peak, as nulls do not repeat 46 dB down.


class Signal(NamedTuple):
    """What became of the signal, as the bench's own frequency shows it."""

    lost: tuple[Mask, ...] = ()  # for each polarisation, (A, B) the looks that cannot be used
    failure: str = ""  # what the reference looks found, if that bars a verdict
    dropouts: str = ""  # what the readings themselves show

    def steadied(self, pattern: Pattern) -> Pattern:
        """Those readings, at any frequencies, as a steady source would have given them."""
        passes, places, looks = [pattern, *filter(None, [pattern.cross])], *_order(pattern)
        drifts = [_drift_db(pattern, at) for at in range(len(pattern.frequencies_hz))]
        for number, (each, lost) in enumerate(zip(passes, self.lost, strict=False)):
            lost = lost & (each.status >= 0)
            gains = np.repeat(np.where(lost, np.nan, 1.0)[..., None], len(drifts), axis=2)
            for at, (drift, noise) in enumerate(drifts):
                known = np.isfinite(drift)
                if known.any() and np.ptp(drift[known]) > max(LEAST_DRIFT_DB, noise):
                    change = np.interp(looks[number], places[known], drift[known])
                    gains[..., at] /= 10 ** (change / 10)
            if number and pattern.range is not None and len(pattern.range):
                gains *= 10 ** (np.nan_to_num(pattern.range.cross_db[0]) / 10)
            passes[number] = replace(
                each,
                power=each.power * gains,
                s21=None if each.s21 is None else each.s21 * np.sqrt(gains),
                status=np.where(lost, Status.UNREADABLE, each.status).astype(np.int8),
            )
        return replace(passes[0], cross=passes[1] if pattern.cross else None)


def signal_of(pattern: Pattern, frequency: int) -> Signal:
    """From the reference looks, and from readings that no aperture could give."""
    places, looks = _order(pattern)
    drift, noise = _drift_db(pattern, frequency)
    places, drift = places[~np.isnan(drift)], np.maximum(drift[~np.isnan(drift)], -300)
    steps, spans = np.diff(drift), np.diff(places)
    rates = np.pad(steps / np.maximum(spans, 1), 1)  # a drift goes on as in the span beside it
    surprise = np.abs([steps, steps - rates[:-2] * spans, steps - rates[2:] * spans]).min(axis=0)
    jumped = surprise > max(JUMP_DB, noise)
    faded = np.minimum(drift[1:], drift[:-1]) < drift.max(initial=0) - FADED_DB - noise
    bad = np.concatenate([[False], jumped | faded, faded[-1:], [False]])
    risen = _risen(pattern, frequency, np.ptp([0, *drift])) & (noise <= FADING_DB)
    bad[np.searchsorted(places, looks[0][risen], "right")] = True
    lost = [bad[np.searchsorted(places, each, "right")] & np.isfinite(each) for each in looks]
    failure = dropouts = ""
    if risen.any() and not (jumped | faded).any():
        failure = (
            "The signal dropped out, as a dip was gone when it was read again. "
            f"{_left_out(pattern, lost)}"
        )
    elif any(each.any() for each in lost):
        change = "was lost" if faded.any() else "jumped or drifted"
        failure = (
            f"The signal {change}, as the reference look changed by up to "
            f"{min(np.ptp(drift), 99):.1f} dB. {_left_out(pattern, lost)}"
        )
    if (dropped := _dropouts(pattern, frequency) & ~lost[0]).any():
        dropouts = (
            "The signal seems to have dropped out, as the readings fall faster or further than "
            f"this array's pattern can. {_left_out(pattern, [dropped])}"
        )
    return Signal((lost[0] | dropped, *lost[1:]), failure, dropouts)


def reference_drift_db(pattern: Pattern, frequency: int) -> tuple[float | None, bool]:
    """The reference look's furthest change from its first level, and whether noise explains it."""
    drift, noise = _drift_db(pattern, frequency)
    if len(drift := drift[np.isfinite(drift)]) < 2:
        return None, True
    return float(drift[np.abs(drift).argmax()]), bool(np.ptp(drift) <= noise)


def _left_out(pattern: Pattern, lost: list[Mask]) -> str:
    angles = pattern.axes.angles_deg[np.hstack(lost).any(axis=1)]
    looks = counted(sum(int(each.sum()) for each in lost), "look")
    return f"That leaves out {looks}, at {extent(angles)}. Check the source and the cables."


def _drift_db(pattern: Pattern, frequency: int) -> tuple[Real, float]:
    """Each reference look against the first, and the difference that noise explains."""
    if (repeats := pattern.reference) is None:
        return np.zeros(0), 0.0
    power = np.where(repeats.status == Status.BELOW_FLOOR, 0, repeats.power[:, frequency])
    best = np.nan_to_num(power).max(initial=0)
    if best <= np.nan_to_num(pattern.power[..., frequency]).max() * 10 ** (-WEAK_DB / 10):
        return np.full(len(power), np.nan), 0.0
    usable = power > best * 10 ** (-FADED_DB / 10)
    with np.errstate(divide="ignore"):
        drift = 10 * np.log10(np.maximum(power, 0) / power[usable][0])
    return drift, SIGNIFICANT * np.sqrt(2) * float(np.median(repeats.error_db[usable]))


def _order(pattern: Pattern) -> tuple[Real, list[Real]]:
    """How many looks came before each reference look, and before each look of each polarisation."""
    times = np.hstack([each.time for each in (pattern, pattern.cross) if each])
    ranks = times.ravel().argsort(kind="stable").argsort().reshape(times.shape)
    looks = np.hsplit(np.where(np.isnan(times), np.nan, ranks), [pattern.time.shape[1]])
    places = np.zeros(0) if pattern.reference is None else pattern.reference.looks.astype(float)
    return places, looks[: 1 + bool(pattern.cross)]


def _risen(pattern: Pattern, frequency: int, drift_db: float) -> Mask:
    """(A, B) the dips that were much higher when they were read again."""
    if pattern.dips is None or not len(pattern.dips):
        return np.zeros(pattern.status.shape, bool)
    power, again = powers_of(pattern, frequency), np.zeros(pattern.status.shape)
    again.put(pattern.dips.row, pattern.dips.power, mode="clip")
    first, second = (np.sqrt(np.maximum(each, 0)) for each in (power, again))
    noise = np.sqrt(max(pattern.noise_watts or 0, pattern.dips.noise.mean()))
    if (power == 0).any():  # under the meter's own floor
        first[power == 0] = first[power > 0].min(initial=np.inf)
    beside = np.pad(np.nan_to_num(first), [(1, 1), (0, 0)])
    least = np.maximum(RISE_SLOPE * np.maximum(beside[2:], beside[:-2]), RISE_NOISES * noise)
    least = np.maximum(least, RISE_PEAK * beside.max(axis=0))
    return np.asarray(second - first * 10 ** (drift_db / 20) > np.maximum(first, least))


def _dropouts(pattern: Pattern, frequency: int) -> Mask:
    """(A, B) of the co-polar looks. None is sought in an imported pattern, or in one that fades."""
    axes, lost = pattern.axes, np.zeros(pattern.status.shape, bool)
    if pattern.header.kind != "pattern" or _drift_db(pattern, frequency)[1] > FADING_DB:
        return lost
    power, noise = powers_of(pattern, frequency), pattern.noise_watts or 0.0
    if (power == 0).any():  # under the meter's own floor
        noise = max(noise, power[power > 0].min(initial=np.inf))
    power[np.cos(np.radians(axes.angles_deg)).prod(axis=1) < FRONT] = np.nan
    # Together, the beams fill each other's nulls, and the probes have no lobes at all.
    beams, probes = np.split(np.arange(len(axes.names)), [axes.beams])
    groups = [*beams[:, None], *(each for each in (beams, probes) if len(each) > 1)]
    array = array_model(pattern.header).comparable()  # the weights make up for its calibration
    for grid, group in product(grids_of(axes.angles_deg), groups):
        azimuth, elevation = grid.directions_deg.T
        ideal = beam_pattern(axes.weights[group], array.places, azimuth, elevation, array)
        widths = (
            np.full(2, np.inf) if group is probes else lobe_widths(pattern, group[0], frequency)
        )
        found = grid.lost(
            grid.take(power[:, group].mean(axis=1)), ideal.mean(axis=2).T, widths, noise
        )
        lost[grid.rows[found], group[0] if len(group) == 1 else slice(None)] = True
    return lost
