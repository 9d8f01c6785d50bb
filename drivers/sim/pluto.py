"""An emulated Pluto, with the habits of Analog Devices' Linux drivers for it."""

import cmath
import errno
import math
from random import Random

import numpy as np
from numpy.typing import NDArray

from ..meters.radios.pluto import (
    ADC,
    CHIP,
    DAC,
    FIR,
    FULL_SCALE,
    OVERFLOW,
    RATE,
    RX_LO,
    STATUS,
    TX_LO,
    PlutoSettings,
)
from ..meters.radios.pluto_source import GENERATORS, PlutoSourceSettings
from .iiod import Iiod, IioDevice
from .radios import FrontEnd, Wave, source_hz
from .registry import emulator
from .scene import Scene

LO_RANGE_HZ = (70_000_000, 6_000_000_000)  # of an AD9364, as which many Plutos are set up
GAIN_TABLES = {1.3e9: (-1, 73), 4e9: (-3, 71), math.inf: (-10, 62)}  # up to each frequency
LEAST_RATE_HZ = 25e6 / 12  # a quarter of it with the FIR filter
FIR_DB, LEAKAGE_DBFS = -3.0, -50.0  # the gain of some last user's filter; the transmit LO's level
DDS_STEPS = 0xFFFF  # in the sample rate


def _at_start(channels: int) -> tuple[dict[str, str], dict[str, str]]:
    """The attributes of the chip and of the tone generators, as a Pluto starts."""
    chip = {"ensm_mode": "fdd", "debug loopback": "0", FIR: "0", RATE: "30720000"}
    chip |= {"filter_fir_config": "", "in voltage0 hardwaregain_available": ""}
    chip |= {"in voltage0 quadrature_tracking_en": "1"}
    for lo, hertz in ((RX_LO, "2400000000"), (TX_LO, "2450000000")):
        chip |= {f"{lo} frequency": hertz, f"{lo} powerdown": "0"}
        chip[f"{lo} frequency_available"] = "[{} 1 {}]".format(*LO_RANGE_HZ)
    for k in range(channels):
        chip[f"in voltage{k} gain_control_mode"] = "slow_attack"
        for way, gain_db in (("in", "71"), ("out", "-10")):
            chip[f"{way} voltage{k} hardwaregain"] = f"{gain_db}.000000 dB"
            chip[f"{way} voltage{k} rf_bandwidth"] = "18000000"
    generator = {"raw": "1", "scale": "0.000000", "frequency": "9279985", "phase": "0"}
    numbers = range(GENERATORS * channels)
    return chip, {f"out altvoltage{k} {name}": v for k in numbers for name, v in generator.items()}


class _Part(IioDevice):
    """One of the board's kernel drivers."""

    board: "EmulatedPluto"

    def access(self, key: str, text: str | None) -> str:
        if self.board.restarted:
            raise OSError(errno.EPIPE, "no connection outlives a restart")
        reply = super().access(key, text)
        self.board.radiate()
        return reply

    def number(self, key: str) -> float:
        return float(self.read(key).split()[0])


