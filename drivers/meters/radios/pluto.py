"""An ADALM-Pluto, or another AD936x radio behind the Linux driver of Analog Devices."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...errors import AbsentError, InstrumentError
from ...links.iio import REGISTERS, IioLink, IioSettings
from ...settings import Frequency
from .base import RadioSettings

CHIP, ADC, DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
RX_LO, TX_LO = "out altvoltage0", "out altvoltage1"
RATE, FIR = "in voltage0 sampling_frequency", "in out voltage_filter_fir_en"
RATES_HZ = (2.084e6, 61.44e6)  # without the FIR filter, whose gain depends on who loaded it
USUAL_RATE_HZ = 4e6  # finds a tone 500 kHz off; two Plutos can differ by 290 kHz at 5.8 GHz
FULL_SCALE = 2048  # 12 bits
STATUS, OVERFLOW = 0x80000088, 4  # a register of the ADC's core, and the bit that a write clears
BYTES_PER_S = 1e6  # of a slow link
FREQUENCY_TOLERANCE_HZ = 3e3  # a few steps of the tone generator at the highest sample rate

Values = Mapping[str, float | str]  # by attribute


class PlutoSettings(RadioSettings, IioSettings):
    """A Pluto's receiver."""

    driver: Literal["pluto"] = "pluto"
    """ADALM-Pluto software radio, through libiio"""
    gain_db: int = Field(default=20, ge=-10, le=77)
    """The receiver's fixed gain. `beambench check` suggests one."""
    sample_rate_hz: Frequency = Field(default=USUAL_RATE_HZ, ge=RATES_HZ[0], le=RATES_HZ[1])
    """The complex sample rate."""
    receivers: tuple[Literal[0, 1], ...] = Field(default=(0,), min_length=1, max_length=2)
    """The input, [0] or [1]; or [0, 1], whose samples are added. Input 1 needs the 2r2t mode."""

    def build(self, frequency_hz: float) -> "Pluto":
        return Pluto(self, frequency_hz)


class Board:
    """What a Pluto's receiver and its transmitter do alike. Each has a link of its own."""

    def __init__(self, settings: IioSettings) -> None:
        self.link, self._identity = IioLink(settings), ""

    def identify(self) -> str:
        """The board's model and serial number."""
        return self._identity

    def close(self) -> None:
        """End the connection."""
        self.link.close()

    def _open(self) -> None:
        self.link.open()
        if not self.link.has(CHIP):
            raise AbsentError(f"it has no {CHIP}, so it is not a Pluto. Check `resource`")
        self._identity = (
            f"{self.link.fact('hw_model') or CHIP} {self.link.fact('hw_serial')}".strip()
        )

    def _set(self, device: str, values: Values) -> None:
        """Write only what differs, since many a write makes the chip calibrate itself again."""
        for key, value in values.items():
            if not self._holds(device, key, value):
                self.link.write(device, key, value)
                self._expect(device, {key: value})

    def _prefer(self, device: str, values: Values) -> None:
        """Set what only another program could have changed, and so not every board must have."""
        for key, value in values.items():
            self.link.optional(device, key, partial(self._set, device, {key: value}))

    def _expect(self, device: str, values: Values) -> None:
        for key, value in values.items():
            if not self._holds(device, key, value):
                found = self.link.read(device, key)
                raise InstrumentError(f"read {key!r}, got {found} for {value}: did it restart?")

    def _holds(self, device: str, key: str, value: float | str) -> bool:
        if isinstance(value, str):
            return self.link.read(device, key) == value
        tolerance = FREQUENCY_TOLERANCE_HZ if key.endswith("frequency") else 0.01
        return abs(self.link.number(device, key) - value) <= tolerance

    def _range(self, key: str) -> tuple[float, float]:
        """What the chip allows for this attribute, which old firmware does not say."""
        listed = f"{key}_available"
        text = self.link.optional(CHIP, listed, partial(self.link.read, CHIP, listed))
        found = re.fullmatch(r"\[(-?[\d.]+) \S+ (-?[\d.]+)\]", text or "")
        return (float(found[1]), float(found[2])) if found else (-np.inf, np.inf)

    def _tune(self, lo: str, hertz: float) -> Values:
        low, high = self._range(key := f"{lo} frequency")
        if not low <= hertz <= high:
            raise InstrumentError(
                f"it tunes from {low / 1e9:g} to {high / 1e9:g} GHz, not to {hertz / 1e9:g} GHz. "
                "Behind a converter, give its own frequency_hz in its table"
            )
        self._set(CHIP, tuned := {key: round(hertz)})
        return tuned

    def _clear_leftovers(self, rate_hz: float) -> None:
        """Undo what would keep the signal from the connectors, or change its level."""
        self._prefer(CHIP, {"ensm_mode": "fdd", "debug loopback": 0})
        if self.link.optional(CHIP, FIR, partial(self.link.number, CHIP, FIR)):
            self._set(CHIP, {RATE: round(USUAL_RATE_HZ), FIR: 0})  # a rate that suits both ways
        self._set(CHIP, {RATE: round(rate_hz)})


