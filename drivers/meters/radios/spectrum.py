"""From complex samples to the power of a tone or of a band. Full scale is 1.

A spectrum's bins run from the lowest frequency to the highest, and add up to the mean power.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

Spectrum = NDArray[np.float64]

# Nuttall's window (IEEE Trans. ASSP 29, 1981). Its side lobes start 93 dB down, and fall quickly.
WINDOW = (0.355768, -0.487396, 0.144232, -0.012604)
LOBE_BINS = 4  # to each side: the window's main lobe, which holds all of a steady tone
DC_BINS = 2 * LOBE_BINS  # to each side of the centre, where the radio's own offset lies
FLAT_SHARE = 0.4  # of the sample rate, to each side; beyond it a radio's filters roll off
# tests/benchmarks/radios.py and the tests of spurs would notice a change in these.
STANDS_OUT = 30  # times the noise in its bin: noise alone does so in one capture of a million
NOISE_BINS = 128  # to each side, which give the noise about a peak to 0.5 dB
DRIFT_BINS = 128  # by which the tone may move between captures, and be known by its place alone
SKIRT_BINS = 32  # beyond so many, the skirt of phase noise is flat over as many again
NEW = 10  # times what a bin is known to hold: a spur does not grow so much
IMAGE = 100  # times stronger is a tone than its image, at the least
VARIES = 2  # a peak whose power has changed by this factor comes through the array
STEADY_BEAMS = 8  # one that has not, on so many random beams, does not


def spectrum_of(samples: NDArray[np.complex128]) -> Spectrum:
    """The power in each bin."""
    return np.abs(np.fft.fftshift(np.fft.fft(samples * _window(len(samples))))) ** 2


def peak_of(samples: ArrayLike) -> float:
    """The largest I or Q, which is what clips."""
    values = np.asarray(samples)
    return float(np.abs([values.real, values.imag]).max())


@cache
def _window(count: int) -> NDArray[np.float64]:
    window = np.cos(2 * np.pi * np.outer(np.arange(count) / count, range(len(WINDOW)))) @ WINDOW
    return np.asarray(window / np.sqrt(count * (window @ window)))


def _noise(bins: Spectrum) -> float:
    """In each of these bins. The median passes over tones, and is ln 2 of the mean of noise."""
    return float(np.median(bins)) / math.log(2)


def _peaks(spectrum: Spectrum) -> Spectrum:
    """With zeros in place of the noise, and of the skirts that move along with a tone."""
    blocks = np.resize(spectrum, (math.ceil(len(spectrum) / SKIRT_BINS), SKIRT_BINS))
    noise = np.median(blocks, axis=1).repeat(SKIRT_BINS)[: len(spectrum)]
    return np.asarray(spectrum * (spectrum > STANDS_OUT / 2 * noise))


def _about(centre: int, reach: int) -> slice:
    return slice(max(centre - reach, 0), centre + reach + 1)


class Band:
    """A band that stays where it is. Its place and width are shares of the sample rate."""

    def __init__(self, count: int, place: float, width: float) -> None:
        self._middle, self._shares = count // 2, np.fft.fftshift(np.fft.fftfreq(count))
        self.centre = self._middle + round(place * count)
        self.reach = max(round((width * count - 1) / 2), LOBE_BINS)

    @property
    def place(self) -> float:
        """Where its middle is."""
        return float(self._shares[self.centre])

    @property
    def bins(self) -> int:
        """How many it holds."""
        return 2 * self.reach + 1

    def search(self, spectrum: Spectrum) -> bool:
        """Look for the signal on one more beam. True once no other beam need be tried."""
        return True

    def follow(self, spectrum: Spectrum) -> None:
        """Move with the signal, if it is one that moves."""

    def power(self, spectrum: Spectrum, widths: int = 1) -> float:
        """In the band, or in so many times its width. The bins beside DC stand in for DC."""
        dc, levelled = _about(self._middle, LOBE_BINS), spectrum.copy()
        beside = spectrum[dc.start - DC_BINS : dc.start], spectrum[dc.stop : dc.stop + DC_BINS]
        levelled[dc] = _noise(np.concatenate(beside))
        reach = self.reach + (widths - 1) * self.bins // 2
        return float(levelled[_about(self.centre, reach)].sum())

    def noise(self, spectrum: Spectrum) -> float | None:
        """The noise that the band holds, judged by the bins outside it; None if they are few."""
        outside = np.abs(self._shares) <= FLAT_SHARE
        outside[_about(self.centre, self.reach + LOBE_BINS)] = False
        return _noise(spectrum[outside]) * self.bins if outside.sum() >= NOISE_BINS else None


class Tone(Band):
    """A band that follows a tone, within `search` of the place where it should be.

    The strongest peak may be a spur, above all in a null. The tone is the peak that varies with the
    beam. Every other is remembered, and the band never moves to one of those unless it grows.
    """

    def __init__(self, count: int, place: float, width: float, search: float) -> None:
        super().__init__(count, place, width)
        self.found = self.confirmed = False
        self.shows = False  # in the last spectrum that was followed
        self._searched = np.abs(self._shares - place) <= search
        self._searched[_about(self._middle, DC_BINS)] = False
        self._lowest, self._highest = np.full(count, np.inf), np.zeros(count)  # in the search
        self._beams, self._others = 0, np.zeros(count)
        self._least, self._most = math.inf, 0.0  # of the band's power, since it last jumped

    def peak(self, spectrum: Spectrum, among: NDArray[np.bool_] | bool = True) -> int | None:
        """The bin of the strongest peak that is searched for, if that stands out as a tone does."""
        at = int(np.argmax(candidates := spectrum * (self._searched & among)))
        is_top = candidates[at] >= spectrum[_about(at, DC_BINS)].max()  # and no skirt of another
        is_image = IMAGE * candidates[at] < spectrum[_about(2 * self._middle - at, 1)].max()
        stands_out = candidates[at] > STANDS_OUT * self._noise_at(spectrum, at)
        return at if is_top and stands_out and not is_image else None

    def search(self, spectrum: Spectrum) -> bool:
        """Take the strongest peak that has varied so far, or else the strongest of all."""
        self._beams += 1
        self._lowest = lowest = np.minimum(self._lowest, spectrum)
        self._highest = highest = np.maximum(self._highest, spectrum)
        if (strongest := self.peak(highest)) is None:
            return False
        varying = self.peak(highest, highest > VARIES * (lowest + STANDS_OUT * _noise(spectrum)))
        self.found, self.confirmed = True, varying is not None
        self.centre = strongest if varying is None else varying
        self._others = _peaks(lowest) * ~self._within(1)
        return varying == strongest or (self.confirmed and self._beams >= STEADY_BEAMS)

    def follow(self, spectrum: Spectrum) -> None:
        """Move to the tone if it shows, and else stay."""
        new = spectrum > NEW * self._others
        near = self.peak(spectrum, new & self._within(DRIFT_BINS)) if self.found else None
        # A peak that has never varied may be a spur, so it gives way to a stronger one.
        at = near if near is not None and self.confirmed else self.peak(spectrum, new)
        self.shows = at is not None
        if at is not None:
            if at != near:
                self._least, self._most, self.confirmed = math.inf, 0.0, False
            self.centre, self.found = at, True
        if self.found and not self.confirmed:
            level, noise = self.power(spectrum), self._noise_at(spectrum, self.centre)
            self._least, self._most = min(self._least, level), max(self._most, level)
            self.confirmed = self._most > VARIES * (self._least + STANDS_OUT * noise)
        if at is not None and (self.confirmed or near not in (None, at)):
            self._others = np.maximum(self._others, _peaks(spectrum) * ~self._within(SKIRT_BINS))

    def hides_at_dc(self, spectrum: Spectrum) -> bool:
        """Whether the tone has not shown because it is at the centre, which has grown with it."""
        if self.shows or (self.found and not self._within(DRIFT_BINS)[self._middle]):
            return False
        dc = _about(self._middle, DC_BINS)
        return bool(
            spectrum[dc].sum() > NEW * (self._lowest[dc].sum() + STANDS_OUT * _noise(spectrum))
        )

    def expect(self, place: float) -> None:
        """The tone has been moved to this place. The radio's spurs are where they were."""
        self.centre = self._middle + round(place * len(self._shares))

    def _within(self, bins: int) -> NDArray[np.bool_]:
        """Those in the band, and so many to each side of it."""
        inside = np.zeros(len(self._shares), bool)
        inside[_about(self.centre, self.reach + bins)] = True
        return inside

    def _noise_at(self, spectrum: Spectrum, at: int) -> float:
        """Locally, so that another station's wide signal is not taken for a tone."""
        return _noise(spectrum[_about(at, NOISE_BINS + 2 * self.reach)])
