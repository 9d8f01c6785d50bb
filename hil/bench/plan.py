"""What a bench file asks for, with the files that it names read and checked."""

import hashlib
import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ... import sequences
from ...data.exchange.beam_tables import read_beam_table
from ...data.log.layout import check_limits, log_bytes
from ...data.saving import read_bytes
from ...drivers import Setting
from ...estimators.geometry import Complex, Real
from ...estimators.problem import BenchModel
from .calibration_file import Calibration
from .ends import Beam, calibration_text, end_of, held_facts
from .file import Bench
from .locating import finds_frequency
from .paired import BASELINES, paired_sequence, require_pair_method
from .sequence import build_sequence
from .table_states import table_settings
from .timing import run_time_s


class Plan:
    """Making one touches no instrument and writes nothing, so it also serves a dry run."""

    def __init__(self, bench: Bench, simulate: bool = False) -> None:
        if bench.sequence.end != "both":
            bench = bench.one_end()
        if finds_frequency(bench) and (text := calibration_text(bench)):
            # Until the source is found, this is the best guess.
            bench = bench.at_frequency(Calibration.parse(text).frequency_hz or bench.frequency_hz)
        self.bench, self.simulate, wanted = bench, simulate, bench.sequence
        facts = held_facts(bench, simulate)
        beams = getattr(wanted, "beams", None)
        if beams and not bench.locate(beams).is_file():
            raise FileNotFoundError(
                f"the key sequence.beams names {bench.locate(beams)}, but there is no such file; "
                "correct the key, or write a table of beams with `beambench codebook`"
            )
        if beams:
            facts["beams_sha256"] = hashlib.sha256(read_bytes(bench.locate(beams))).hexdigest()
        self.ends = {"array": (near := end_of(bench, simulate, facts))}
        """The arrays that the looks steer."""
        self.header = near.header
        if bench.transmit_array:
            self.ends["transmit_array"] = far = end_of(bench.one_end("transmit"), simulate)
            self.header = replace(near.header, transmit=far.header)
        self.calibration, self.steps, self.realise = near.calibration, near.steps, near.realise
        self.array = array = near.model
        self.model = BenchModel(array=array, field_of_view=getattr(wanted, "field_of_view", None))
        self.setting_of = near.setting_of
        self._beams = self._listed_beams(beams) if beams else None
        for doubt in (each for end in self.ends.values() for each in end.doubts):
            logging.getLogger(__name__).warning(doubt)
        self.target_loss_db: float | None = getattr(wanted, "target_loss_db", None)
        if self.header.is_wide:
            paired_sequence(wanted, self.header, None, None)  # refuses a kind that cannot serve
        if self.header.transmit and (method := bench.estimator.method) != "off":
            require_pair_method(method)
        self.looks = self._count_looks()  # None: until stopped
        self.looks_per_file: int | None = getattr(wanted, "looks_per_file", None)  # None: one file
        self.capacity = min(limit for limit in (self.looks, self.looks_per_file) if limit)
        self.references = (
            self.capacity // wanted.reference_every + 1 if wanted.reference_every else 0
        )
        for array_table in bench.arrays.values():
            check_limits(array_table.elements, self.capacity, wanted.readings_per_look)

    @property
    def disk_bytes(self) -> int:
        """For a run with no end, those of one file."""
        files = math.ceil((self.looks or 1) / self.capacity)
        return files * log_bytes(self.header, self.capacity, self.references)

    @property
    def duration_s(self) -> float:
        """To measure and to estimate; for a run with no end, to fill one file."""
        return run_time_s(self.bench, self.looks or self.capacity)

    def settings(self, *beams: Beam) -> dict[str, Setting]:
        """What each array is given for its beam, by role."""
        ends = zip(self.ends.items(), beams, strict=True)
        return {role: end.realise(beam) for (role, end), beam in ends}

    def require_match(self, identities: Mapping[str, str]) -> None:
        """Refuse a calibration that was made on another array than the one that answered."""
        for role, end in self.ends.items():
            if end.calibration:
                end.calibration.require_match(end.header, {"array": identities.get(role, "")})

    def sequence(self, noise: float | None = None) -> sequences.Sequence:
        """A fresh sequence, at its first look."""
        wanted, diversity = self.bench.sequence, self.bench.estimator.diversity
        paired = paired_sequence(wanted, self.header, noise, diversity)
        return paired or build_sequence(wanted, self.array, noise, diversity, self._beams)

    def _listed_beams(self, name: str) -> tuple[Complex, Real]:
        """The weights that a table's beams really have, and their aims."""
        end, channels = self.ends["array"], self.bench.array.channels.tolist()
        table = read_beam_table(self.bench.locate(name), channels, self.array.steer)
        if table.weights is not None and (end.beams or not table.has_states):
            is_list = self.bench.sequence.kind == "list"  # a search rates its looks as realised
            realised = (
                table.weights if is_list else [*map(self.array.states.realised, table.weights)]
            )
            return np.asarray(realised), table.aims_deg
        settings, doubts = table_settings(end, table, name)
        end.doubts += doubts
        return end.keep_to(settings), table.aims_deg

    def _count_looks(self) -> int | None:
        wanted = self.bench.sequence
        if wanted.kind not in ("raster", "list", *BASELINES):
            return wanted.looks
        sequence: Any = self.sequence()
        if wanted.looks and sequence.length and wanted.looks > sequence.length:
            raise ValueError(
                f"sequence.looks is {wanted.looks}, but this {wanted.kind} has only "
                f"{sequence.length} looks; leave the key out to take them all"
            )
        return wanted.looks or int(sequence.length)
