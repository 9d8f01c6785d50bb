"""What every model of a scene can do."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ..array.directions import Directions
from ..bound import Draws
from ..geometry import Real
from ..likelihood.direction import with_direction, within_field_of_view
from ..likelihood.looks import are_diffuse
from ..likelihood.readings import Readings
from ..problem import Problem
from ..result import Estimate

Mask = NDArray[np.bool_]

MOST_ELEMENTS = 1024  # for more, all but the simplest model with a geometry take minutes


class Model(ABC):
    """One model, for one problem. It computes nothing until it is asked."""

    name: ClassVar[str]

    def __init__(self, problem: Problem) -> None:
        self.problem = problem.realised()

    @abstractmethod
    def applies(self) -> bool:
        """Whether the model can describe what is known of the bench, and be fitted in seconds."""

    @abstractmethod
    def predict(self, known: Mask, wanted: Mask) -> Real:
        """What the `wanted` readings should be, by a quick fit to the `known` ones alone."""

    @abstractmethod
    def fit(self) -> Estimate:
        """The channel and its beam, from all the readings."""

    @abstractmethod
    def draw(self) -> Draws | None:
        """Channels that fit the readings about as well; None if the looks leave that unknown."""

    def answers_alone(self) -> bool:
        """Whether it has found the other models not worth trying."""
        return False

    def answer(self) -> Estimate:
        """The fit with its bound, within the field of view."""
        found, draws = self.fit(), self.draw()
        bound_db = draws.loss_bound_db(found.beam) if draws else None
        return within_field_of_view(replace(found, loss_bound_db=bound_db), self.problem)

    def pointed(self, found: Estimate) -> Estimate:
        """The answer with its direction, if the readings support one."""
        return with_direction(found, self.problem, self.readings)

    @cached_property
    def readings(self) -> Readings:
        return Readings.of(self.problem)

    @property
    def elements(self) -> int:
        return int(self.problem.weights.shape[1])

    @property
    def is_small(self) -> bool:
        """Whether the array is small enough for every model."""
        return self.elements <= MOST_ELEMENTS

    @property
    def has_small_geometry(self) -> bool:
        return self.problem.array.has_geometry and self.is_small

    def grid(self, per_beamwidth: float) -> Directions:
        return self.problem.array.grid(self.problem.field_of_view, per_beamwidth)

    def has_diffuse_looks(self) -> bool:
        """Whether the looks listen all round, as random phases do, and are not pencil beams."""
        return are_diffuse(self.readings.weights, self.grid(4).response)
