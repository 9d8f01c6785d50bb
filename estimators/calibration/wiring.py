"""Phase sign and wiring, from the elements' responses to a source at several known directions.

An element's own gain and phase cancel between two directions. What remains is the phase slope of
the place where the element really is, negated if the phase shifters turn the wrong way.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress, product

import numpy as np
from numpy.typing import NDArray

from ..geometry import Complex, Real

FAULTS = (
    "a wrong phase sign",
    "wiring mirrored left to right",
    "wiring mirrored top to bottom",
    "transposed wiring",
)
# These are set by judgement. Looser limits accept wrong accounts; tighter ones refuse real benches.
WORST_MISFIT_DEG = 30.0  # rms; reflections and a misplaced source explain less than this
RIVAL_FACTOR, RIVAL_MARGIN_DEG = 1.5, 8.0  # an account this near to the best is not ruled out
CLEARLY_NEARER = 0.4  # of the distance between two places; under a half, so the nearest is unique


@dataclass(frozen=True, eq=False)
class Wiring:
    """One account of the array: what is set as element n really lies at `places[n]`."""

    faults: tuple[str, ...]
    sign: int
    places: NDArray[np.intp]

    def corrected(self, response: Complex) -> Complex:
        """(..., N) responses as they would have been measured with the settings corrected."""
        return (response if self.sign > 0 else response.conj())[..., np.argsort(self.places)]


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What the directions show of the phase sign and the wiring."""

    wiring: Wiring  # the simplest account that fits
    misfit_deg: float  # the rms phase that it leaves unexplained
    twinned: bool  # the other sign, with the wiring turned half round, fits and steers alike
    rivals: tuple[Wiring, ...]  # those that these directions cannot tell from it


def diagnose(responses: Complex, waves: Complex, positions: Real) -> Diagnosis | None:
    """None if no account fits. Both are (directions, N): as fitted, and as ideal elements have."""
    measured, ideal = (rows[1:] * rows[0].conj() for rows in (responses, waves))

    def misfit_deg(wiring: Wiring) -> float:
        left = wiring.corrected(measured) * ideal.conj()
        coherence = np.abs(left.sum(axis=1)) / np.abs(left).sum(axis=1)
        return float(np.degrees(np.sqrt(-2 * np.log(coherence.clip(1e-9, 1)).mean())))

    misfits = {wiring: misfit_deg(wiring) for wiring in _common_faults(positions)}
    if (least := min(misfits.values())) < WORST_MISFIT_DEG:
        limit = RIVAL_FACTOR * least + RIVAL_MARGIN_DEG
        fitting = [wiring for wiring, misfit in misfits.items() if misfit < limit]
    else:
        fitting = list(_any_order(measured, ideal))
        if len(_grouped(fitting, positions)) != 1:
            return None
    (best, *twins), *others = _grouped(fitting, positions)
    rivals = tuple(group[0] for group in others)
    return Diagnosis(best, misfit_deg(best), bool(twins), rivals)


def _common_faults(positions: Real) -> Iterator[Wiring]:
    """Every combination of `FAULTS` that makes a difference, those with the fewest first."""
    x, y = positions.round(6).T
    by_rows, seen = np.lexsort((x, y)), set()
    for present in sorted(product((True, False), repeat=len(FAULTS)), key=sum):
        sign, across, down, turn = (-1 if fault else 1 for fault in present)
        places = np.empty_like(by_rows)
        places[by_rows] = np.lexsort((across * x, down * y)[::turn])
        for order in (places, np.argsort(places)):  # on an oblong, transposing twice is not neutral
            if (key := (sign, order.tobytes())) not in seen:
                seen.add(key)
                yield Wiring(tuple(compress(FAULTS, present)), sign, order)
            if turn > 0 or len(set(x)) == len(set(y)):
                break


def _any_order(measured: Complex, ideal: Complex) -> Iterator[Wiring]:
    """Orders that put every element clearly nearer to its own place than to any other."""
    from scipy.optimize import linear_sum_assignment

    def distances(phasors: Complex) -> Real:
        return np.asarray(
            np.linalg.norm(np.angle(phasors[..., None] * ideal[:, None].conj()), axis=0)
        )

    clear = CLEARLY_NEARER * distances(ideal)[~np.eye(ideal.shape[1], dtype=bool)].min()
    live, anchor = np.asarray(measured.all(axis=0)), np.abs(measured).min(axis=0).argmax()
    for sign, seen in ((1, measured), (-1, measured.conj())):
        # Each direction has an unknown common phase: try the strongest element at every place.
        for common in ideal.T * seen[:, anchor].conj():
            for _ in range(2):
                cost = distances(seen * common[:, None]) * live[:, None]
                elements, places = linear_sum_assignment(cost**2)
                common = np.sum(seen.conj() * ideal[:, places], axis=1)
            if cost[elements, places].max() < clear:
                faults = (*FAULTS[: sign < 0], "wiring in another order")
                # Dead elements show no place, so they fill the rest in order.
                places[~live] = np.sort(places[~live])
                yield Wiring(faults, sign, places)


def _grouped(wirings: Iterable[Wiring], positions: Real) -> list[list[Wiring]]:
    """A wrong sign acts as wiring turned half round; such accounts fall in one group."""
    centred, groups = positions - positions.mean(axis=0), dict[bytes, dict[int, Wiring]]()
    for wiring in wirings:
        acts_as = np.rint(1e4 * wiring.sign * centred[wiring.places]).astype(int)
        groups.setdefault(acts_as.tobytes(), {}).setdefault(wiring.sign, wiring)
    return [list(group.values()) for group in groups.values()]
