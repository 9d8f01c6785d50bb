"""Beams for a bench's array, with its steps and its calibration. Touches no hardware."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ...drivers import Setting
from ...estimators.array.design import designed
from ...estimators.geometry import Complex
from .file import Bench
from .plan import Plan

Direction = tuple[float, float]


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
        self.plan = Plan(instruments_only(bench), simulate)
        self.model = self.plan.array
        self.taper, self.nulls_deg = taper, nulls_deg
        self.working = array.active & ~np.isin(np.arange(array.elements), dead)

    def design(self, azimuth_deg: float, elevation_deg: float) -> Setting:
        """The hardware's states for a beam in that direction."""
        aim = azimuth_deg, elevation_deg
        return self.plan.realise(
            designed(self.model, aim, self.taper, self.nulls_deg, self.working)
        )

    def waves(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Complex:
        """(..., N) what the elements receive from each direction; 0 for those that do not work."""
        return np.asarray(self.model.at(azimuth_deg, elevation_deg) * self.working)

    def warnings(self, directions_deg: Sequence[Direction]) -> list[str]:
        """What makes a prediction for these directions doubtful."""
        doubts = (self.model.doubt(*direction) for direction in directions_deg)
        return list(islice(filter(None, doubts), 1))


def instruments_only(bench: Bench, readings_per_look: int | None = None) -> Bench:
    """The bench's instruments and calibration, without the jobs that its other tables describe."""
    kept = bench.sequence.model_dump(include={"seed", "readings_per_look"}, exclude_unset=True)
    sequence = {"kind": "random_phases", "readings_per_look": 1} | kept
    if readings_per_look:
        sequence["readings_per_look"] = readings_per_look
    return bench.changed(
        {"sequence": sequence, "estimator": {"method": "off"}, "campaign": None, "pattern": None}
    )
