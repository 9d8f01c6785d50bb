"""What a bench file's `[pattern]` table asks for: the angles in their order, and the beams."""

import logging
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....data.pattern.layout import PatternAxes, check_pattern_size
from ....drivers import Setting
from ....estimators.array.states import StateTable
from ....estimators.calibration.element_patterns import (
    FEWEST_POWER_LOOKS,
    POWER_LOOKS,
    S21_LOOKS,
    probing_looks,
)
from ....estimators.geometry import Real, squares
from ...analysis.patterns.beams import mask_angles, spans_mask
from ...analysis.patterns.cuts import grid_of
from ...analysis.patterns.elements import calibrated_frequencies
from ...bench.beamformer import Beamformer, instruments_only
from ...bench.ends import require_phases
from ...bench.file import Bench
from ...bench.pattern_table import PatternSettings
from ...bench.range_file import Absolute, absolute
from ...bench.sizes import MAX_DIRECTIONS, check_beams
from ...bench.timing import element_fit_s, nominal_speeds
from .beams import planned_beams
from .probe import require_means

# Each repeat of the reference look costs two moves. Six spans follow a bench as it warms up, and
# make a cut take about twice its turning time.
REFERENCE_SPANS, SPAN_ANGLES = 6, (3, 100)
REFERENCE_READINGS = 8  # enough to know their own scatter, which tells drift from noise
DIP_READINGS = 4  # which show the noise there, against which a rise is judged
DIP_EVERY = 5  # angles, to each that is read again; typical of the `verdicts` benchmark
REFERENCE_CANDIDATES = 1000  # of the angles, and of the beams


