"""Keeping the beam on a source that moves, and finding another path when its own is blocked."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..estimators import FieldOfView, MeasuredResponse, best_phases
from ..estimators.geometry import Complex, Real
from .explorer import Explorer

ANY_READING = math.log(0.12)  # log density, per neper, of a reading from a channel unknown
ALARM = 6.0  # nepers of evidence for such a channel; one wild reading gives less
FAMILIAR = 5.0  # a serving reading within this factor of the last one is no news


class Tracker(Explorer):
    """Serves the best beam, and spends a set share of the looks on keeping it the best.

    Args:
        probe_share: the share of looks that are probes, above 0 and up to 1.
        memory: how many readings count. Fewer follow turns sooner; more give a steadier beam.

    The other arguments are those of `AdaptiveSearch`.
    """

    def __init__(
        self,
        positions: ArrayLike,
        *,
        probe_share: float = 0.5,
        memory: int = 32,
        noise: float | None = None,
        diversity: float | None = None,
        seed: int | None = None,
        phase_steps: int | None = None,
        active: ArrayLike | None = None,
        response: ArrayLike | MeasuredResponse | None = None,
        field_of_view: FieldOfView | None = None,
    ) -> None:
        if not 0 < probe_share <= 1:
            raise ValueError(f"probe_share must be above 0 and at most 1, not {probe_share}")
        if not (isinstance(memory, Integral) and memory >= 8):
            raise ValueError(f"memory must be a whole number of readings, 8 or more, not {memory}")
        super().__init__(
            positions, noise, diversity, seed, phase_steps, active, response, field_of_view
        )
        self._share, self._memory, self._probing = probe_share, memory, False
        self._offsets = 2 * np.pi * (self._positions - self._positions.mean(axis=0))
        self._velocity: Real = np.zeros(2)  # in direction sines per look
        self._evidence, self._suspects, self._last_kept = 0.0, 0, 0
        self._beam = self._best_beam()

    @property
    def beam(self) -> Complex:
        """The best beam that the array can make, as things stand."""
        return self._widen(self._beam)

    @property
    def probing(self) -> bool:
        """Whether the last `ask` gave a probe, not the serving beam."""
        return self._probing

    def ask(self) -> Complex:
        """The weights to measure next: a probe if one is due, or else `beam`."""
        due, given = (math.ceil(round((self._told + k) * self._share, 6)) for k in (1, 0))
        self._probing = due > given
        return self._probe() if self._probing else self.beam

    def tell(self, weights: ArrayLike, power: float) -> None:
        """The weights as realised and the power read, of every look: NaN if the reading failed."""
        look = self._hear(weights, power)
        if np.isnan(power) or self._is_old_news(look, power):
            return
        elapsed, self._last_kept = self._told - self._last_kept, self._told
        # An old look, turned with the source, would read today what it read then.
        self._looks = self._looks * np.exp(1j * elapsed * (self._offsets @ self._velocity))
        self._watch_for_change(self._absorb(look, power, self._memory))
        before, self._beam = self._beam, self._best_beam()
        self._follow(before, elapsed)

    def _is_old_news(self, look: Complex, power: float) -> bool:
        """Whether this repeats the last reading kept. A run of those would crowd out the probes."""
        if self._probing or self._evidence or not len(self._power):
            return False
        last, last_power = self._looks[-1], self._power[-1]
        alike = abs(np.vdot(last, look)) > 0.98 * np.linalg.norm(last) * np.linalg.norm(look)
        return bool(alike and last_power / FAMILIAR <= power <= last_power * FAMILIAR)

    def _watch_for_change(self, log_density: float) -> None:
        """Page's cumulative sum test. On an alarm, forget all that came before the change."""
        self._evidence = max(self._evidence + ANY_READING - log_density, 0.0)
        self._suspects = self._suspects + 1 if self._evidence else 0
        if self._evidence > ALARM:
            self._looks, self._power = (
                self._looks[-self._suspects :],
                self._power[-self._suspects :],
            )
            self._evidence, self._suspects, self._velocity = 0.0, 0, np.zeros(2)
            self._belief.fit(self._looks, self._power)

    def _best_beam(self) -> Complex:
        channels = self._belief.sketch()
        covariance = channels.covariance(np.ones(len(channels.signal)))
        beam = best_phases(covariance, self._phase_steps)
        return np.asarray(beam * math.sqrt(len(beam) / len(self._active)))

    def _follow(self, before: Complex, elapsed: int) -> None:
        """Learn the source's velocity from the beam's steps, but not from its jumps."""
        turn = self._beam * before.conj()
        if len(self._power) < self._memory / 2 or abs(turn.sum()) < 0.8 * np.abs(turn).sum():
            return
        step = np.linalg.lstsq(self._offsets, np.angle(turn * turn.sum().conj()))[0]
        # The turned looks feed the velocity back into the beam: a higher gain would ring.
        gain = 0.7 * min(2 * self._share, 1) / self._memory
        self._velocity += min(gain, 1 / elapsed) * (step - elapsed * self._velocity)
