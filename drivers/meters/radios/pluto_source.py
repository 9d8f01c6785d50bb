"""A Pluto's transmitter as the bench's source. It goes on sending until it is muted."""

import math
from typing import TYPE_CHECKING, Literal, Self

from pydantic import model_validator

from ...errors import AbsentError
from ...links.iio import IioSettings
from ...settings import Level
from ...sources import SourceSettings
from .pluto import CHIP, DAC, RATE, RATES_HZ, TX_LO, USUAL_RATE_HZ, Board, Values

if TYPE_CHECKING:
    from ...hardware import Hardware

TONE_HZ = 250_000  # above its LO, whose leakage and image then miss the band that a radio reads
TONE_SCALE = 0.5  # of the converter's full scale, which leaves its filters room
TONE_DBFS = 20 * math.log10(TONE_SCALE)
LEAST_GAIN_DB, GAIN_STEP_DB = -89.75, 0.25
LO_OFF = f"{TX_LO} powerdown"
GENERATORS = 4  # for each transmitter: two for I, and then two for Q


class PlutoSourceSettings(SourceSettings, IioSettings):
    """A Pluto's transmitter, which may be on the same Pluto as the meter."""

    driver: Literal["pluto"] = "pluto"
    """ADALM-Pluto software radio, sending a tone"""
    full_output_dbm: Level = 8.0
    """Its output at full scale and full gain, from which level_dbm is reckoned. It is not
    calibrated, so measure it at your frequency."""
    transmitter: Literal[0, 1] = 0
    """The output. Output 1 needs the 2r2t mode."""

    @model_validator(mode="after")
    def _check_gain(self) -> Self:
        if not LEAST_GAIN_DB <= self.gain_db <= 0:
            top_dbm = self.full_output_dbm + TONE_DBFS
            raise ValueError(
                f"with full_output_dbm = {self.full_output_dbm:g}, level_dbm must be from "
                f"{math.ceil(top_dbm + LEAST_GAIN_DB)} to {math.floor(top_dbm)}"
            )
        return self

    @property
    def gain_db(self) -> float:
        """The transmit gain for `level_dbm`, rounded down."""
        steps = (self.level_dbm - self.full_output_dbm - TONE_DBFS) / GAIN_STEP_DB
        return math.floor(steps) * GAIN_STEP_DB

    def check_bench(self, bench: "Hardware") -> None:
        if self.resource == bench.meter.address and self.resource.startswith("usb:"):
            raise ValueError(
                f"libiio can open {self.resource} only once. To be both source and meter, a Pluto "
                'needs its network address, as in "ip:HOST", which its USB cable also carries'
            )

    def build(self, frequency_hz: float) -> "PlutoSource":
        return PlutoSource(self, frequency_hz)


class PlutoSource(Board):
    """Muted, it has no tone, the least gain and no LO. So no one late write can make it send."""

    def __init__(self, settings: PlutoSourceSettings, frequency_hz: float) -> None:
        super().__init__(settings)
        self._settings, self._frequency_hz = settings, frequency_hz
        self._transmitters = [0]
        self._tuned: Values = {}
        self._held: dict[str, Values] = {}  # by device

    def connect_with_rf_off(self) -> None:
        """Mute it, without any set-up."""
        self._open()
        self._transmitters = [0, 1] if self.link.has(CHIP, "out voltage1 hardwaregain") else [0]
        self._mute()

    def connect(self) -> None:
        """Set it up, muted. It keeps a sample rate that will do, since the receiver shares it."""
        self.connect_with_rf_off()
        if self._settings.transmitter not in self._transmitters:
            raise AbsentError("it has only one transmitter: put it into the 2r2t mode")
        rate_hz = self.link.number(CHIP, RATE)
        self._clear_leftovers(rate_hz if rate_hz >= RATES_HZ[0] else USUAL_RATE_HZ)
        self._switch_lo(True)  # for the calibration that follows a retune
        try:
            self._tuned = self._tune(TX_LO, self._frequency_hz - TONE_HZ)
        finally:
            self._switch_lo(False)

    def set_output(self, on: bool) -> None:
        """Send the tone or mute it, and read that back."""
        if not on:
            self._mute()
            return
        number = self._settings.transmitter
        i, q = (f"out altvoltage{GENERATORS * number + k}" for k in (0, 2))
        tone = {f"{i} frequency": TONE_HZ, f"{q} frequency": TONE_HZ}
        self._set(DAC, {**tone, f"{i} phase": 90_000, f"{q} phase": 0})
        self.link.write(DAC, f"{i} raw", 1)  # whatever it reads: it also ends another's waveform
        gain = {f"out voltage{number} hardwaregain": self._settings.gain_db}
        self._held = {
            CHIP: {**self._tuned, **gain},
            DAC: {f"{i} frequency": TONE_HZ, f"{i} scale": TONE_SCALE, f"{q} scale": TONE_SCALE},
        }
        self._set(CHIP, self._held[CHIP])
        self._switch_lo(True)
        self._set(DAC, self._held[DAC])  # the tone starts once the gain has been read

    def verify(self) -> None:
        """Read back that it still sends as it was set, or is still muted."""
        for device, values in self._held.items():
            self._expect(device, values)

    def _mute(self) -> None:
        scales = range(GENERATORS * len(self._transmitters))
        gains = {f"out voltage{k} hardwaregain": LEAST_GAIN_DB for k in self._transmitters}
        self._held = {CHIP: gains, DAC: {f"out altvoltage{k} scale": 0 for k in scales}}
        self.link.optional(CHIP, "ensm_mode", self._wake)
        for device, values in self._held.items():
            for key, value in values.items():  # a wrong reading must not spare a write
                self.link.write(device, key, value)
        self._switch_lo(False)
        self.verify()

    def _wake(self) -> None:
        if self.link.read(CHIP, "ensm_mode") == "sleep":  # in which it refuses every setting
            self.link.write(CHIP, "ensm_mode", "alert")

    def _switch_lo(self, on: bool) -> None:
        """A board that cannot is still muted, but for its LO's leakage at the least gain."""

        def switch() -> None:
            self.link.write(CHIP, LO_OFF, not on)
            self._expect(CHIP, state := {LO_OFF: int(not on)})
            self._held[CHIP] = {**self._held[CHIP], **state}

        self.link.optional(CHIP, LO_OFF, switch)
