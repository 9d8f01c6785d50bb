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
WIDEST_HZ = 4000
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
    """Its source is always on. An electrical delay left in it turns the phase of a scan."""

    greeting = b"\r\nNanoVNA Shell\r\n" + PROMPT

    def __init__(self, settings: NanoVnaSettings, scene: Scene) -> None:
        self._ports = SimVna(settings, scene)
        self.restart()

    def restart(self) -> None:
        self.state = {"bandwidth": "3", "edelay": "0", "s21offset": "0"}

    def make_untidy(self, random: Random) -> None:
        self.state = {name: str(random.randrange(400)) for name in self.state}

    def _run(self, word: str, arguments: list[str]) -> list[str]:
        if word == "scan":
            return self._scan(arguments)
        if word not in SETTINGS:
            return FIXED_REPLIES.get(word, [f"{word}?"] if word else [])
        if re.fullmatch(SETTINGS[word], " ".join(arguments)):
            self.state[word] = " ".join(arguments)
        elif arguments:
            return [f"usage: {word} {SETTINGS[word]}"]
        divider = int(self.state["bandwidth"])
        return [f"bandwidth {divider} ({WIDEST_HZ // (divider + 1)}Hz)"] * (word == "bandwidth")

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
        s21 *= np.exp(2j * np.pi * hertz * float(self.state["edelay"]) * 1e-12)
        s21 *= 10 ** (float(self.state["s21offset"]) / 20)
        return [
            f"{hz} " * (mask & 1)
            + REFLECTION * (mask >> 1 & 1)
            + f"{value.real:.9f} {value.imag:.9f} " * (mask >> 2 & 1)
            for hz, value in zip(hertz.tolist(), s21.tolist(), strict=True)
            if mask
        ]


emulator.register(NanoVnaSettings, NanoVna)
