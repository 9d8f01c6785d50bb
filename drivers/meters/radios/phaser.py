"""The Pluto of Analog Devices' Phaser kit. Each of its receivers has one half of the array."""

from operator import methodcaller
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from ...arrays.phaser import DRIFT, SAMPLE_RATE_HZ, intermediate_hz
from ...errors import NoSourceError
from ...logs import get_logger
from ...settings import Frequency
from .base import CLIPPED, TONE_PLACE, RadioMeter
from .hb100 import SEARCH_CENTRE_HZ, SEARCH_GAIN_DB, SEARCHED_HZ, Search
from .pluto import CHIP, Pluto, PlutoSettings
from .pluto_source import LEAST_GAIN_DB
from .spectrum import Tone

if TYPE_CHECKING:
    from ...hardware import Hardware
    from ...rig import Rig, Settings

logger = get_logger(__name__)

RETUNE_HZ = 1e6  # of drift, at which the LO follows: the tone stays clear of DC and the filters
JUMP_HZ = 2e6  # is more than a source drifts in a search, and less than the way to DC
FIXED = ("frequency_hz", "sample_rate_hz", "receivers", "channel_bandwidth_hz")


class PhaserMeterSettings(PlutoSettings):
    """The Phaser's Pluto, behind the mixers of its board."""

    driver: Literal["phaser"] = "phaser"  # type: ignore[assignment]
    """the Pluto of a Phaser kit"""
    resource: str = Field(examples=["ip:phaser.local:50901"])
    """The libiio URI of the kit's Pluto, which the Raspberry Pi shares on port 50901."""
    find_frequency: bool = True
    """Look for the source from 10.0 to 10.7 GHz, and use its frequency in place of frequency_hz.
    With false, or with a [source] table, it must be within 0.5 % of frequency_hz."""
    gain_db: int | None = Field(default=None, ge=-3, le=71, examples=[6])  # type: ignore[assignment]
    """The fixed gain of both receivers. Default: chosen before the first look."""
    samples: int = Field(default=8192, ge=512, le=2**20)
    """The length of the capture for one reading. Twice as many give a tone 3 dB less noise."""
    search_hz: Frequency | None = 7.5e6
    """How far the tone may jump between two readings."""
    sample_rate_hz: Frequency = SAMPLE_RATE_HZ
    """The complex sample rate."""
    receivers: tuple[Literal[0, 1], ...] = (0, 1)
    """The inputs, whose samples are added."""

    def check_bench(self, bench: "Hardware") -> None:
        if bench.array.driver != "phaser":
            raise ValueError('meter.driver = "phaser" needs array.driver = "phaser", for its LO')
        if bench.source and bench.source.address == self.address:
            raise ValueError("a Phaser's own Pluto cannot be the source, as it only receives")
        for key in FIXED:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"meter.{key} is fixed on a Phaser: remove it")

    def build(self, frequency_hz: float) -> "PhaserPluto":
        return PhaserPluto(self, frequency_hz)

    def wrap(self, driver: Any) -> "PhaserMeter":
        return PhaserMeter(self, driver)


class PhaserPluto(Pluto):
    """Its transmitters are turned down, since the kit's own programs leave a tone at the IF."""

    def __init__(self, settings: PhaserMeterSettings, frequency_hz: float) -> None:
        super().__init__(settings, intermediate_hz(frequency_hz))
        self.stated_hz = frequency_hz
        if settings.gain_db is None:
            self.gains_db = dict.fromkeys(self.gains_db, SEARCH_GAIN_DB)

    def connect(self) -> None:
        """Set it up."""
        super().connect()
        self._set(CHIP, {f"out voltage{k} hardwaregain": LEAST_GAIN_DB for k in self.gains_db})

    def set_gain(self, gain_db: int) -> None:
        """That of both receivers."""
        self.gains_db = dict.fromkeys(self.gains_db, gain_db)
        self.tune(self._frequency_hz)


