"""Beams for a bench's array, with its steps and its calibration. Touches no hardware."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ...drivers import Setting
from ...estimators.array.design import designed
from ...estimators.array.side_lobes import Band, squinted
from ...estimators.array.sky import highest_side_lobes_db
from ...estimators.geometry import Complex, Real
from ..wording import direction
from .calibration_file import Calibration
from .ends import require_phases
from .file import Bench
from .plan import Plan

Direction = tuple[float, float]
BAND_POINTS = 7  # of a calibration's frequencies; a lobe is nearly always highest at an end


class Beamformer:
    """Designs beams of one kind, and predicts them. `steer_array` explains the arguments."""

    def __init__(
        self,
        bench: Bench,
        simulate: bool = False,
        taper: str | ArrayLike | None = None,
        nulls_deg: Sequence[Direction] = (),
        dead: Sequence[int] = (),
        side_lobes_db: float | None = None,
        across_band: bool = False,
    ) -> None:
        array = self.array = bench.array
        if taper is not None or side_lobes_db is not None or len(nulls_deg) or len(dead):
            require_phases(bench, "given a shaped beam")
        if not all(0 <= element < array.elements for element in dead):
            raise ValueError(f"a dead element's number must lie between 0 and {array.elements - 1}")
        if taper is not None and not array.attenuation_steps:
            raise ValueError(
                "a taper needs gain control: set array.attenuation_steps, if the array has it"
            )
        self.plan = Plan(instruments_only(bench), simulate)
        self.model = self.plan.array
        self.taper, self.nulls_deg, self.level_db = taper, nulls_deg, side_lobes_db
        self._others = _other_frequencies(self.plan) if across_band else {}
        self._bands = [_band(*each) for each in ({1.0: self.plan} | self._others).items()]
        self.working = array.active & ~np.isin(np.arange(array.elements), dead)

    def design(self, azimuth_deg: float, elevation_deg: float) -> Setting:
        """The hardware's states for a beam in that direction."""
        aim = azimuth_deg, elevation_deg
        return self.plan.realise(
            designed(
                self.model,
                aim,
                self.taper,
                self.nulls_deg,
                self.working,
                self.level_db,
                self._bands,
            )
        )

    def side_lobes_db(self, settings: Sequence[Setting], aims_deg: Real) -> Real:
        """Each beam's highest side lobe, in the whole band if that was asked for; NaN for none."""
        weights = np.array([setting.weights for setting in settings])
        levels = highest_side_lobes_db(self.model, weights * self.working, aims_deg)
        for ratio, plan in self._others.items():
            there = [
                plan.setting_of(each.phase_states, each.gain_states).weights for each in settings
            ]
            aims = np.array([squinted(aim, ratio) for aim in aims_deg])
            levels = np.fmax(levels, highest_side_lobes_db(plan.array, there * self.working, aims))
        return levels

    def full_power(self, waves: Complex) -> Real:
        """What (..., N) waves give with every element at its strongest, and exact phases."""
        strongest = np.abs(self.model.states.listed(len(self.working))[:, 0]).max(axis=1)
        return np.asarray((np.abs(waves) @ strongest) ** 2 / len(strongest))

    @property
    def assumes(self) -> str:
        """What the predicted side lobes and nulls take for granted."""
        said = []
        if not self.plan.steps.listed:
            said.append(
                "that each state has its nominal phase and gain (real parts can raise side lobes "
                "to -17 dB: run `calibrate --states`, or set array.state_table)"
            )
        if not self.model.table:
            said.append("that the elements do not couple (`pattern --elements` measures it)")
        else:
            said.append("that no higher lobe lies where the elements' patterns were not measured")
        return ", and ".join(said)

    def waves(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Complex:
        """(..., N) what the elements receive from each direction; 0 for those that do not work."""
        return np.asarray(self.model.at(azimuth_deg, elevation_deg) * self.working)

    def warnings(self, aims_deg: Real, side_lobes_db: Real) -> list[str]:
        """What makes beams with these aims and side lobes doubtful."""
        doubts = (self.model.doubt(*each) for each in (*aims_deg, *self.nulls_deg))
        warnings = list(islice(filter(None, doubts), 1))
        if self.level_db is not None and (over := side_lobes_db > self.level_db + 0.05).any():
            worst, which = np.nanargmax(side_lobes_db), ""
            if len(over) > 1:
                which = f" for {over.sum():,} of {len(over):,} beams, most of all at "
                which += direction(*aims_deg[worst])
            warnings.append(
                f"Side lobes of {self.level_db:g} dB are out of reach{which}. "
                f"There the array can reach {side_lobes_db[worst]:z.1f} dB."
            )
            if self.model.states.gain_steps < 2:
                warnings[-1] += " If it has gain control, set array.attenuation_steps."
        return warnings


def _band(ratio: float, plan: Plan) -> Band:
    residual_db = plan.calibration.residual_db if plan.calibration else 0
    return Band(plan.array, ratio, 10 ** (residual_db / 20) - 1)


def _other_frequencies(plan: Plan) -> dict[float, Plan]:
    """At the calibration's frequencies, by their ratio to the bench's."""
    bench = plan.bench
    known = (
        Calibration.load(bench.locate(bench.calibration)).frequencies_hz
        if bench.calibration
        else ()
    )
    if len(known) < 2:
        raise ValueError(
            "to design across the band, the bench file must name a calibration of several "
            "frequencies; `beambench calibrate --frequency` makes one"
        )
    chosen = np.array(known)[np.linspace(0, len(known) - 1, BAND_POINTS).round().astype(int)]
    bare = bench.changed({"meter": {"driver": "sim"}, "source": None})  # whatever they can tune to
    return {
        hertz / bench.frequency_hz: Plan(bare.at_frequency(hertz), plan.simulate)
        for hertz in sorted({*chosen.tolist()} - {bench.frequency_hz})
    }


def instruments_only(bench: Bench, readings_per_look: int | None = None) -> Bench:
    """The bench's instruments and calibration, without the jobs that its other tables describe."""
    kept = bench.sequence.model_dump(include={"seed", "readings_per_look"}, exclude_unset=True)
    sequence = {"kind": "random_phases", "readings_per_look": 1} | kept
    if readings_per_look:
        sequence["readings_per_look"] = readings_per_look
    return bench.one_end().changed(
        {"sequence": sequence, "estimator": {"method": "off"}, "campaign": None, "pattern": None}
    )
