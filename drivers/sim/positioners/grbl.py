"""An emulator of GRBL 1.1, which counts its steps from wherever the table was when it started."""

import re
from random import Random

from ...positioners.grbl import GrblSettings
from ..device import Device
from ..registry import emulator
from ..scene import Scene
from .motor import Turntable

BANNER = b"\r\nGrbl 1.1h ['$' for help]\r\n"
LETTERS = "XYZ"
REPORTS_PER_OFFSET = 10
MM_PER_INCH = 25.4
WORD = r"([A-Z])(-?\d+\.?\d*)"
G_CODES = {0, 1, 20, 21, 53, 90, 91, 94}
BAD_WORD, BAD_COMMAND, NO_HOMING, NOT_IDLE, LOCKED, NO_FEED = 1, 3, 5, 8, 9, 22


class Grbl(Device):
    """`stored` holds the settings of its EEPROM, and `work_offset` that of G54."""

    greeting = BANNER

    def __init__(self, settings: GrblSettings, scene: Scene) -> None:
        self.table = Turntable(settings, scene)
        letters: tuple[str, str] = settings.azimuth_axis, settings.elevation_axis
        self._motors = dict(zip(letters, self.table.motors, strict=False))
        self.stored = {1: 255, 10: 1, 13: 0, 22: int(settings.home)}
        self.work_offset = dict.fromkeys(LETTERS, 0.0)
        self._origin = dict.fromkeys(self._motors, 0.0)
        self._state, self._unsent = "Alarm" if settings.home else "Idle", b""
        self._clear_modes()

    def restart(self) -> None:
        self.table.stop()
        self._origin = {letter: motor.position_deg for letter, motor in self._motors.items()}
        self._state, self._unsent = "Alarm" if self.stored[22] else "Idle", BANNER
        self._clear_modes()

    def make_untidy(self, random: Random) -> None:
        self.table.make_untidy(random)
        self.stored |= {10: random.randrange(2), 13: random.randrange(2)}
        self.work_offset = {letter: float(random.randrange(-50, 50)) for letter in LETTERS}
        self._inches, self._relative = random.random() < 0.5, random.random() < 0.5

    def receive(self, data: bytes) -> list[bytes]:
        replies, self._unsent = [self._unsent], b""
        for piece in re.split(rb"([?!\x18])", data):
            if piece == b"?":
                replies.append(self._report())
            elif piece == b"!":
                self.table.stop()
                self._state = "Alarm" if self._state == "Alarm" else "Hold:0"
            elif piece == b"\x18":
                replies.append(self._reset())
            else:  # it takes bytes above 127 for commands of their own
                replies += super().receive(bytes(byte for byte in piece if byte < 128))
        return replies

    def answer(self, line: bytes) -> bytes:
        if self._state == "Hold:0":
            return b""
        text = "".join(line.decode().upper().split())
        lines, error = self._system(text) if text.startswith("$") else ([], self._g_code(text))
        return "\r\n".join([*lines, f"error:{error}" if error else "ok", ""]).encode()

    def _clear_modes(self) -> None:
        self._inches = self._relative = False
        self._feed, self._tool, self._reports, self._input = 0.0, 0, 0, b""

    def _reset(self) -> bytes:
        lost_steps = self.table.moving()
        self.table.stop()
        self._state = "Alarm" if lost_steps or self._state == "Alarm" else "Idle"
        self._clear_modes()
        return b"ALARM:3\r\n" * lost_steps + BANNER

    def _count(self, letter: str) -> float:
        motor = self._motors.get(letter)
        return motor.position_deg - self._origin[letter] if motor else 0.0

    def _report(self) -> bytes:
        alarm = ""
        if any(motor.jammed for motor in self.table.motors):  # the jam is a limit switch
            self.table.stop()
            self._state, alarm = "Alarm", "ALARM:1\r\n"
        state = "Run" if self.table.moving() else self._state
        unit, machine = MM_PER_INCH if self.stored[13] else 1, self.stored[10] & 1
        places = (self._count(each) - self.work_offset[each] * (1 - machine) for each in LETTERS)
        fields = [state, f"{'WM'[machine]}Pos:" + ",".join(f"{at / unit:.4f}" for at in places)]
        fields.append("FS:0,0")
        if self._reports % REPORTS_PER_OFFSET == 0:
            fields.append("WCO:" + ",".join(f"{by / unit:.4f}" for by in self.work_offset.values()))
        self._reports += 1
        return f"{alarm}<{'|'.join(fields)}>\r\n".encode()

    def _system(self, text: str) -> tuple[list[str], int]:
        if text == "$G":
            modes = f"G{20 if self._inches else 21} G{91 if self._relative else 90}"
            return [f"[GC:G1 G54 G17 {modes} G94 M5 M9 T{self._tool} F{self._feed:g} S0]"], 0
        if self.table.moving():
            return [], NOT_IDLE
        if text == "$I":
            return ["[VER:1.1h.20190825:emulated]", "[OPT:V,15,128]"], 0
        if text == "$$":
            return [f"${number}={value}" for number, value in self.stored.items()], 0
        if text != "$H" or not self.stored[22]:
            return [], NO_HOMING if text == "$H" else BAD_COMMAND
        for motor in self.table.motors:
            motor.go(0.0)
        self._origin, self._state = dict.fromkeys(self._motors, 0.0), "Idle"
        return [], 0

    def _g_code(self, text: str) -> int:
        if not text:
            return 0
        if self._state == "Alarm":
            return LOCKED
        words = [(letter, float(number)) for letter, number in re.findall(WORD, text)]
        codes, values = {number for letter, number in words if letter == "G"}, dict(words)
        if re.sub(WORD, "", text) or not codes <= G_CODES:
            return BAD_WORD
        self._inches = 20 in codes or (self._inches and 21 not in codes)
        self._relative = 91 in codes or (self._relative and 90 not in codes)
        self._feed, self._tool = values.get("F", self._feed), int(values.get("T", 0))
        if 1 in codes and not self._feed:
            return NO_FEED
        for letter in values.keys() & self._motors.keys():
            offset = self._count(letter) if self._relative else self.work_offset[letter]
            count = values[letter] * (MM_PER_INCH if self._inches else 1)
            self._motors[letter].go(self._origin[letter] + count + offset * (53 not in codes))
        return 0


emulator.register(GrblSettings, Grbl)
