"""An emulator of the tinySA Ultra's shell."""

import re
import struct
from random import Random

from ..links.shell import PROMPT
from ..meters.tinysa import TinySaSettings
from ..units import dbm_to_watts, watts_to_dbm
from .registry import emulator
from .sensors import Signal
from .shell import ShellDevice

MAX_POINTS = 450
ZERO_DBM = 174
MULTIPLIERS = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9}
SETTINGS = {
    "mode": r"(low|high) (input|output)",
    "rbw": r"auto|[\d.]+",
    "attenuate": r"auto|[12]?\d|3[01]",
    "spur": r"on|off|auto",
    "lna": r"on|off",
    "ultra": r"on|off",
    "calc": r"off|maxh|aver4|aver16|aver",
    "trace": r"dBm|W",
    "trace 1 freeze": r"on|off",
    "trace 1 subtract": r"off|[2-4]",
    "ext_gain": r"-?[\d.]+",
    "trigger": r"auto|normal|single",
    "sweeptime": r"[\d.]+",
    "repeat": r"\d+",
    "pause": "",
    "resume": "",
}
AT_POWER_ON = {
    "attenuate": "auto",
    "calc": "off",
    "trace": "dBm",
    "trace 1 freeze": "off",
    "trace 1 subtract": "off",
    "ext_gain": "0",
}
UNTIDY = {
    "calc": "maxh",
    "trace": "W",
    "trace 1 freeze": "on",
    "trace 1 subtract": "2",
    "ext_gain": "20",
}
STORED_TRACE_DBM = -70


def _hertz(text: str) -> int:
    """As the firmware reads a number: 150e6 is 150."""
    number = re.match(r"(\d+\.?\d*)([kMG]?)", text)
    return round(float(number[1]) * MULTIPLIERS[number[2]]) if number else 0


class TinySa(ShellDevice):
    """Choosing the mode that it is in resets nothing."""

    greeting = b"\r\ntinySA Shell\r\n" + PROMPT

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self.state = dict(AT_POWER_ON)
        self._levels_dbm: list[float] = []

    def restart(self) -> None:
        self.state = dict(AT_POWER_ON)
        self._banner = self.greeting

    def make_untidy(self, random: Random) -> None:
        self.state |= {name: value for name, value in UNTIDY.items() if random.random() < 0.5}

    def output(self, word: str, arguments: list[str]) -> bytes:
        return self._scan_raw(arguments) if word == "scanraw" else super().output(word, arguments)

    def _run(self, word: str, arguments: list[str]) -> list[str]:
        if word == "version":
            return ["tinySA4_v1.4-emulated", "HW Version:V0.4.5.1 "]
        if word == "scan":
            return self._scan(arguments)
        if word == "data":
            return [self._level(level) for level in self._levels_dbm]
        if word == "zero":
            return ["usage: zero {level}", f"{ZERO_DBM}dBm"]
        return self._set(word, arguments)

    def _set(self, word: str, arguments: list[str]) -> list[str]:
        if word == "attenuate":
            present = self.state[word].replace("auto", "0")
            if not arguments:
                return ["usage: attenuate 0..31|auto", f"{present:>4}"]
            if arguments == [present]:  # even if that leaves it on automatic
                return []
        if word == "trace" and len(arguments) == 3:
            word, arguments = " ".join([word, *arguments[:2]]), arguments[2:]
        if word not in SETTINGS:
            return [f"{word}?"] if word else []
        if not re.fullmatch(SETTINGS[word], " ".join(arguments)):
            return [f"usage: {word} {SETTINGS[word]}"]
        self.state[word] = " ".join(arguments)
        return []

    def _sweep(self, points: int) -> list[float]:
        offset_db = float(self.state["ext_gain"])
        offset_db += STORED_TRACE_DBM * (self.state["trace 1 subtract"] != "off")
        return [round(32 * (watts_to_dbm(self._signal()) - offset_db)) / 32 for _ in range(points)]

    def _scan(self, arguments: list[str]) -> list[str]:
        if not 3 <= len(arguments) <= 4:
            return ["usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]"]
        start, stop, points, mask = map(_hertz, [*arguments, "0"][:4])
        if start > stop:
            return ["frequency range is invalid"]
        if not 2 <= points <= MAX_POINTS:
            return [f"sweep points exceeds range {MAX_POINTS}"]
        levels = self._sweep(points)
        if self.state["calc"] != "off" and len(self._levels_dbm) == points:
            blend = max if self.state["calc"] == "maxh" else lambda new, old: (new + 3 * old) / 4
            levels = list(map(blend, levels, self._levels_dbm))
        if self.state["trace 1 freeze"] == "on":
            levels = [STORED_TRACE_DBM] * points
        self._levels_dbm = levels
        return [
            f"{start + (stop - start) * k // (points - 1)} " * (mask & 1)
            + f"{self._level(level)} 0.000000000 " * (mask >> 1 & 1)
            for k, level in enumerate(levels if mask else [])
        ]

    def _scan_raw(self, arguments: list[str]) -> bytes:
        points = min(_hertz(arguments[2]), 10_000) if len(arguments) > 2 else MAX_POINTS
        codes = (max(0, round(32 * (level + ZERO_DBM))) for level in self._sweep(points))
        return b"{" + b"".join(struct.pack("<cH", b"x", code) for code in codes) + b"}"

    def _level(self, level_dbm: float) -> str:
        if self.state["trace"] == "W":
            return f"{dbm_to_watts(level_dbm):e}"
        return {-100.0: "-:.000000e+01", -10.0: "-:.000000e+00"}.get(level_dbm, f"{level_dbm:e}")


emulator.register(TinySaSettings, lambda _, scene: TinySa(scene.read_watts))