class Pluto(Board):
    """The receiver. It leaves the transmitter alone, which may be another program's."""

    def __init__(self, settings: PlutoSettings, frequency_hz: float) -> None:
        super().__init__(settings)
        self._settings, self._frequency_hz = settings, frequency_hz
        self.gains_db = dict.fromkeys(sorted(settings.receivers), settings.gain_db)  # by receiver
        self.gain_range_db = -np.inf, np.inf
        self._held: Values = {}
        self._flags_losses = False

    def connect(self) -> None:
        """Set it up, with a fixed gain."""
        link, rate_hz = self.link, round(self._settings.sample_rate_hz)
        self._open()
        if not link.has(CHIP, f"in voltage{max(self.gains_db)} hardwaregain"):
            raise AbsentError("it has only one receiver: put it into the 2r2t mode")
        self._clear_leftovers(rate_hz)
        self._prefer(ADC, {RATE: round(link.number(CHIP, RATE))})  # or the FPGA may divide it by 8
        if link.number(CHIP, width := "in voltage0 rf_bandwidth") != rate_hz:
            link.write(CHIP, width, rate_hz)  # the kernel limits it to what the chip has
        # The image is not read, so a loop that adjusts the gains of I and Q could only do harm.
        self._prefer(CHIP, {f"{RX_LO} powerdown": 0, "in voltage0 quadrature_tracking_en": 0})
        self.tune(self._frequency_hz)
        # These captures also let it settle. The FPGA may flag the samples after each block as
        # lost, although the block is whole, and then its flag says nothing.
        self._flags_losses = link.optional(ADC, REGISTERS, self._has_lost) is not None
        flagged = [self._capture(self._settings.samples)[1] for _ in range(2)]
        self._flags_losses &= not all(flagged)

    def tune(self, frequency_hz: float) -> None:
        """Listen for a signal at this frequency. The gains follow, as each band has its table."""
        self._frequency_hz, settings = frequency_hz, self._settings
        held = {**self._tune(RX_LO, frequency_hz - settings.offset_hz)}
        low, high = self.gain_range_db = self._range("in voltage0 hardwaregain")
        for receiver, gain_db in self.gains_db.items():
            if not low <= gain_db <= high:
                raise InstrumentError(
                    f"gain_db must be from {low:g} to {high:g} at this frequency, not {gain_db:g}"
                )
            gain: Values = {
                f"in voltage{receiver} gain_control_mode": "manual",  # or it ignores a gain
                f"in voltage{receiver} hardwaregain": gain_db,
            }
            self._set(CHIP, gain)
            held |= gain
        self._held = held | {RATE: settings.sample_rate_hz}

    def read_iq(self, count: int) -> NDArray[np.complex128]:
        """A capture that starts now, with a row for each receiver."""
        codes, lost = self._capture(count)
        if lost:
            raise OverflowError("the FPGA lost samples")
        return np.asarray((codes[:, ::2] + 1j * codes[:, 1::2]).T / FULL_SCALE)

    def verify(self) -> None:
        """Read back the frequency, the gain and the sample rate."""
        self._expect(CHIP, self._held)

    def _capture(self, count: int) -> tuple[NDArray[np.int16], bool]:
        channels = [f"voltage{2 * receiver + k}" for receiver in self.gains_db for k in (0, 1)]
        seconds = count / self._settings.sample_rate_hz + 2 * count * len(channels) / BYTES_PER_S
        if self._flags_losses:
            self.link.set_register(ADC, STATUS, OVERFLOW)
        codes = self.link.capture(ADC, channels, count, seconds)
        return codes, self._flags_losses and self._has_lost()

    def _has_lost(self) -> bool:
        return bool(self.link.register(ADC, STATUS) & OVERFLOW)
