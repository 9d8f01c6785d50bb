"""What a bench file asks for, with the files that it names read and checked."""

import hashlib
import json
import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ... import sequences
from ...data import Header
from ...data.exchange.beam_tables import read_beams
from ...data.log.layout import LEVEL_UNIT, check_limits, log_bytes
from ...data.saving import read_bytes
from ...drivers import Setting
from ...estimators.geometry import Complex, Real
from ...estimators.problem import BenchModel
from . import tables as settings
from .array_model import STATE_TABLE, STATES, array_model, states_for_log, steps_of
from .calibration_file import Calibration, calibration_of, text_for_log
from .file import Bench
from .locating import finds_frequency
from .phaser_files import kit_calibration
from .sequence import build_sequence
from .state_table import listed_states
from .timing import run_time_s


class Plan:
    """Making one touches no instrument and writes nothing, so it also serves a dry run."""

    def __init__(self, bench: Bench, simulate: bool = False) -> None:
        text = _calibration_text(bench)
        if text and finds_frequency(bench):  # until the source is found, this is the best guess
            bench = bench.at_frequency(Calibration.parse(text).frequency_hz or bench.frequency_hz)
        self.bench, self.simulate, wanted = bench, simulate, bench.sequence
        facts = bench.model_dump(mode="json", exclude={"campaign", "pattern"})
        facts |= {"emulated": simulate, STATES: states_for_log(bench.array)}
        facts[LEVEL_UNIT] = bench.meter.unit_name
        facts["sequence"]["readings"] = wanted.looks  # for programs that read format 1's name
        if listed := listed_states(bench):
            facts[STATE_TABLE] = listed.stored()
        beams = getattr(wanted, "beams", None)
        if beams and not bench.locate(beams).is_file():
            raise FileNotFoundError(
                f"the key sequence.beams names {bench.locate(beams)}, but there is no such file; "
                "correct the key, or write a table of beams with `beambench codebook`"
            )
        if beams:
            facts["beams_sha256"] = hashlib.sha256(read_bytes(bench.locate(beams))).hexdigest()
        self.header = Header(
            positions=bench.positions,
            kind=wanted.kind,
            readings_per_look=wanted.readings_per_look,
            frequency_hz=bench.frequency_hz,
            seed=wanted.seed,
            channels=np.asarray(bench.array.channels),
            notes=bench.notes,
            bench=bench.text,
            settings=json.dumps(facts, indent=1),
            calibration=text,
            sweep_hz=bench.meter.receiver(bench.frequency_hz).axes.get("frequency"),
        )
        self.calibration = calibration_of(self.header)
        if self.calibration:
            self.calibration.require_match(self.header, {})
        self.array = array = array_model(self.header)
        self.model = BenchModel(array=array, field_of_view=getattr(wanted, "field_of_view", None))
        self.steps = steps_of(self.header) or bench.array.steps
        self.realise = partial(self.steps.setting, array.states.nearest)
        """From any weights to the nearest setting, by what the array's states really do."""
        self._beams: tuple[Complex, Real] | None = None
        if beams:
            self._beams = read_beams(bench.locate(beams), bench.array.elements, array.steer)
        self.target_loss_db: float | None = getattr(wanted, "target_loss_db", None)
        self.looks = self._count_looks()  # None: until stopped
        self.looks_per_file: int | None = getattr(wanted, "looks_per_file", None)  # None: one file
        self.capacity = min(limit for limit in (self.looks, self.looks_per_file) if limit)
        self.references = (
            self.capacity // wanted.reference_every + 1 if wanted.reference_every else 0
        )
        check_limits(bench.array.elements, self.capacity, wanted.readings_per_look)

    @property
    def disk_bytes(self) -> int:
        """For a run with no end, those of one file."""
        files = math.ceil((self.looks or 1) / self.capacity)
        return files * log_bytes(self.header, self.capacity, self.references)

    @property
    def duration_s(self) -> float:
        """To measure and to estimate; for a run with no end, to fill one file."""
        return run_time_s(self.bench, self.looks or self.capacity)

    def setting_of(self, phase_states: ArrayLike, gain_states: ArrayLike) -> Setting:
        """Each channel's raw states, with the weights that they really give."""
        states = np.array([phase_states, gain_states])[:, self.steps.channels]
        weights = self.array.states.weights_at(*self.steps.numbered(*states))
        return Setting(
            weights, np.asarray(phase_states, np.int64), np.asarray(gain_states, np.int64)
        )

    def sequence(self, noise: float | None = None) -> sequences.Sequence:
        """A fresh sequence, at its first look."""
        diversity = self.bench.estimator.diversity
        return build_sequence(self.bench.sequence, self.array, noise, diversity, self._beams)

    def _count_looks(self) -> int | None:
        wanted = self.bench.sequence
        if not isinstance(wanted, settings.Raster | settings.BeamList):
            return wanted.looks
        sequence = self.sequence()
        assert isinstance(sequence, sequences.FixedSequence)
        if wanted.looks and sequence.length and wanted.looks > sequence.length:
            raise ValueError(
                f"sequence.looks is {wanted.looks}, but this {wanted.kind} has only "
                f"{sequence.length} looks; leave the key out to take them all"
            )
        return wanted.looks or sequence.length


def _calibration_text(bench: Bench) -> str:
    if not bench.calibration:
        return ""
    if not (path := bench.locate(bench.calibration)).exists():
        raise FileNotFoundError(
            f"the key calibration names {path}, but there is no such file; "
            "write it with `beambench calibrate`, or correct or remove the key"
        )
    if path.is_dir() or path.suffix.lower() == ".pkl":
        return kit_calibration(bench, path).text
    return text_for_log(path, bench.frequency_hz)