class PatternPlan:
    """The looks of a pattern, in their order.

    Making one touches no instrument and writes nothing, so it also serves a dry run.
    """

    def __init__(self, bench: Bench, simulate: bool = False, as_written: bool = True) -> None:
        if (wanted := bench.pattern) is None:
            raise ValueError(
                "the bench file has no [pattern] table; add one, with angles as in "
                "azimuth_deg = { start = -60, stop = 60, step = 3 }"
            )
        if (positioner := bench.positioner) is None:
            raise ValueError(
                'a pattern needs a [positioner] table; to turn by hand, give it driver = "manual"'
            )
        if bench.campaign:
            logging.getLogger(__name__).warning(
                "The [campaign] table applies only to `beambench run`. This measures one pattern, "
                "with the settings in the rest of the bench file."
            )
        if wanted.element_patterns:
            require_phases(bench, "measured element by element")
        self.wanted, self.positioner, whole = wanted, positioner, bench
        self.noise_readings = bench.estimator.noise_readings
        # The table goes straight to the first angle, wherever other commands would send it.
        unparked = {f"positioner.{axis}_deg": None for axis in ("azimuth", "elevation", "roll")}
        self.bench = bench = instruments_only(bench, wanted.readings_per_look).changed(unparked)
        former = Beamformer(bench, simulate, wanted.taper, wanted.nulls_deg)
        self.common = former.plan  # what it shares with a run
        receiver = bench.meter.receiver(bench.frequency_hz)
        frequencies = receiver.frequencies_hz
        angles = _angles(wanted, positioner.approach)
        positioner.check_reach(corners(angles))
        require_means(bench, wanted.cross_polar)
        self.absolute = absolute(whole, wanted.range, frequencies, simulate)
        states = former.model.states
        probing = _count_probes(bench, wanted, states)
        self.beams = beams = planned_beams(wanted, former, probing, as_written)
        looks = len(beams.names) * (2 if wanted.cross_polar else 1) + probing
        check_pattern_size(len(angles), looks, len(frequencies), bench.array.elements)
        probes = probing_looks(states, bench.array.elements, probing, bench.sequence.seed)
        self.settings: list[Setting] = [*beams.settings, *map(self.common.realise, probes)]
        channels = bench.array.channels
        self.axes = PatternAxes(
            replace(former.plan.header, kind="pattern"),
            angles,
            frequencies,
            names=(*beams.names, *(f"probe {k}" for k in range(len(probes)))),
            aims_deg=np.vstack([beams.aims_deg, np.full((len(probes), 2), np.nan)]),
            weights=np.array([setting.weights for setting in self.settings]),
            phase_states=[setting.phase_states[channels] for setting in self.settings],
            gain_states=[setting.gain_states[channels] for setting in self.settings],
            probes=len(probes),
            has_s21=bench.meter.measures_s21,
            unit=receiver.unit,
            has_cross=bool(wanted.cross_polar and beams.names),
        )
        _check_limits(wanted, self.axes, self.absolute)

    @property
    def reference_every(self) -> int:
        """The angles between repeats of the reference look; 0 if there is none."""
        if self.wanted.reference_every is not None:
            return self.wanted.reference_every
        angles = int(np.clip(math.ceil(len(self.axes.angles_deg) / REFERENCE_SPANS), *SPAN_ANGLES))
        return angles * self.positioner.reads_position

    @property
    def rereads_dips(self) -> bool:
        """Whether a limit could be met only because the signal dropped out on a lobe."""
        return bool(self.reference_every) and self.wanted.limits.bound_lobes

    @property
    def passes(self) -> int:
        """How often the table goes through the angles."""
        return 1 + (self.axes.has_cross and self.wanted.cross_polar != "port")

    @property
    def references(self) -> int:
        """How often the reference look is read, at the most, if nothing stops the pattern."""
        every = self.reference_every
        return every and self.passes * (math.ceil(len(self.axes.angles_deg) / every) + 1)

    @property
    def reference_readings(self) -> int:
        """The readings in each repeat of the reference look."""
        return max(self.axes.header.readings_per_look, REFERENCE_READINGS)

    @property
    def dip_readings(self) -> int:
        """The readings of each dip that is read again."""
        return max(self.axes.header.readings_per_look, DIP_READINGS)

    @cached_property
    def reference(self) -> tuple[int, int]:
        """Its angle and its beam: a peak near boresight, where neither slip nor squint matters."""
        axes = self.axes
        facing = np.cos(np.radians(axes.angles_deg)).prod(axis=1)
        near = np.argsort(-facing, kind="stable")[:REFERENCE_CANDIDATES]
        weights = axes.weights[: min(axes.beams or axes.probes, REFERENCE_CANDIDATES)]
        power = squares(self.common.array.at(*axes.angles_deg[near].T) @ weights.conj().T)
        # Rounded, so that every processor makes the same choice among equals.
        score = (power / (power.max() or 1) * (2 + facing[near, None])).round(6)
        angle, beam = np.unravel_index(score.argmax(), score.shape)
        return int(near[angle]), int(beam)

    @property
    def duration_s(self) -> float:
        """At the instruments' nominal speeds, with the turning and the elements' fit."""
        beam_s, reading_s = nominal_speeds(self.bench)
        look_s = beam_s + self.axes.header.readings_per_look * reading_s
        route = angles = self.axes.angles_deg
        if every := self.reference_every:
            places = [*range(0, len(angles), every), len(angles)]
            route = np.insert(angles, places, angles[self.reference[0]], axis=0)
        readings = self.noise_readings + self.references * self.reference_readings
        dips = angles[::DIP_EVERY].tolist() * self.rereads_dips
        turning_s = self.positioner.travel_s(route.tolist() * self.passes + dips)
        dips_s = len(dips) * self.axes.beams * (beam_s + self.dip_readings * reading_s)
        return self.axes.looks * look_s + dips_s + readings * reading_s + turning_s + self.fitting_s

    @property
    def fitting_s(self) -> float:
        """Roughly the time that one core needs to fit the elements' patterns."""
        axes, elements = self.axes, int(self.bench.array.active.sum())
        frequencies = len(calibrated_frequencies(axes)) if axes.has_s21 else None
        return element_fit_s(elements, axes.probes, len(axes.angles_deg), frequencies)


