"""One steady path on an array whose response was learnt from scenes of that kind."""

from functools import cached_property

from ..bound import Draws
from ..geometry import Real, beam_power
from ..posterior.learnt import LonePath
from ..problem import Problem
from ..result import Estimate
from .base import Mask, Model


class LearntPath(Model):
    """Its posterior has a place for scenes of other kinds, and it stands aside for those."""

    name = "learnt_path"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._as_sent = problem  # it needs to know which looks were learnt

    def applies(self) -> bool:
        return self._likely is not None

    def answers_alone(self) -> bool:
        return True

    def predict(self, known: Mask, wanted: Mask) -> Real:
        found = LonePath.of(self._as_sent.of_looks(known)).estimate()
        signal = beam_power(found.covariance, self.readings.weights[wanted])
        return signal + found.noise + self.readings.pedestal

    def fit(self) -> Estimate:
        return self._posterior.estimate()

    def draw(self) -> Draws:
        return self._posterior.draws()

    @cached_property
    def _likely(self) -> LonePath | None:
        return LonePath.if_likely(self._as_sent)

    @property
    def _posterior(self) -> LonePath:
        return self._likely or LonePath.of(self._as_sent)