class PhaserMeter(RadioMeter):
    """Finds the source, and moves the array's LO with it.

    The Pluto is not retuned for that, since the phase between its receivers might change.
    """

    settings: PhaserMeterSettings
    band: Tone
    source_hz: float | None = None  # for which the LO is set
    _intermediate_hz, _watts = 0.0, 0.0  # the last reading, or 0 if it showed no tone
    _strongest: "tuple[float, Settings] | None" = None  # a reading that showed it, and its beam
    _gone = False

    def signal_hz(self, stated_hz: float) -> float | None:
        return (self.source_hz or stated_hz) + self._drift_hz

    def read_watts(self) -> float:
        watts = super().read_watts()
        self._watts = watts if self.band.shows or self.peak >= CLIPPED else 0.0
        return watts

    def find_source(self, rig: "Rig") -> None:
        """The rig calls this before each look. A simulated array, or a lab's own, has no LO."""
        if self.source_hz is None and rig.call("array", lambda array: hasattr(array, "set_lo")):
            self._find(rig)

    def missed_source(self, rig: "Rig", beam: "Settings") -> bool:
        """The rig calls this after each look. True if the source was not where it was read."""
        if self.source_hz is None:
            return False
        if self._watts > (self._strongest[0] if self._strongest else 0):
            self._strongest = self._watts, beam
        self._gone &= not self._watts
        if self._is_in_place():
            return False
        lost = self._gone
        if not self._watts and self._strongest:  # a strong beam tells a null from a lost source
            rig.apply(self._strongest[1])
            rig.call("meter", lambda _: self.read_watts())
            lost = not self._watts
        missed = not self._is_in_place() and self._find_again(rig, self.source_hz, lost)
        rig.apply(beam)
        return missed

    def _is_in_place(self) -> bool:
        return self._watts > 0 and abs(self._drift_hz) < RETUNE_HZ

    def _find_again(self, rig: "Rig", source_hz: float, lost: bool) -> bool:
        """Put the tone back in its place. True if it has jumped, has come back, or is gone."""
        read_hz, self._strongest = source_hz + self._drift_hz, None
        search = Search(rig, self._intermediate_hz - self.settings.offset_hz)
        try:
            self.source_hz = source_hz = search.frequency_hz(*_near(source_hz))
        except NoSourceError as error:
            if self._watts or "positioner" in rig.identities:  # it may be behind the array
                return False
            if not self._gone:
                logger.warning("%s. Until it is back, the looks are marked unreadable", error)
            self._gone = True
            return True
        finally:
            rig.call("array", methodcaller("set_lo", source_hz + self._intermediate_hz))
        self.band.expect(TONE_PLACE)
        if jumped := abs(source_hz - read_hz) > JUMP_HZ:
            logger.warning("The source has jumped to %.3f GHz, and is read there", source_hz / 1e9)
        self._gone = False
        return jumped or lost

    @property
    def _drift_hz(self) -> float:
        """A higher source gives a lower IF."""
        return self.settings.offset_hz - (self.tone_hz or 0)

    def _find(self, rig: "Rig") -> None:
        settings, stated_hz = self.settings, self.radio.stated_hz
        anywhere = settings.find_frequency and "source" not in rig.identities
        rig.call("meter", methodcaller("set_gain", SEARCH_GAIN_DB))
        rig.call("meter", methodcaller("tune", SEARCH_CENTRE_HZ + settings.offset_hz))
        search = Search(rig, SEARCH_CENTRE_HZ)
        found_hz = search.frequency_hz(*(SEARCHED_HZ if anywhere else _near(stated_hz)))
        self._intermediate_hz = intermediate_hz(found_hz)
        rig.call("meter", methodcaller("tune", self._intermediate_hz))
        rig.call("array", methodcaller("set_lo", found_hz + self._intermediate_hz))
        gain_db = search.gain_db() if settings.gain_db is None else settings.gain_db
        rig.call("meter", methodcaller("set_gain", gain_db))
        self.settings, self.source_hz = settings.model_copy(update={"gain_db": gain_db}), found_hz


def _near(hertz: float) -> tuple[float, float]:
    return hertz * (1 - DRIFT), hertz * (1 + DRIFT)
