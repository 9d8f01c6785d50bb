"""Finds the source in front of a Phaser, and a gain that suits it.

The kit's HB100 runs free: each unit has a frequency of its own, and drifts as it warms up.
"""

import math
from operator import methodcaller
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...arrays.phaser import ELEMENTS, SAMPLE_RATE_HZ
from ...errors import NoSourceError
from ...protocols import MUTED, Setting
from .base import CLIPPED
from .spectrum import NEW, Spectrum, peak_of, spectrum_of

if TYPE_CHECKING:
    from ...rig import Rig

# The kit's own search covers this band, with this IF and step.
# tests/benchmarks/phaser.py would notice a change in the other numbers.
SEARCHED_HZ, SEARCH_CENTRE_HZ, STEP_HZ = (10.0e9, 10.7e9), 2.0e9, 10e6
SEEN_HZ = 10.5e6  # to each side, which takes in what the next step has hidden at its centre
SAMPLES = 2048
BIN_HZ = SAMPLE_RATE_HZ / SAMPLES
CANDIDATES = 20  # peaks that are tested, from the strongest down
STANDS_OUT = 12  # times the median: two receivers' noise does so in one sweep of a hundred
TEST_PLACES_HZ = (-5e6, 3e6, 7e6)  # in the Pluto's band; two will do, as a spur may hide one
WANDER_BINS, SWEEP_BINS = 32, 170  # of the source: 0.5 MHz between captures, 2.5 MHz in a sweep
# One element of each chip has no null. Whole chips are 12 dB stronger, on the right beam.
LONE_ELEMENTS = np.eye(4)[1]
CHIP_BEAMS = np.fft.fft(np.eye(4))
SEARCH_GAIN_DB, GAINS_DB = 24, range(-3, 61, 3)  # steps, so that most runs get the same gain
AIM_DBFS = -12.0  # at most, for the best beam at each receiver; the rest is room for a turntable


class Search:
    """Works both instruments through the rig, so that it recovers as a look does."""

    def __init__(self, rig: "Rig", centre_hz: float) -> None:
        """`centre_hz` is the IF to which the Pluto has been tuned."""
        self._rig, self._centre_hz = rig, centre_hz

    def frequency_hz(self, low_hz: float, high_hz: float) -> float:
        """That of the strongest tone which comes through the array, by the kit's clocks."""
        for beam in (LONE_ELEMENTS, *CHIP_BEAMS):
            self._steer(beam)
            for candidate_hz in self._sweep(low_hz, high_hz):
                if found_hz := self._confirmed(candidate_hz, beam):
                    return round(found_hz, -4)
        raise NoSourceError(
            f"The Phaser sees no source from {low_hz / 1e9:.4g} to {high_hz / 1e9:.4g} GHz. Switch "
            "the HB100 on, check its battery, and point it at the array from about 1 m"
        )

    def gain_db(self) -> int:
        """The highest of the gains at which the best beam stays under `AIM_DBFS`."""
        gain_db = SEARCH_GAIN_DB
        while True:
            self._rig.call("meter", methodcaller("set_gain", gain_db))
            captures = [self._capture_on(beam) for beam in CHIP_BEAMS]
            if gain_db == GAINS_DB[0] or peak_of(captures) < CLIPPED:
                break
            gain_db = max(gain_db - 15, GAINS_DB[0])
        # The powers of a chip's four orthogonal beams add up to at least that of its best.
        best = np.var(captures, axis=-1).sum(axis=0).max()
        wanted_db = gain_db + AIM_DBFS - 10 * math.log10(best + 1e-12)
        return max((each for each in GAINS_DB if each <= wanted_db), default=GAINS_DB[0])

    def _sweep(self, low_hz: float, high_hz: float) -> list[float]:
        """The frequencies of the strongest peaks. A spur of the Pluto's shows at every step."""
        centres_hz = np.arange(low_hz, high_hz + STEP_HZ / 2, STEP_HZ)
        spectra = np.array([self._spectrum(hertz) for hertz in centres_hz.tolist()])
        offsets_hz = BIN_HZ * (np.arange(SAMPLES) - SAMPLES // 2)
        usual = np.maximum(np.median(spectra, axis=0), np.median(spectra))
        peaks = spectra * (spectra > STANDS_OUT * usual) * (np.abs(offsets_hz) <= SEEN_HZ)
        at_hz, found = centres_hz[:, None] - offsets_hz, list[float]()
        while peaks.any() and len(found) < CANDIDATES:
            found.append(float(at_hz.flat[peaks.argmax()]))
            peaks[np.abs(at_hz - found[-1]) < WANDER_BINS * BIN_HZ] = 0
        return found

    def _confirmed(self, candidate_hz: float, beam: ArrayLike) -> float | None:
        """An image does not move with the LO as the source does, and a spur cannot be muted."""
        seen = 0
        for place_hz in TEST_PLACES_HZ:
            self._steer(np.zeros(4))
            muted = self._spectrum(candidate_hz + place_hz)
            self._steer(beam)
            spectrum = self._spectrum(candidate_hz + place_hz)
            spectrum *= spectrum > np.maximum(NEW * muted, STANDS_OUT * np.median(muted))
            expected = SAMPLES // 2 + round(place_hz / BIN_HZ)
            reach = WANDER_BINS if seen else SWEEP_BINS
            if (near := spectrum[expected - reach : expected + reach + 1]).any():
                candidate_hz -= BIN_HZ * (int(near.argmax()) - reach)
                if (seen := seen + 1) == 2:
                    return candidate_hz
        return None

    def _spectrum(self, hertz: float) -> Spectrum:
        """With this frequency at the Pluto's centre. The receivers' powers cannot cancel."""
        self._rig.call("array", methodcaller("set_lo", hertz + self._centre_hz))
        return np.asarray(sum(map(spectrum_of, self._capture())))

    def _capture_on(self, beam: ArrayLike) -> np.ndarray:
        self._steer(beam)
        return self._capture()

    def _capture(self) -> np.ndarray:
        return np.asarray(self._rig.call("meter", methodcaller("read_iq", SAMPLES)))

    def _steer(self, beam: ArrayLike) -> None:
        """Both chips alike, whatever the bench file's limits on the beams."""
        weights = np.tile(beam, ELEMENTS // 4)
        phases = np.rint(np.angle(weights) / (2 * np.pi) * 128).astype(np.int64) % 128
        self._rig.apply({"array": Setting(weights, phases, np.where(weights == 0, MUTED, 0))})
