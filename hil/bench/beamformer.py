"""Beams for a bench's array, with its steps and its calibration. Touches no hardware."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...drivers import Setting
from ...estimators.array.design import design_beam
from ...estimators.array.response import LearntResponse, MeasuredResponse, array_response
from ...estimators.geometry import Complex
from .file import Bench
from .plan import Plan

Direction = tuple[float, float]

# Element patterns change little over this; further from every measured direction, they are a guess.
UNMEASURED_DEG = 10.0


class Beamformer:
    """Designs beams with one taper and one set of nulls, and knows what the array would receive.

    Args:
        dead: elements to leave out, beside those that the calibration and the bench file name.
    """

    def __init__(
        self,
        bench: Bench,
        simulate: bool = False,
        taper: str | ArrayLike | None = None,
        nulls_deg: Sequence[Direction] = (),
        dead: Sequence[int] = (),
    ) -> None:
        array = self.array = bench.array
        if not all(0 <= element < array.elements for element in dead):
            raise ValueError(f"a dead element's number must lie between 0 and {array.elements - 1}")
        if taper is not None and not array.attenuation_steps:
            raise ValueError(
                "a taper needs gain control: set array.attenuation_steps, if the array has it"
            )
        self.plan = Plan(recording(bench), simulate)
        self.positions, self.response = self.plan.header.positions, self.plan.response
        self.taper, self.nulls_deg = taper, nulls_deg
        self.working = array.active & ~np.isin(np.arange(array.elements), dead)
        steps_db = np.arange(array.attenuation_steps + 1) * array.attenuation_step_db
        mutable = array.can_mute and array.attenuation_steps
        self._amplitudes = np.append(10 ** (-steps_db / 20), [0] if mutable else [])

    def design(self, azimuth_deg: float, elevation_deg: float) -> Setting:
        """The hardware's states for a beam in that direction."""
        weights = design_beam(
            self.positions,
            azimuth_deg,
            elevation_deg,
            response=self.response,
            taper=self.taper,
            nulls_deg=self.nulls_deg,
            phase_steps=self.array.phase_steps,
            amplitudes=self._amplitudes,
            active=self.working,
        )
        return self.array.realise(weights)

    def waves(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Complex:
        """(..., N) what the elements receive from each direction; 0 for those that do not work."""
        waves = array_response(self.positions, azimuth_deg, elevation_deg, self.response)
        return np.asarray(waves * self.working)

    def warnings(self, directions_deg: Sequence[Direction]) -> list[str]:
        """What makes a prediction for these directions doubtful."""
        if isinstance(table := self.response, LearntResponse) and not table.anchored:
            return [
                "The calibration was learnt without any known direction, so these angles may all "
                "be shifted. Learn it again with a sweep whose direction is known."
            ]
        if not isinstance(table, MeasuredResponse):
            behind = [azimuth for azimuth, _ in directions_deg if 90 < azimuth % 360 < 270]
            return [
                f"Azimuth {azimuth:g}° is behind the array. A flat array cannot tell it from "
                f"{(360 - azimuth) % 360 - 180:g}°, so that is the direction that you get."
                for azimuth in behind[:1]
            ]
        for azimuth, elevation in directions_deg:
            across = ((table.azimuth_deg - azimuth + 180) % 360 - 180) * np.cos(
                np.radians(elevation)
            )
            if (gap := np.hypot(across, table.elevation_deg - elevation).min()) > UNMEASURED_DEG:
                return [
                    f"Azimuth {azimuth:g}°, elevation {elevation:g}° is {gap:.0f}° from the "
                    "nearest direction at which the array's response was measured. The elements "
                    "are taken to behave as they do there."
                ]
        return []


def recording(bench: Bench, readings_per_look: int | None = None) -> Bench:
    """The bench's instruments and calibration, without the jobs that its other tables describe."""
    kept = bench.sequence.model_dump(include={"seed", "readings_per_look"}, exclude_unset=True)
    sequence = {"kind": "random_phases", "readings_per_look": 1} | kept
    if readings_per_look:
        sequence["readings_per_look"] = readings_per_look
    return bench.changed(
        {"sequence": sequence, "estimator": {"method": "off"}, "campaign": None, "pattern": None}
    )
