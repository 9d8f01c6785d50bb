"""One end of the link: its array as the bench file and the files that it names describe it."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...data import Header, Log, read_log
from ...data.exchange.beam_tables import read_beam_table
from ...data.log.journal import STRONGEST_LOOK
from ...data.log.layout import BEAM_TABLE, LEVEL_UNIT, NO_NUMBER, TRANSMIT
from ...data.numbered import NumberedBeams
from ...drivers import Setting
from ...estimators.geometry import Complex
from .array_model import STATE_TABLE, STATES, array_model, states_for_log, steps_of
from .calibration_file import calibration_of, text_for_log
from .file import Bench
from .phaser_files import kit_calibration
from .state_table import listed_states
from .table_states import table_settings

Beam = Complex | int  # weights, or a number from the array's table of beams
Beams = tuple[Beam, ...]  # one for each end that is steered, the receiving one first

# The settings of a log for one of two ends: its role, and the other end's table and beam.
MEASURED, HELD, HELD_BEAM = "measured", "held_array", "held_beam"


def _key(beam: Beam) -> bytes:
    """The same for equal weights, whatever the signs of their zeros."""
    return np.asarray(beam + 0j).tobytes()


class End:
    """An array that the header describes, and what to give its driver for any beam."""

    def __init__(self, header: Header, takes_numbers: bool) -> None:
        steps = steps_of(header)
        assert steps is not None
        self.header, self.steps, self.model = header, steps, array_model(header)
        self.calibration, self.beams = calibration_of(header), NumberedBeams.of(header)
        self.doubts: tuple[str, ...] = ()  # about how its table of beams is sent
        self._takes_numbers = takes_numbers
        self._written: dict[bytes, Setting] = {}

    def realise(self, beam: Beam) -> Setting:
        """The nearest setting, by what the states really do, or the nearest numbered beam."""
        if not (beams := self.beams):
            return self._nearest(beam)
        number = beam if isinstance(beam, int) else beams.nearest(beam)
        weights = beams.weights[beams.rows[number]]
        if self._takes_numbers:
            return Setting(weights, np.full(len(weights), -1), np.zeros(len(weights), int), number)
        return replace(self._nearest(weights), beam_number=number)

    def keep_to(self, settings: list[Setting]) -> Complex:
        """Their weights, which `realise` then turns back into these very states."""
        self._written |= {_key(each.weights): each for each in settings}
        return np.array([each.weights for each in settings])

    def _nearest(self, beam: Beam) -> Setting:
        written = self._written.get(_key(beam)) if self._written else None
        return written or self.steps.setting(self.model.states.nearest, beam)

    def setting_of(self, phase_states: ArrayLike, gain_states: ArrayLike) -> Setting:
        """Each channel's raw states, with the weights that they really give."""
        states = np.array([phase_states, gain_states])[:, self.steps.channels]
        weights = self.model.states.weights_at(*self.steps.numbered(*states))
        return Setting(
            weights, np.asarray(phase_states, np.int64), np.asarray(gain_states, np.int64)
        )

    @property
    def listed(self) -> list[Setting]:
        """The setting of each numbered beam."""
        return [self.realise(number) for number in self.beams.numbers] if self.beams else []


def end_of(bench: Bench, simulate: bool, more: Mapping[str, Any] | None = None) -> End:
    """The bench's `array`, under a header whose settings also hold `more`."""
    wanted = bench.sequence
    facts = bench.model_dump(mode="json", exclude={"campaign", "pattern"}) | dict(more or {})
    facts |= {"emulated": simulate, STATES: states_for_log(bench.array)}
    for key in ("state_table", "beams", "hold"):  # an earlier release refuses keys that it lacks
        if facts["array"][key] is None:
            del facts["array"][key]
    facts[LEVEL_UNIT] = bench.meter.unit_name
    facts["sequence"]["readings"] = wanted.looks  # for programs that read format 1's name
    if listed := listed_states(bench):
        facts[STATE_TABLE] = listed.stored()
    header = Header(
        positions=bench.positions,
        kind=wanted.kind,
        readings_per_look=wanted.readings_per_look,
        frequency_hz=bench.frequency_hz,
        seed=wanted.seed,
        channels=np.asarray(bench.array.channels),
        notes=bench.notes,
        bench=bench.text,
        settings=json.dumps(facts, indent=1),
        calibration=calibration_text(bench),
        sweep_hz=bench.meter.receiver(bench.frequency_hz).axes.get("frequency"),
    )
    try:
        if calibration := calibration_of(header):
            calibration.require_match(header, {})
    except ValueError as error:
        raise ValueError(
            f"{'' if bench.role == 'array' else 'at the transmitter, '}{error}"
        ) from None
    end = End(header, bench.array.takes_numbers)
    if not bench.array.beams:
        return end
    facts[BEAM_TABLE] = _numbered_beams(bench, bench.array.beams, end).stored()
    end.header = replace(header, settings=json.dumps(facts))
    end.beams = NumberedBeams.of(end.header)
    return end


