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
HARD_LIMIT, SOFT_LIMIT, RESET_IN_MOVE, NO_SWITCH = 1, 2, 3, 9  # alarms
PULL_OFF_DEG, TRAVEL_DEG = 1, 200  # the stock $27 and $130


class Grbl(Device):
    """`stored` holds the settings of its EEPROM, and `work_offset` that of G54.

    With `hal`, which half of the untidy ones have, it has the ways of grblHAL. With `homes_z` it
    seeks a switch on the Z axis, which a turntable lacks, so that it can never be homed.
    """

    greeting = BANNER
    hal = homes_z = False

    def __init__(self, settings: GrblSettings, scene: Scene) -> None:
        self.table = Turntable(settings, scene)
        self._motors = dict(zip(settings.letters, self.table.motors, strict=True))
        self.stored = {1: 255, 10: 1, 13: 0, 20: 0, 22: int(settings.home)}
        self.stored |= dict.fromkeys((130, 131, 132), TRAVEL_DEG)
        self.work_offset = dict.fromkeys(LETTERS, 0.0)
        self._state, self._unsent, self._alarm = "Alarm" if settings.home else "Idle", b"", 0
        self._clear_modes()

    def restart(self) -> None:
        self.table.lose_count()
        self._state, self._unsent, self._alarm = "Alarm" if self.stored[22] else "Idle", BANNER, 0
        self._clear_modes()

    def make_untidy(self, random: Random) -> None:
        self.table.make_untidy(random)
        self.stored |= {10: random.randrange(2), 13: random.randrange(2)}
        self.work_offset = {letter: float(random.randrange(-50, 50)) for letter in LETTERS}
        self._inches, self._relative = random.random() < 0.5, random.random() < 0.5
        self.hal = random.random() < 0.5

    def receive(self, data: bytes) -> list[bytes]:
        replies, self._unsent = [self._unsent], b""
        for piece in re.split(rb"([?!\x18])", data):
            if self._deaf and piece != b"\x18":
                continue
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
        if self._state == "Hold:0" or self._deaf:
            return b""
        text = "".join(line.decode().upper().split())
        lines, error = self._system(text) if text.startswith("$") else ([], self._g_code(text))
        if self._unsent:  # an alarm, which takes the place of `ok`
            alarm, self._unsent = self._unsent, b""
            return alarm
        return "\r\n".join([*lines, f"error:{error}" if error else "ok", ""]).encode()

    def _clear_modes(self) -> None:
        self._inches = self._relative = self._deaf = False
        self._feed, self._tool, self._reports, self._input = 0.0, 0, 0, b""

    def _raise(self, alarm: int) -> bytes:
        self.table.stop()
        self._state, self._alarm = "Alarm", alarm
        self._deaf = alarm in (HARD_LIMIT, SOFT_LIMIT)  # until it is reset
        return b"ALARM:%d\r\n" % alarm + b"[MSG:Reset to continue]\r\n" * self._deaf

    def _reset(self) -> bytes:
        alarm = self._raise(RESET_IN_MOVE) if self.table.moving() else b""
        self._state = "Alarm" if self._state == "Alarm" else "Idle"
        self._clear_modes()
        return alarm + BANNER

    def _count(self, letter: str) -> float:
        return self._motors[letter].count_deg if letter in self._motors else 0.0

    def _report(self) -> bytes:
        if any(motor.jammed for motor in self.table.motors):  # the jam is a limit switch
            return self._raise(HARD_LIMIT)
        state = "Run" if self.table.moving() else self._state
        state += f":{self._alarm}" * (self.hal and state == "Alarm" and self._alarm > 0)
        unit, machine = MM_PER_INCH if self.stored[13] else 1, self.stored[10] & 1
        places = (self._count(each) - self.work_offset[each] * (1 - machine) for each in LETTERS)
        fields = [state, f"{'WM'[machine]}Pos:" + ",".join(f"{at / unit:.4f}" for at in places)]
        fields.append("FS:0,0")
        if self._reports % REPORTS_PER_OFFSET == 0:
            fields.append("WCO:" + ",".join(f"{by / unit:.4f}" for by in self.work_offset.values()))
        self._reports += 1
        return f"<{'|'.join(fields)}>\r\n".encode()

    def _system(self, text: str) -> tuple[list[str], int]:
        if text == "$G":
            modes = f"G{20 if self._inches else 21} G{91 if self._relative else 90}"
            tool = 0 if self.hal else self._tool  # grblHAL tells the tool in use
            return [f"[GC:G1 G54 G17 {modes} G94 M5 M9 T{tool} F{self._feed:g} S0]"], 0
        if self.table.moving():
            return [], NOT_IDLE
        if text == "$I":
            return ["[VER:1.1h.20190825:emulated]", "[OPT:V,15,128]"], 0
        if text == "$$":
            return [f"${number}={value}" for number, value in self.stored.items()], 0
        if text != "$H" or not self.stored[22]:
            return [], NO_HOMING if text == "$H" else BAD_COMMAND
        if self.homes_z:
            self._unsent = self._raise(NO_SWITCH) + BANNER
            return [], 0
        for motor in self.table.motors:
            motor.origin_deg = 0.0
            motor.seek(-PULL_OFF_DEG)
        self._state = "Idle"
        self.busy_s = max(motor.remaining_s for motor in self.table.motors)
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
        if 1 in codes and not values.get("F", self._feed):
            return NO_FEED
        # Every line sets the tool number, to 0 if it names none.
        self._feed, self._tool = values.get("F", self._feed), int(values.get("T", 0))
        for letter in values.keys() & self._motors.keys():
            offset = self._count(letter) if self._relative else self.work_offset[letter]
            count = values[letter] * (MM_PER_INCH if self._inches else 1)
            count += offset * (53 not in codes)
            if self.stored[20] and not -self.stored[130 + LETTERS.index(letter)] <= count <= 0:
                self._unsent = self._raise(SOFT_LIMIT)
                break
            self._motors[letter].seek(count)
        return 0


emulator.register(GrblSettings, Grbl)
