"""An emulated Phaser kit: its board, and its Pluto behind the board's mixers."""

import math
from random import Random

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.phaser import GPIOS, LO, SYNTHESISER, PhaserSettings
from ..meters.radios.phaser import PhaserMeterSettings
from ..meters.radios.pluto import RX_LO
from ..protocols import MUTED
from .adar1000_iio import Adar1000Board
from .ideal import SimArray
from .iiod import IioDevice
from .pluto import EmulatedPluto
from .radios import USUAL_GAIN_DB, SimRadio, Wave, source_hz
from .registry import emulator, instant
from .scene import Scene

OUTPUTS = ("DIV_S0", "RX_LOAD", "TR", "DIV_S1", "DIV_S2", "DIV_MR", "VCTRL_1", "VCTRL_2", "TX_SW")
LO_RANGE_HZ, SYNTHESISER_STEP_HZ = (10.5e9, 12.72e9), 100e6 / 2**25
ATTENUATOR_DB = 16.0
CLOCK_HZ, CLOCK_SPUR_DB = 40e6, 20.0  # the Pluto's, whose harmonics it receives; over the noise


class _Synthesiser(IioDevice):
    def write(self, key: str, text: str) -> None:
        if key.endswith("frequency"):
            text = str(int(int(text) // SYNTHESISER_STEP_HZ * SYNTHESISER_STEP_HZ))
        super().write(key, text)


class _Channels(SimArray):
    """The amplitude follows the gain code, which the driver's steps in dB only come near to."""

    def set_states(self, phases: ArrayLike, gains: ArrayLike) -> None:
        codes, array = np.asarray(gains), self.settings
        true = (codes & 0x7F) / 0x7F * np.where(codes & 0x80, 1, 10 ** (-ATTENUATOR_DB / 20))
        steps = np.rint(-20 * np.log10(true + 1e-9) / array.attenuation_step_db).astype(int)
        steps = np.where(codes == MUTED, MUTED, steps.clip(0, array.attenuation_steps))
        rest = true * 10 ** (array.attenuation_db(steps) / 20)
        self._scene.steer(self.weights(phases, steps) * rest[self._channels])


class PhaserBoard(Adar1000Board):
    """What the kit's Raspberry Pi serves."""

    def __init__(self, settings: PhaserSettings, scene: Scene) -> None:
        pins = {f"out voltage{k} label": label for k, label in enumerate(OUTPUTS)}
        pins |= {f"out voltage{k} raw": "0" for k in range(len(OUTPUTS))}
        self.gpios = IioDevice(GPIOS, pins)
        lo = {"frequency": "3000000000", "powerdown": "0", "ramp_mode": "disabled"}
        self.synthesiser = _Synthesiser(SYNTHESISER, {f"{LO} {key}": lo[key] for key in lo})
        super().__init__(settings.chips, _Channels(settings, scene), self.gpios, self.synthesiser)
        self._scene = scene
        self._on_beam0 = np.array(scene.settings.wiring or settings.channels) >= 4
        scene.converted = self._mixed

    def output(self, label: str) -> bool:
        """The level of a GPIO."""
        return self.gpios.read(f"out voltage{OUTPUTS.index(label)} raw") == "1"

    def make_untidy(self, random: Random) -> None:
        """As the kit's radar scripts may leave it."""
        super().make_untidy(random)
        self.synthesiser.write(f"{LO} ramp_mode", random.choice(["disabled", "single_ramp_burst"]))
        self.synthesiser.write(f"{LO} powerdown", random.choice("01"))
        for k in range(len(OUTPUTS)):
            self.gpios.write(f"out voltage{k} raw", random.choice("01"))

    def _mixed(self) -> list[Wave]:
        scene, read = self._scene, self.synthesiser.read
        steady = (read(f"{LO} powerdown"), read(f"{LO} ramp_mode")) == ("0", "disabled")
        if not (steady and self.output("VCTRL_1")):
            return []
        lo_hz = np.clip(4.0 * int(read(f"{LO} frequency")), *LO_RANGE_HZ)
        # An element is cut off unless its chip drives the switch, and leaves the amplifier's bias.
        live = [
            (c.registers[0x31] & 0x90, c.registers[0x30] & 0x10) == (0x90, 0) for c in self.chips
        ]
        signals = scene.read_signals().conj()  # the LO is above the signal
        halves = np.array([signals[self._on_beam0].sum(), signals[~self._on_beam0].sum()])
        true_hz = source_hz(scene, scene.settings.source_hz or scene.frequency_hz)
        return [(lo_hz - true_hz, halves * live[::-1])]


class PhaserPluto(EmulatedPluto):
    """In the 2r2t mode, with BEAM0 at its first input."""

    def arriving(self) -> list[Wave]:
        spur = np.full(2, math.sqrt(self.scene.noise_watts * 10 ** (CLOCK_SPUR_DB / 10)), complex)
        harmonic = round(self.chip.number(f"{RX_LO} frequency") / CLOCK_HZ)
        return [(harmonic * CLOCK_HZ, spur), *self.scene.converted()]


emulator.register(PhaserSettings, PhaserBoard)
emulator.register(PhaserMeterSettings, PhaserPluto)


@instant.register
def _radio(settings: PhaserMeterSettings, scene: Scene) -> SimRadio:
    gain_db = USUAL_GAIN_DB if settings.gain_db is None else settings.gain_db
    return SimRadio(settings.model_copy(update={"gain_db": gain_db}), scene)