def calibration_text(bench: Bench) -> str:
    """What a log keeps of the calibration that the bench names; empty if it names none."""
    if not bench.calibration:
        return ""
    if not (path := bench.locate(bench.calibration)).exists():
        raise FileNotFoundError(
            f"the key {bench.role.removesuffix('array')}calibration names {path}, but there is no "
            "such file; write it with `beambench calibrate`, or correct or remove the key"
        )
    if path.is_dir() or path.suffix.lower() == ".pkl":
        return kit_calibration(bench, path).text
    return text_for_log(path, bench.frequency_hz)


def held_setting(held: Bench, simulate: bool) -> Setting:
    """The beam that this end keeps while the other one is measured."""
    hold, key = held.array.hold, f"{held.role}.hold"
    if hold is None and held.calibration and not held.locate(held.calibration).exists():
        held = held.changed({"calibration": None})  # one of the two ends must be calibrated first
    end = end_of(held, simulate)
    beam: Beam
    if isinstance(hold, str):
        beam = _left_on(read_log(held.locate(hold), slice(0)), held)
    elif isinstance(hold, int):
        beam = hold
    elif max(map(abs, aim := hold or (0.0, 0.0))) <= 90:
        beam = end.model.steer(*aim)
    else:
        raise ValueError(f"{key} takes an azimuth and an elevation within ±90°, not {list(aim)}")
    if isinstance(beam, int) and not (end.beams and beam in end.beams.rows):
        raise ValueError(f"{key} is beam {beam}, which is not in a table {held.role}.beams")
    return end.realise(beam)


def held_facts(bench: Bench, simulate: bool) -> dict[str, Any]:
    """What the log of one end notes of the other."""
    if not (held := bench.held):
        return {}
    setting = held_setting(held, simulate)
    states = {name: getattr(setting, name).tolist() for name in ("phase_states", "gain_states")}
    return {
        MEASURED: bench.role,
        HELD: held.array.model_dump(mode="json"),
        HELD_BEAM: states | {"beam_number": setting.beam_number},
    }


def beams_in(row: Any) -> Beams:
    """Those of a log's row."""
    return tuple(
        np.asarray(getattr(row, f"{end}weights"))
        if (number := getattr(row, f"{end}beam_number", NO_NUMBER)) == NO_NUMBER
        else int(number)
        for end in ("", TRANSMIT)
        if hasattr(row, f"{end}weights")
    )


def _left_on(log: Log, held: Bench) -> Beam:
    """The beam on which a run left this end."""
    roles = (log.settings.get(MEASURED, "array"), "transmit_array")
    own = dict(zip(roles, log.ends, strict=False)).get(held.role)
    if own and len(own.header.positions) == held.array.elements:
        for row in own.checks[own.checks.serving == (log.ending.left_on != STRONGEST_LOOK)]:
            return beams_in(row)[0]
    raise ValueError(
        f"{held.role}.hold names {log.path}, which has no final check of a beam for that array"
    )


def _numbered_beams(bench: Bench, name: str, end: End) -> NumberedBeams:
    if not (path := bench.locate(name)).is_file():
        raise FileNotFoundError(
            f"the key {bench.role}.beams names {path}, but there is no such file"
        )
    table = read_beam_table(path, bench.array.channels.tolist(), end.model.steer)
    if table.numbers is None:
        raise ValueError(
            f"{path}: each beam needs a whole number of its own, from 0 up, in a column `beam`"
        )
    if table.weights is None or not bench.array.takes_numbers:  # a codebook, sent as states
        settings, end.doubts = table_settings(end, table, str(path))
        return NumberedBeams(table.numbers, table.aims_deg, end.keep_to(settings), True)
    is_ideal = np.allclose(table.weights, end.model.steer(*np.nan_to_num(table.aims_deg).T))
    return NumberedBeams(table.numbers, table.aims_deg, table.weights, not is_ideal)


def require_phases(bench: Bench, what: str) -> None:
    """Refuse a job that must set each element of an array that keeps to a table of beams."""
    if bench.array.beams:
        raise ValueError(
            f"an array that keeps to {bench.role}.beams cannot be {what}, which needs each "
            "element's phase to be set; remove that key, if the driver can do without it"
        )
