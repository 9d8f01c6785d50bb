"""What the table of every software radio has, and the meter that reads any of them."""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import ReadingError
from ...settings import Frequency, PythonSettings
from ...units import dbm_to_watts
from ..base import MeterSettings
from .spectrum import FLAT_SHARE, Band, Spectrum, Tone, peak_of, spectrum_of

FULL_SCALE_WATTS = dbm_to_watts(0)  # as which it is stored, so that dBm are dBFS
CLIPPED = 0.99  # of full scale: just under the highest code of an 8-bit converter
TONE_PLACE = 1 / 8  # of the sample rate, above the centre: clear of DC, its image and the filters
OVERFLOWS = 5  # in a row, at which the link is too slow


class RadioSettings(MeterSettings):
    """The table of a software radio, whose driver has `read_iq(count)`."""

    method = "read_iq"
    tuned_by_us: ClassVar[bool] = True  # if not, its tone may be anywhere in the capture

    offset_db: float | None = Field(default=None, ge=-200, le=200, examples=[-32.5])  # type: ignore[assignment]
    """The level in dBm that reads 0 dBFS, at this gain and frequency. Default: levels are in
    dBFS."""
    sample_rate_hz: Frequency | None = Field(default=None, examples=["4 MHz"])
    """The complex sample rate."""
    samples: int = Field(default=16384, ge=512, le=2**20)
    """The length of the capture for one reading. Twice as many give a tone 3 dB less noise."""
    search_hz: Frequency | None = Field(default=None, examples=["50 kHz"])
    """How far the tone may be from its stated frequency. Default: an eighth of the sample rate, or
    with `python_iq` anywhere."""
    tone_width_hz: Frequency | None = Field(default=None, examples=["50 kHz"])
    """The width over which an unsteady tone is summed. Default: 9 × sample_rate_hz / samples."""
    channel_bandwidth_hz: Frequency | None = Field(default=None, examples=["2 MHz"])
    """Read the power in this band about the stated frequency, for a modulated signal."""

    @model_validator(mode="after")
    def _check_widths(self) -> Self:
        most = {"search_hz": 0.5, "tone_width_hz": 1 / 16, "channel_bandwidth_hz": 2 * FLAT_SHARE}
        given = {key: hertz for key in most if (hertz := getattr(self, key))}
        if "channel_bandwidth_hz" in given and len(given) > 1:
            raise ValueError(
                f"{next(iter(given))} is for a tone: remove it or channel_bandwidth_hz"
            )
        for key, hertz in given.items():
            if hertz > most[key] * (self.sample_rate_hz or 0):
                raise ValueError(
                    f"{key} = {hertz / 1e6:g} MHz needs a sample_rate_hz of at least "
                    f"{hertz / most[key] / 1e6:g} MHz"
                )
        return self

    @property
    def unit_name(self) -> str:
        return "dBFS" if self.offset_db is None else "dBm"

    @property
    def reading_s(self) -> float:
        return self.samples / (self.sample_rate_hz or math.inf)

    @property
    def offset_hz(self) -> float:
        """How far below the stated frequency the radio is tuned."""
        return 0.0 if self.channel_bandwidth_hz else TONE_PLACE * (self.sample_rate_hz or 0)

    def band(self) -> Band:
        """The part of each capture that is read, before any signal has been seen."""
        rate = self.sample_rate_hz or math.inf
        if self.channel_bandwidth_hz:
            return Band(self.samples, 0.0, self.channel_bandwidth_hz / rate)
        search = (self.search_hz or 0) / rate or (TONE_PLACE if self.tuned_by_us else 1.0)
        return Tone(self.samples, TONE_PLACE, (self.tone_width_hz or 0) / rate, search)

    def wrap(self, driver: Any) -> "RadioMeter":
        return RadioMeter(self, driver)


class PythonIqSettings(PythonSettings, RadioSettings):
    """A lab's own radio. `read_iq(count)` gives a fresh complex capture with a full scale of 1."""

    tuned_by_us = False

    driver: Literal["python_iq"] = "python_iq"
    """a software radio driver of your own"""

    def _offered(self, frequency_hz: float) -> dict[str, Any]:
        return super()._offered(frequency_hz) | {"centre_hz": frequency_hz - self.offset_hz}


class RadioMeter:
    """A radio as a power meter. Any other method, such as `connect`, is the radio's own.

    `read_iq` may give a row for each of several receivers, which are summed. It raises
    OverflowError if samples were lost.
    """

    def __init__(self, settings: RadioSettings, radio: Any) -> None:
        self.settings, self.radio, self.band = settings, radio, settings.band()
        self.peak = 0.0  # the largest I or Q of the last capture, at any receiver

    def __getattr__(self, name: str) -> Any:
        return getattr(self.radio, name)

    @property
    def tone_hz(self) -> float | None:
        """How far above the radio's centre the band is, if the sample rate is known."""
        rate = self.settings.sample_rate_hz
        return rate and self.band.place * rate

    def signal_hz(self, stated_hz: float) -> float | None:
        """The frequency of a signal that should be at `stated_hz`, by the radio's clock."""
        if self.tone_hz is None or not self.settings.tuned_by_us:
            return None
        return stated_hz - self.settings.offset_hz + self.tone_hz

    def find_signal(self) -> bool:
        """Look at the present beam. True once the signal has been seen to follow the beam."""
        return self.band.search(self.spectrum()) or self.peak >= CLIPPED

    def read_watts(self) -> float:
        """The power in the band of a new capture."""
        spectrum = self.spectrum()
        if self.peak >= CLIPPED:
            return math.inf
        self.band.follow(spectrum)
        if isinstance(self.band, Tone) and self.band.hides_at_dc(spectrum):
            if self.band.found:  # it drifts past
                return math.nan
            if not self.settings.tuned_by_us:
                raise ReadingError(
                    "the tone is at the radio's centre, where its own DC offset lies: tune the "
                    "radio an eighth of the sample rate below the tone"
                )
        return FULL_SCALE_WATTS * self.band.power(spectrum)

    def read_noise_watts(self) -> float:
        """The noise in the band, from the rest of a new capture; NaN if that cannot tell."""
        noise = self.band.noise(self.spectrum())
        return math.nan if noise is None or self.peak >= CLIPPED else FULL_SCALE_WATTS * noise

    def spectrum(self) -> Spectrum:
        """Of a new capture."""
        rows, count = self._capture(), self.settings.samples
        if rows.ndim != 2 or rows.shape[1] != count or not len(rows):
            raise ReadingError(
                f"read_iq({count}) gave an array of shape {rows.squeeze().shape}. If the radio's "
                "captures have a fixed length, set meter.samples to that"
            )
        if rows.dtype.kind != "c":
            raise ReadingError(f"read_iq must give complex samples, not {rows.dtype}")
        self.peak = peak_of(rows)
        if not math.isfinite(self.peak):
            raise ReadingError("the capture holds samples that are not numbers")
        return spectrum_of(rows.sum(axis=0, dtype=np.complex128))

    def _capture(self) -> np.ndarray[Any, Any]:
        for _ in range(OVERFLOWS):
            try:
                return np.atleast_2d(self.radio.read_iq(self.settings.samples))
            except OverflowError:
                continue
        raise ReadingError(
            f"samples were lost in {OVERFLOWS} captures in a row: lower sample_rate_hz or samples"
        )
