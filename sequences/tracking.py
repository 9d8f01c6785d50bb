"""Keeping the beam on a source that moves, and finding another path when its own is blocked."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..estimators import FieldOfView
from ..estimators.array.beams import strongest_beam
from ..estimators.array.model import Response
from ..estimators.geometry import Complex
from ..estimators.threads import one_thread
from .explorer import Explorer
from .protocol import Proposal

# Derived: the log density, per neper, of a reading that may lie anywhere within 36 dB.
ANY_READING = math.log(0.12)
# Nepers of evidence for such a channel: what sets off a new search, and the most that one reading
# gives. So two wild readings are enough, but not one after an ordinary fade.
# The `tracking` benchmark shows how soon a blockage is noticed.
ALARM, MOST_EVIDENCE = 6.0, 3.5
FOLLOWING_POWER_WEIGHT = 0.2  # strong probes check the beam that is being served
JUMP = math.log(4)  # in the signal, that sets off a new search if it lasts two readings
SEARCH_LOOKS = 16  # taken as if nothing moved, before following begins
SEARCH_MEMORY = 128  # while the readings contradict the array's model, the search goes on


class Tracker(Explorer):
    """Serves the best beam, and spends a set share of the looks on keeping it the best.

    Args:
        probe_share: the share of looks that are probes, above 0 and up to 1.
        speed_deg_per_look: how fast paths typically move. Less gives a steadier beam.

    The other arguments are those of `AdaptiveSearch`.
    """

    _particles = 1024  # a filter's particles thin out with time
    # Readings that were taken to be exact would leave too few of them. Tuned on steady scenes with
    # element errors of up to 25°, where a diversity of 16 lost the source twice as often.
    _steadiest = 4.0

    def __init__(
        self,
        positions: ArrayLike,
        *,
        probe_share: float = 0.5,
        speed_deg_per_look: float = 0.5,
        noise: float | None = None,
        diversity: float | None = None,
        seed: int | None = None,
        phase_steps: int | None = None,
        active: ArrayLike | None = None,
        response: Response = None,
        field_of_view: FieldOfView | None = None,
    ) -> None:
        if not 0 < probe_share <= 1:
            raise ValueError(f"probe_share must be above 0 and at most 1, not {probe_share}")
        if not 0 < speed_deg_per_look < np.inf:
            raise ValueError(f"speed_deg_per_look must be above zero, not {speed_deg_per_look}")
        super().__init__(
            positions, noise, diversity, seed, phase_steps, active, response, field_of_view
        )
        self._share, self._speed_deg = probe_share, speed_deg_per_look
        self._probing = self._locked = False
        self._evidence, self._usual_signal, self._jumps = 0.0, 1.0, 0
        self._beam: Complex | None = None

    @property
    @one_thread()
    def beam(self) -> Complex:
        """The best beam that the array can make, as things stand."""
        if self._beam is None:
            channels = self._belief.sample()
            covariance = channels.covariance(np.ones(len(channels.signal)))
            self._beam = strongest_beam(covariance, self._array.states)
        return self._widen(self._beam * math.sqrt(self._active.mean()))

    @property
    def probing(self) -> bool:
        """Whether the last `ask` gave a probe, not the serving beam."""
        return self._probing

    @one_thread()
    def ask(self) -> Complex:
        """The weights to measure next: a probe if one is due, or else `beam`."""
        self._probing = self._is_probe(self._told)
        return self._probe(FOLLOWING_POWER_WEIGHT * self._locked) if self._probing else self.beam

    def propose(self) -> Proposal:
        return super().propose()._replace(serving=not self._probing)

    @one_thread()
    def tell(self, weights: ArrayLike, power: float) -> None:
        """The weights as realised and the power read, of every look: NaN if the reading failed."""
        look = self._hear(weights, power)
        if self._locked:
            self._belief.drift(self._speed_deg)
        if np.isnan(power) or (not self._locked and self._repeats_last(look)):
            return
        self._remember(look, power, SEARCH_LOOKS if self._locked else SEARCH_MEMORY)
        absorb = self._belief.filter if self._locked else self._belief.update
        changed = self._is_surprised(absorb(self._looks, self._power))
        if changed or (self._locked and self._level_has_jumped()):
            self._search_afresh()
        elif not self._locked and self._has_found():
            self._lock()
        self._beam = None

    def _is_probe(self, look: int) -> bool:
        before, after = (math.ceil(round(count * self._share, 6)) for count in (look, look + 1))
        return after > before

    def _repeats_last(self, look: Complex) -> bool:
        """A run of serving looks would fill a search's memory and teach it little."""
        if self._is_probe(self._told - 1) or not len(self._looks):
            return False
        last = self._looks[-1]
        return bool(abs(np.vdot(last, look)) > 0.9 * np.linalg.norm(last) * np.linalg.norm(look))

    def _is_surprised(self, log_density: float) -> bool:
        """Page's cumulative sum test."""
        self._evidence = max(self._evidence + min(ANY_READING - log_density, MOST_EVIDENCE), 0.0)
        return self._evidence > ALARM

    def _level_has_jumped(self) -> bool:
        """The particles may explain a blockage as a weaker source, and then look no further."""
        jump = math.log(self._belief.signal / self._usual_signal)
        self._usual_signal *= math.exp(jump / SEARCH_LOOKS)
        self._jumps = self._jumps + 1 if abs(jump) > JUMP else 0
        return self._jumps > 1

    def _has_found(self) -> bool:
        if len(self._power) < SEARCH_LOOKS or self._power.max() <= 0 or self._belief.doubts_model:
            return False
        return len(self._power) >= 2 * SEARCH_LOOKS or (self.estimate().loss_bound_db or 0) < 3

    def _search_afresh(self) -> None:
        self._looks, self._power = self._looks[-1:], self._power[-1:]
        self._evidence, self._jumps, self._locked = 0.0, 0, False
        self._belief.fit(self._looks, self._power)

    def _lock(self) -> None:
        self._locked, self._usual_signal, self._estimate = True, self._belief.signal, None
        for _ in range(SEARCH_LOOKS // 2):  # the search found where the source was midway
            self._belief.drift(self._speed_deg)
