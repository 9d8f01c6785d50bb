"""From a covariance to the beam to command."""

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import Complex, Real, beam_power
from ..inputs import checked_array, finite_array
from ..result import Estimate, leading_modes, top_beam


def best_phases(
    covariance: ArrayLike, phase_steps: int | None, active: ArrayLike | None = None
) -> Complex:
    """The strongest phase-only beam with phases that are multiples of 2π / `phase_steps`.

    Entries have modulus 1/√N, or are zero where not `active`. None stands for continuous phases.
    The answer is the optimum for a covariance of rank one, and the best of many local optima else.
    """
    matrix = finite_array("covariance", covariance, complex, "N", "N")
    elements = len(checked_array("covariance", matrix, complex, len(matrix), len(matrix)))
    if phase_steps is not None and phase_steps < 1:
        raise ValueError(f"phase_steps must be at least 1, or None, not {phase_steps}")
    on = (
        np.ones(elements, bool)
        if active is None
        else checked_array("active", active, bool, elements)
    )
    if not on.any():
        raise ValueError("No element is active: a beam needs at least one")
    matrix = matrix if on.all() else matrix[np.ix_(on, on)]
    values, vectors = leading_modes(matrix, 3)
    leading = (vectors * np.sqrt(np.maximum(values, 0))).T
    turns = np.exp(0.25j * np.pi * np.arange(8))[:, None]
    seeds = np.vstack([leading, *(leading[0] + turns * other for other in leading[1:])])
    beams = np.array([_best_rounding(seed, phase_steps) for seed in seeds])
    beams = _climb(matrix, beams, phase_steps)
    weights = np.zeros(elements, complex)
    weights[on] = beams[beam_power(matrix, beams).argmax()] / np.sqrt(elements)
    return weights


def realisable_beam(
    found: Estimate, phase_steps: int | None, active: ArrayLike | None = None
) -> Complex:
    """The phase-only beam that comes nearest to what an estimate aims at; see `best_phases`."""
    if found.beam_is_eigenvector:
        return best_phases(found.covariance, phase_steps, active)
    on = np.ones(len(found.beam), bool) if active is None else np.asarray(active)
    weights = np.zeros_like(found.beam)
    weights[on] = _best_rounding(found.beam[on], phase_steps) / np.sqrt(len(on))
    return weights


def step_loss_db(found: Estimate, weights: Complex) -> float:
    """What these phase-only weights lose, by the estimate, to the same with continuous phases."""
    free = realisable_beam(found, None, weights != 0)
    if found.beam_is_eigenvector:
        best, stepped = beam_power(found.covariance, np.array([free, weights]))
    else:
        best, stepped = np.abs(np.array([free, weights]) @ found.beam.conj()) ** 2
    return float(10 * np.log10(best / stepped)) if best > stepped > 0 else 0.0


def nearest_steps(phases: Real, phase_steps: int | None) -> Complex:
    """Unit phasors at the nearest multiples of 2π / `phase_steps`; None is continuous."""
    if phase_steps is not None:
        step = 2 * np.pi / phase_steps
        phases = np.rint(phases / step) * step
    return np.asarray(np.exp(1j * phases))


def _best_rounding(target: Complex, phase_steps: int | None) -> Complex:
    """The best match to `target` over all common phases, which give only N distinct roundings."""
    if phase_steps is None:
        return nearest_steps(np.angle(target), None)
    beam, turn = nearest_steps(np.angle(target), phase_steps), np.exp(2j * np.pi / phase_steps)
    terms = beam.conj() * target
    order = np.argsort(-np.angle(terms))
    sums = terms.sum() + np.cumsum(terms[order]) * (turn.conjugate() - 1)
    beam[order[: np.abs(sums).argmax() + 1]] *= turn
    return beam


def _climb(matrix: Complex, beams: Complex, phase_steps: int | None) -> Complex:
    """Give each element in turn its best phase, until no beam gains."""
    power = beam_power(matrix, beams)
    for _ in range(50):
        for element, row in enumerate(matrix):
            others = beams @ row - beams[:, element] * row[element]
            beams[:, element] = nearest_steps(np.angle(others), phase_steps)
        power, before = beam_power(matrix, beams), power
        if np.all(power - before <= 1e-5 * np.abs(power)):
            break
    return beams


def best_sinr_beam(signal: Estimate, interference: Estimate) -> Complex:
    """The unit-norm beam of best signal to interference and noise.

    `interference` is estimated from a second sweep, with the wanted source off.
    """
    if signal.covariance.shape != interference.covariance.shape:
        raise ValueError(
            f"The signal was swept with {len(signal.beam)} elements and the interference with "
            f"{len(interference.beam)}: sweep both with the same array"
        )
    values, vectors = np.linalg.eigh(interference.covariance)
    # A fitted floor can be zero, and no estimate places a null 40 dB deep.
    floor = max(interference.noise, 1e-4 * values[-1]) or 1.0
    whiten = vectors / np.sqrt(np.maximum(values, 0) / floor + 1)
    beam = whiten @ top_beam(whiten.conj().T @ signal.covariance @ whiten)
    return np.asarray(beam / np.linalg.norm(beam))