def corners(angles: Real) -> list[tuple[float, float]]:
    """The lowest and the highest angles. If those are within the limits, all are."""
    return [tuple(angles.min(axis=0).tolist()), tuple(angles.max(axis=0).tolist())]


def _angles(wanted: PatternSettings, approach: str) -> Real:
    """(A, 2), in the way in which moves must end, as each step against it costs a run-up."""
    azimuths, elevations = (
        list(dict.fromkeys(each))
        if approach == "either"
        else sorted(set(each), reverse=approach == "falling")
        for each in (wanted.azimuth_deg, wanted.elevation_deg)
    )
    if wanted.layout == "cuts" and azimuths[1:] and elevations[1:]:
        across = [(azimuth, wanted.through_deg[1]) for azimuth in azimuths]
        return np.array(across + [(wanted.through_deg[0], elevation) for elevation in elevations])
    if len(azimuths) * len(elevations) > MAX_DIRECTIONS:
        raise ValueError(
            f"a grid of {len(azimuths):,} azimuths by {len(elevations):,} elevations is over the "
            f'limit of {MAX_DIRECTIONS:,} angles; take larger steps, or layout = "cuts"'
        )
    grid = np.stack(np.meshgrid(azimuths, elevations), axis=-1)
    if approach == "either":  # every second row runs backwards
        grid[1::2] = grid[1::2, ::-1]
    return grid.reshape(-1, 2)


def _check_limits(wanted: PatternSettings, axes: PatternAxes, scale: Absolute | None) -> None:
    """Refuse a limit whose figure this pattern cannot give."""
    limits, names = wanted.limits, axes.names[: axes.beams]
    limits.judged(names, axes.frequencies_hz, axes.frequencies_hz[axes.carrier])
    gain, eirp = np.isfinite(scale.offsets_db[:2, 0]) if scale else (False, False)
    for key, is_given, need in (
        ("squint_deg", len(axes.frequencies_hz) > 1, "several meter.frequencies_hz"),
        ("gain_dbi", gain, "a [pattern.range] table, and the source's level"),
        ("eirp_dbm", eirp, "a [pattern.range] table with transmits = true, and the source's level"),
        ("directivity_dbi", grid_of(axes.angles_deg), "a grid of azimuths and elevations"),
        ("cross_polar_db", axes.has_cross, "pattern.cross_polar"),
    ):
        if key in limits.keys and not is_given:
            raise ValueError(f"pattern.limits.{key} needs {need}")
    for name, aim in zip(names, axes.aims_deg, strict=False):
        own = limits.of_beam(name)
        angles = mask_angles(own, aim, axes.angles_deg) if own.mask_db else np.array([np.nan])
        if np.isfinite(angles).all() and not spans_mask(own, angles):
            raise ValueError(
                f"the mask of beam {name} reaches past the pattern's angles, which span "
                f"{angles.min():.4g}° to {angles.max():.4g}° on its axis; shorten it or add angles"
            )


def _count_probes(bench: Bench, wanted: PatternSettings, states: StateTable) -> int:
    """The looks at each angle from which the elements' patterns are recovered."""
    array, phase_known = bench.array, bench.meter.measures_s21
    if not wanted.element_patterns:
        return 0
    elements = int(array.active.sum())
    count = wanted.element_looks or elements * (S21_LOOKS if phase_known else POWER_LOOKS)
    if count < (fewest := elements + 1 if phase_known else FEWEST_POWER_LOOKS * elements):
        raise ValueError(f"pattern.element_looks must be at least {fewest} on this bench")
    if states.is_one_bit and not phase_known:
        raise ValueError(
            "phases of 0° and 180° cannot tell a lead from a lag, so element patterns need "
            "2 phase bits or more, or a network analyser"
        )
    check_beams("looks for the elements' patterns (pattern.element_looks)", count, array.elements)
    return count
