"""What a bench file's `[pattern]` table asks for: the angles in their order, and the beams."""

import logging
import math
from dataclasses import replace

import numpy as np

from ....data.exchange.beams import read_beams
from ....data.pattern.layout import PatternAxes, check_pattern_size
from ....drivers import Setting
from ....estimators.array.states import StateTable
from ....estimators.calibration.element_patterns import (
    FEWEST_POWER_LOOKS,
    POWER_LOOKS,
    S21_LOOKS,
    probing_looks,
)
from ....estimators.geometry import Complex, Real
from ...analysis.patterns.elements import calibrated_frequencies
from ...bench.beamformer import Beamformer, instruments_only
from ...bench.file import Bench
from ...bench.pattern_table import PatternSettings
from ...bench.sizes import MAX_DIRECTIONS, check_beams
from ...bench.timing import element_fit_s, nominal_speeds


class PatternPlan:
    """The looks of a pattern, in their order.

    Making one touches no instrument and writes nothing, so it also serves a dry run.
    """

    def __init__(self, bench: Bench, simulate: bool = False) -> None:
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
        self.wanted, self.positioner = wanted, positioner
        self.noise_readings = bench.estimator.noise_readings
        # The table goes straight to the first angle, wherever other commands would send it.
        unparked = {"positioner.azimuth_deg": None, "positioner.elevation_deg": None}
        self.bench = bench = instruments_only(bench, wanted.readings_per_look).changed(unparked)
        former = Beamformer(bench, simulate, wanted.taper, wanted.nulls_deg)
        self.common = former.plan  # what it shares with a run
        receiver = bench.meter.receiver(bench.frequency_hz)
        frequencies = receiver.frequencies_hz
        if wanted.limits.squint_deg is not None and len(frequencies) < 2:
            raise ValueError("pattern.limits.squint_deg needs several meter.frequencies_hz")
        angles = _angles(wanted, positioner.approach)
        positioner.check_reach(corners(angles))
        states = former.model.states
        probing = _count_probes(bench, wanted, states)
        weights, aims = _beams(bench, wanted, former, probing)
        check_pattern_size(len(angles), len(aims) + probing, len(frequencies), bench.array.elements)
        probes = probing_looks(states, bench.array.elements, probing, bench.sequence.seed)
        self.settings: list[Setting] = [self.common.realise(each) for each in (*weights, *probes)]
        channels = bench.array.channels
        self.axes = PatternAxes(
            replace(former.plan.header, kind="pattern"),
            angles,
            frequencies,
            names=(*map(str, range(len(aims))), *(f"probe {k}" for k in range(len(probes)))),
            aims_deg=np.vstack([aims, np.full((len(probes), 2), np.nan)]),
            weights=np.array([setting.weights for setting in self.settings]),
            phase_states=[setting.phase_states[channels] for setting in self.settings],
            gain_states=[setting.gain_states[channels] for setting in self.settings],
            probes=len(probes),
            has_s21=bench.meter.measures_s21,
            unit=receiver.unit,
        )

    @property
    def references(self) -> int:
        """How often the reference look is read."""
        every = self.wanted.reference_every
        return math.ceil(len(self.axes.angles_deg) / every) + 1 if every else 0

    @property
    def reference_angle(self) -> int:
        """The one nearest to the first beam's aim, where a small slip changes its level least."""
        aim = np.nan_to_num(self.axes.aims_deg[0])
        return int(np.hypot(*(self.axes.angles_deg - aim).T).argmin())

    @property
    def duration_s(self) -> float:
        """At the instruments' nominal speeds, with the turning and the elements' fit."""
        beam_s, reading_s = nominal_speeds(self.bench)
        look_s = beam_s + self.axes.header.readings_per_look * reading_s
        route = angles = self.axes.angles_deg
        if every := self.wanted.reference_every:
            places = [*range(0, len(angles), every), len(angles)]
            route = np.insert(angles, places, angles[self.reference_angle], axis=0)
        measuring_s = (self.axes.rows + self.references) * look_s + self.noise_readings * reading_s
        return measuring_s + self.positioner.travel_s(route.tolist()) + self.fitting_s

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


def _beams(
    bench: Bench, wanted: PatternSettings, former: Beamformer, probes: int
) -> tuple[Complex, Real]:
    """The (B, N) weights, and their (B, 2) aims."""

    def designed(azimuths: Real, elevations: Real) -> Complex:
        check_beams("looks at each angle", len(azimuths) + probes, bench.array.elements)
        beams = [former.design(*aim).weights for aim in zip(azimuths, elevations, strict=True)]
        return np.reshape(beams, (-1, bench.array.elements))

    if isinstance(wanted.beams, str):
        table = read_beams(bench.locate(wanted.beams), bench.array.elements, designed)
        return table.weights, table.directions_deg
    usual = () if wanted.element_patterns else ((0.0, 0.0),)
    aims = np.reshape(np.array(usual if wanted.beams is None else wanted.beams, float), (-1, 2))
    return designed(*aims.T), aims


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
