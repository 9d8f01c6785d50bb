"""An emulator of Hamlib's rotctld, after version 4.5.4."""

import math
from random import Random

from ...positioners.rotctld import RotctldSettings
from ..device import Device
from ..registry import emulator
from ..scene import Scene
from .motor import Turntable

COMMANDS = {"P": "set_pos", "p": "get_pos", "S": "stop", "_": "get_info"}
LIMITS_DEG = ((-180.0, 450.0), (0.0, 90.0))  # the dummy's; widened to take the bench file's
DUMMY, GS232B, HD1780 = 1, 603, 801  # Hamlib's models
BAD_VALUE, UNAVAILABLE = -1, -11


class Rotctld(Device):
    """Speaks the plain protocol, and the extended one after a `+`.

    It is a Yaesu GS-232B, which is sent -2° as 358°, unless the bench file's limits rule that out.
    `offset_deg` is its option `-o`, which an untidy one was started with. No run can use the model
    `HD1780`, which has no stop.
    """

    def __init__(self, settings: RotctldSettings, scene: Scene) -> None:
        self.table, self._limits = Turntable(settings, scene), list(LIMITS_DEG)
        self.model, self.offset_deg = DUMMY if settings.axes[0].low < 0 else GS232B, 0.0
        for k, axis in enumerate(settings.axes):
            self._limits[k] = min(axis.low, LIMITS_DEG[k][0]), max(axis.high, LIMITS_DEG[k][1])

    def make_untidy(self, random: Random) -> None:
        self.table.make_untidy(random)
        self.offset_deg, (low, high) = float(random.randrange(10, 100)), self._limits[0]
        self._limits[0] = low, high + self.offset_deg
        self.table.motors[0].origin_deg -= self.offset_deg  # so that it still reads the true angle

    def answer(self, line: bytes) -> bytes:
        text = line.decode("latin-1").strip()
        word, *arguments = text.removeprefix("+").split() or [""]
        name = word[1:] if word.startswith("\\") else COMMANDS.get(word, "")
        if name not in (*COMMANDS.values(), "dump_state", "dump_caps"):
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
            azimuth, elevation, *_ = *(motor.count_deg for motor in self.table.motors), 0.0
            return {
                "Azimuth": f"{azimuth - self.offset_deg:.2f}",
                "Elevation": f"{elevation:.2f}",
            }, 0
        if name == "get_info":
            return {"Info": "Emulated rotator"}, 0
        if name == "dump_state":
            fields = {"rotctld Protocol Ver": "1", "Rotor Model": str(self.model)}
            return fields | self._told_limits("Minimum", "Maximum", self.offset_deg), 0
        if name == "dump_caps":
            return self._told_limits("Min", "Max", 0.0), 0
        if name == "stop":
            if self.model == HD1780:
                return {}, UNAVAILABLE
            self.table.stop()
            return {}, 0
        return {}, self._move(arguments)

    def _told_limits(self, lowest: str, highest: str, offset_deg: float) -> dict[str, str]:
        fields: dict[str, str] = {}
        for axis, (low, high), by in zip(
            ("Azimuth", "Elevation"), self._limits, (offset_deg, 0), strict=True
        ):
            fields |= {f"{lowest} {axis}": f"{low + by:f}", f"{highest} {axis}": f"{high + by:f}"}
        return fields

    def _move(self, arguments: list[str]) -> int:
        try:
            azimuth, elevation = map(float, arguments)
        except ValueError:
            azimuth = elevation = math.nan
        azimuth += self.offset_deg
        pairs = zip((azimuth, elevation), self._limits, strict=True)
        if not all(low <= angle <= high for angle, (low, high) in pairs):
            return BAD_VALUE
        self.table.move_to(azimuth + 360 * (azimuth < 0 and self.model != DUMMY), elevation)
        return 0


emulator.register(RotctldSettings, Rotctld)