class _Chip(_Part):
    def read(self, key: str) -> str:
        if key.endswith("hardwaregain_available"):
            return "[{} 1 {}]".format(*self._gains_db())
        return super().read(key)

    def write(self, key: str, text: str) -> None:
        name, allowed = key.split()[-1], True
        if key.endswith("hardwaregain"):
            gain_db, step_db = float(text), 0.25 if key.startswith("out") else 1
            low, high = (-89.75, 0) if key.startswith("out") else self._gains_db()
            allowed = low <= gain_db <= high
            text = f"{math.trunc(gain_db / step_db) * step_db:f} dB"
            if self.attributes.get(key.replace(name, "gain_control_mode"), "manual") != "manual":
                raise OSError(errno.EOPNOTSUPP, "the AGC has the gain")
        elif name == "frequency":  # the synthesiser has steps of a few hertz
            allowed, text = (
                LO_RANGE_HZ[0] <= int(text) <= LO_RANGE_HZ[1],
                str(int(text) // 4 * 4 - 2),
            )
        elif key in (RATE, FIR):
            wanted = self.attributes | {key: text}
            allowed = LEAST_RATE_HZ / 4 ** int(wanted[FIR]) <= int(wanted[RATE]) <= 61.44e6
        if not allowed or (self.attributes["ensm_mode"] == "sleep" and key != "ensm_mode"):
            raise ValueError(text)
        super().write(key, text)

    def passes(self, lo: str) -> bool:
        """Whether the signal gets between the converter and the connector."""
        state = [self.attributes[key] for key in ("ensm_mode", "debug loopback", f"{lo} powerdown")]
        return state == ["fdd", "0", "0"]

    def _gains_db(self) -> tuple[int, int]:
        hertz = self.number(f"{RX_LO} frequency")
        return next(gains for top_hz, gains in GAIN_TABLES.items() if hertz <= top_hz)


class _Generators(_Part):
    """Each keeps its frequency as a share of the sample rate, and so moves with that."""

    def read(self, key: str) -> str:
        if key.endswith("frequency"):
            return str(int(super().read(key)) * int(self.board.chip.read(RATE)) // 30_720_000)
        return super().read(key)

    def write(self, key: str, text: str) -> None:
        if key.endswith("frequency"):
            steps = int(text) * DDS_STEPS // int(self.board.chip.read(RATE)) | 1
            text = str(steps * 30_720_000 // DDS_STEPS)
        elif key.endswith("raw"):  # there is one switch for them all
            self.attributes |= {each: text for each in self.attributes if each.endswith("raw")}
        super().write(key, f"{float(text):f}" if key.endswith("scale") else text)


class _Converter(_Part):
    decimation = 1

    def samples(self, channels: list[int], count: int) -> NDArray[np.int16]:
        return self.board.capture(channels, count)

    def read(self, key: str) -> str:
        return str(int(self.board.chip.read(RATE)) // self.decimation)

    def write(self, key: str, text: str) -> None:
        self.decimation = {1: 1, 8: 8}[round(int(self.board.chip.read(RATE)) / int(text))]

    def store(self, address: int, value: int) -> None:
        self.registers[address] &= ~value


class EmulatedPluto(Iiod):
    """One board, which may be the meter, the source or both."""

    restarted = False
    losses = 0  # so many of the next captures lose samples
    highest_dbm = -math.inf  # of the tone, at any instant

    def __init__(
        self, settings: PlutoSettings | PlutoSourceSettings, scene: Scene, channels: int = 0
    ) -> None:
        """`channels` is 2 for the 2r2t mode. Default: as many as the table needs."""
        self.scene, self._overloads = scene, 0
        self._meter: PlutoSettings | None = None
        self._source: PlutoSourceSettings | None = None
        self._fit(settings, channels)

    def also_serves(self, settings: object) -> bool:
        known = isinstance(settings, PlutoSettings | PlutoSourceSettings)
        if known:
            self._fit(settings, self._channels)
        return known

    def _fit(self, settings: object, channels: int) -> None:
        if isinstance(settings, PlutoSettings):
            self._meter, self._front_end = settings, FrontEnd(settings, self.scene)
            self._channels = max(channels, 1 + max(settings.receivers))
        elif isinstance(settings, PlutoSourceSettings):
            self._source, self._channels = settings, max(channels, 1 + settings.transmitter)
        chip, generators = _at_start(self._channels)
        self.chip, self.generators = _Chip(CHIP, chip), _Generators(DAC, generators)
        scan = [f"voltage{k}" for k in range(2 * self._channels)]
        self.converter = _Converter(ADC, {RATE: ""}, scan=scan)
        for part in (parts := (self.chip, self.generators, self.converter)):
            part.board = self
        super().__init__(
            parts, {"hw_model": "Analog Devices PlutoSDR (emulated)", "hw_serial": "0"}
        )
        self.radiate()

    def arriving(self) -> list[Wave]:
        """The waves at its inputs. Two receivers in use have half of the elements each."""
        assert self._meter
        amplitudes, used = np.zeros(self._channels, complex), sorted(set(self._meter.receivers))
        amplitudes[used] = [
            part.sum() for part in np.array_split(self.scene.read_signals(), len(used))
        ]
        return [
            (source_hz(self.scene, self._meter.frequency_hz or self.scene.frequency_hz), amplitudes)
        ]

    def sent(self, transmitter: int = 0) -> tuple[float, float, float]:
        """The tone's frequency; and its level and the LO's leakage, in dB of full output."""
        chip, dds = self.chip, self.generators
        i, q = (f"out altvoltage{GENERATORS * transmitter + k}" for k in (0, 2))
        one, other = (
            cmath.rect(dds.number(f"{k} scale"), math.radians(dds.number(f"{k} phase") / 1e3))
            for k in (i, q)
        )
        tone = abs(one + 1j * other) / 2 * dds.number(f"{i} raw")
        gain_db = chip.number(f"out voltage{transmitter} hardwaregain") + FIR_DB * chip.number(FIR)
        gain_db = gain_db if chip.passes(TX_LO) else -math.inf
        tone_db = gain_db + 20 * math.log10(tone) if tone else -math.inf
        hertz = chip.number(f"{TX_LO} frequency") + dds.number(f"{i} frequency")
        return hertz, tone_db, gain_db + LEAKAGE_DBFS

    def radiate(self) -> None:
        """If it is the source, put its tone on the scene. A tone that is off tune is not seen."""
        if source := self._source:
            hertz, tone_db, _ = self.sent(source.transmitter)
            level_dbm, scene = source.full_output_dbm + tone_db, self.scene
            self.highest_dbm = max(self.highest_dbm, level_dbm)
            reference_dbm = scene.settings.reference_level_dbm
            level_db = level_dbm - (source.level_dbm if reference_dbm is None else reference_dbm)
            off_tune = abs(hertz - (source.frequency_hz or scene.frequency_hz)) > 5e3
            scene.level_db = -math.inf if off_tune else level_db

    def xml(self) -> str:
        self.restarted = False
        return super().xml()

    def restart(self) -> None:
        super().restart()
        self.restarted, self.converter.decimation = True, 1
        self.radiate()

    def overload(self) -> bool:
        self._overloads = 1
        return self._meter is not None

    def make_untidy(self, random: Random) -> None:
        leftovers = {FIR: "1", RATE: "1000000"}, {"debug loopback": "1"}, {"ensm_mode": "sleep"}
        for each in (*leftovers, {f"{RX_LO} powerdown": "1"}):
            self.chip.attributes |= each if random.random() < 0.5 else {}
        self.converter.decimation = random.choice([1, 8])
        self.generators.write("out altvoltage0 raw", random.choice("10"))
        self.generators.write("out altvoltage1 scale", random.choice(["0", "0.9"]))

    def capture(self, channels: list[int], count: int) -> NDArray[np.int16]:
        """The converter's (count, channels) codes, from now on."""
        chip, receivers = self.chip, sorted({channel // 2 for channel in channels})
        if not self._meter:
            raise OSError(errno.ENOSYS, "this Pluto is only a source")
        centre_hz, waves = chip.number(f"{RX_LO} frequency"), self.arriving() * chip.passes(RX_LO)
        waves = [(hertz - centre_hz, amplitudes[receivers]) for hertz, amplitudes in waves]
        gains_db = [
            chip.number(f"in voltage{k} hardwaregain") + FIR_DB * chip.number(FIR)
            for k in receivers
        ]
        iq = self._front_end.capture(waves, self.converter.number(RATE), gains_db, count)
        if self._overloads:
            iq[-1, count // 3], self._overloads = 1, 0
        if self.losses:
            iq[:, count // 2 :] *= -1
            self.losses, self.converter.registers[STATUS] = self.losses - 1, OVERFLOW
        codes = np.rint(FULL_SCALE * np.stack([iq.real, iq.imag], axis=1)).reshape(-1, count)
        return np.asarray(codes.T.clip(-FULL_SCALE, FULL_SCALE - 1), np.int16)


emulator.register(PlutoSettings, EmulatedPluto)
emulator.register(PlutoSourceSettings, EmulatedPluto)
