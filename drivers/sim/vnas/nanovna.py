"""An emulator of the NanoVNA-H's shell, with DiSlord's firmware."""

import re
from random import Random

import numpy as np

from ...links.shell import PROMPT
from ...meters.vna.nanovna import NanoVnaSettings
from ..registry import emulator
from ..scene import Scene
from ..shell import ShellDevice
from .ports import SimVna

MAX_POINTS = 101
HIGHEST_HZ = 2.7e9
CALIBRATED = 1j  # a made-up factor on S21, while a calibration is applied
NO_CALIBRATION, NO_DELAY, NO_OFFSET = 1 << 3, 1 << 4, 1 << 5  # in a scan's mask
REFLECTION = "0.100000000 0.000000000 "
SETTINGS = {
    "pause": "",
    "resume": "",
    "cal": "on|off",
    "edelay": r"-?[\d.]+",
    "transform": "on|off",
    "smooth": r"\d",
    "s21offset": r"-?[\d.]+",
    "bandwidth": r"\d+",
}
FIXED_REPLIES = {
    "version": ["1.2.27"],
    "info": ["Board: NanoVNA-H", "Version: 1.2.27 [p:101, IF:12k, ADC:192k, Lcd:320x240]"],
    "help": [f"Commands: scan frequencies {' '.join(SETTINGS)} version info"],
    "frequencies": ["50000", "900000000"],
}


class NanoVna(ShellDevice):
    """Its source is always on. It has a delay for each channel, and `edelay` sets only S11's."""

    widest_hz = 4000  # builds of 2020 had 2000
    greeting = b"\r\nNanoVNA Shell\r\n" + PROMPT

    def __init__(self, settings: NanoVnaSettings, scene: Scene) -> None:
        self._ports = SimVna(settings, scene)
        self.terms = "Es Er Et" * settings.correction  # those of the calibration that it holds
        self.restart()

    def restart(self) -> None:
        self.state = {"bandwidth": "3", "edelay": "0", "s21_delay": "0", "s21offset": "0"}
        self.state["cal"] = "on" if self.terms else "off"

    def make_untidy(self, random: Random) -> None:
        self.state = {name: str(random.randrange(400)) for name in self.state} | {"cal": "on"}

    def _run(self, word: str, arguments: list[str]) -> list[str]:
        if word == "scan":
            return self._scan(arguments)
        if word not in SETTINGS:
            return FIXED_REPLIES.get(word, [f"{word}?"] if word else [])
        if re.fullmatch(SETTINGS[word], " ".join(arguments)):
            self.state[word] = " ".join(arguments)
        elif arguments:
            return [f"usage: {word} {SETTINGS[word]}"]
        if word == "bandwidth":
            divider = int(self.state[word]) & 0x1FF
            return [f"bandwidth {divider} ({self.widest_hz // (divider + 1)}Hz)"]
        if word == "cal" and not arguments:
            return [self.terms + " cal'ed" * (self.state[word] == "on")]
        return [self.state[word]] if word in ("edelay", "s21offset") and not arguments else []

    def _scan(self, arguments: list[str]) -> list[str]:
        try:
            start, stop, points, mask = (int(each, 0) for each in arguments)
        except ValueError:
            return ["usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]"]
        if not 0 < start <= stop < 2**32:
            return ["frequency range is invalid"]
        if not 2 <= points <= MAX_POINTS:
            return [f"sweep points exceeds range {MAX_POINTS}"]
        hertz = start + (stop - start) * np.arange(points) // (points - 1)
        s21 = self._ports.sweep(hertz.astype(np.float64))
        s21[hertz > HIGHEST_HZ] = 0.01  # whatever its synthesiser makes of them
        if not mask & NO_CALIBRATION and self.state["cal"] == "on":
            s21 *= CALIBRATED if self.terms else 1
        if not mask & NO_DELAY:
            s21 *= np.exp(2j * np.pi * hertz * float(self.state["s21_delay"]) * 1e-12)
        if not mask & NO_OFFSET:
            s21 *= 10 ** (float(self.state["s21offset"]) / 20)
        return [
            f"{hz} " * (mask & 1)
            + REFLECTION * (mask >> 1 & 1)
            + f"{value.real:.9f} {value.imag:.9f} " * (mask >> 2 & 1)
            for hz, value in zip(hertz.tolist(), s21.tolist(), strict=True)
            if mask
        ]


emulator.register(NanoVnaSettings, NanoVna)
