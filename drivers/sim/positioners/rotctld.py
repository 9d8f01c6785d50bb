"""An emulator of Hamlib's rotctld, after version 4.5.4 with its dummy rotator."""

import math
from random import Random

from ...positioners.rotctld import RotctldSettings
from ..device import Device
from ..registry import emulator
from ..scene import Scene
from .motor import Turntable

COMMANDS = {"P": "set_pos", "p": "get_pos", "S": "stop", "_": "get_info"}
LIMITS_DEG = ((-180.0, 450.0), (0.0, 90.0))  # the dummy's; widened to take the bench file's
BAD_VALUE = -1


class Rotctld(Device):
    """Speaks the plain protocol, and the extended one after a `+`."""

    def __init__(self, settings: RotctldSettings, scene: Scene) -> None:
        self.table, self._limits = Turntable(settings, scene), list(LIMITS_DEG)
        for k, axis in enumerate(settings.axes):
            self._limits[k] = min(axis.low, LIMITS_DEG[k][0]), max(axis.high, LIMITS_DEG[k][1])

    def make_untidy(self, random: Random) -> None:
        self.table.make_untidy(random)

    def answer(self, line: bytes) -> bytes:
        text = line.decode("latin-1").strip()
        word, *arguments = text.removeprefix("+").split() or [""]
        name = word[1:] if word.startswith("\\") else COMMANDS.get(word, "")
        if name not in (*COMMANDS.values(), "dump_state"):
            return b""  # as the real one does
        fields, code = self._run(name, arguments)
        if text.startswith("+"):
            lines = [" ".join([f"{name}:", *arguments])]
            lines += [*(f"{key}: {value}" for key, value in fields.items()), f"RPRT {code}"]
        else:
            lines = list(fields.values()) or [f"RPRT {code}"]
        return "".join(f"{each}\n" for each in lines).encode("latin-1")

    def _run(self, name: str, arguments: list[str]) -> tuple[dict[str, str], int]:
        if name == "get_pos":
            azimuth, elevation, *_ = *self.table.position(), 0.0
            return {"Azimuth": f"{azimuth:.2f}", "Elevation": f"{elevation:.2f}"}, 0
        if name == "get_info":
            return {"Info": "Emulated rotator"}, 0
        if name == "dump_state":
            fields = {"rotctld Protocol Ver": "1", "Rotor Model": "1"}
            for axis, (low, high) in zip(("Azimuth", "Elevation"), self._limits, strict=True):
                fields |= {f"Minimum {axis}": f"{low:f}", f"Maximum {axis}": f"{high:f}"}
            return fields, 0
        if name == "stop":
            self.table.stop()
            return {}, 0
        return {}, self._move(arguments)

    def _move(self, arguments: list[str]) -> int:
        try:
            azimuth, elevation = map(float, arguments)
        except ValueError:
            azimuth = elevation = math.nan
        pairs = zip((azimuth, elevation), self._limits, strict=True)
        if not all(low <= angle <= high for angle, (low, high) in pairs):
            return BAD_VALUE
        self.table.move_to(azimuth, elevation)
        return 0


emulator.register(RotctldSettings, Rotctld)
