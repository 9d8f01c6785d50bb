"""From a covariance to the beam to command."""

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import Complex, beam_power
from ..inputs import checked_array, finite_array
from ..result import Estimate, leading_modes, top_beam
from .states import CONTINUOUS, StateTable

# Common phases that are tried about a leak's own. Derived: turning further would set it against
# the elements, and a sum that is between two of these is found by the step that follows.
LEAK_TURNS = np.radians([0, -25, 25, -50, 50, -75, 75])
EVERY_TURN = np.radians(np.arange(0, 360, 3))  # for the one beam that is commanded


def best_phases(
    covariance: ArrayLike, phase_steps: int | None, active: ArrayLike | None = None
) -> Complex:
    """The strongest phase-only beam with phases that are multiples of 2π / `phase_steps`.

    Entries have modulus 1/√N, or are zero where not `active`. None stands for continuous phases.
    The answer is the optimum for a covariance of rank one, and the best of many local optima else.
    """
    matrix = finite_array("covariance", covariance, complex, "N", "N")
    checked_array("covariance", matrix, complex, len(matrix), len(matrix))
    return strongest_beam(matrix, StateTable.ideal(phase_steps), active)


def strongest_beam(matrix: Complex, states: StateTable, active: ArrayLike | None = None) -> Complex:
    """As `best_phases`, for any states at full gain and a covariance that has been checked."""
    elements = len(matrix)
    on = states.working(elements, active)
    states = states.of_elements(on)
    matrix = matrix if on.all() else matrix[np.ix_(on, on)]
    values, vectors = leading_modes(matrix, 3)
    leading = (vectors * np.sqrt(np.maximum(values, 0))).T
    turns = np.exp(0.25j * np.pi * np.arange(8))[:, None]
    seeds = np.vstack([leading, *(leading[0] + turns * other for other in leading[1:])])
    beams = _climb(matrix, np.array([states.best(seed) for seed in seeds]), states)
    weights = np.zeros(elements, complex)
    weights[on] = beams[beam_power(matrix, beams).argmax()] / np.sqrt(elements)
    return weights


def realisable_beam(
    found: Estimate, states: StateTable, active: ArrayLike | None = None
) -> Complex:
    """The phase-only beam that comes nearest to what an estimate aims at; see `best_phases`."""
    if found.beam_is_eigenvector:
        return strongest_beam(found.covariance, states, active)
    on = states.working(len(found.beam), active)
    weights = np.zeros_like(found.beam)
    states, beam = states.of_elements(on), found.beam[on]
    weights[on] = (
        states.along(np.angle(beam)) if found.leak or found.beam_is_on_steps else states.best(beam)
    )
    return np.asarray(weights / np.sqrt(len(on)))


def best_beside_leak(
    field: Complex, leak: Complex | complex, states: StateTable
) -> tuple[Complex, Complex]:
    """For (..., N) fields, the weights w at full gain with the largest |wᴴ·field + leak|.

    Also gives the phasor that turns each field so that those are its nearest states.
    """
    leak, angles = np.asarray(leak)[..., None], np.angle(field)[..., None, :]
    turns = np.zeros(1) if states.is_fine else LEAK_TURNS if field.ndim > 1 else EVERY_TURN
    turn = turns - np.angle(leak)
    for _ in range(2):  # the best weights bring every element nearest to the phase of the sum
        tried = states.along(angles + turn[..., None])
        total = np.vecdot(tried, field[..., None, :]) + leak
        turn = -np.angle(np.take_along_axis(total, np.abs(total).argmax(-1, keepdims=True), -1))
    return tried[..., 0, :], np.exp(1j * turn[..., 0])


def step_loss_db(found: Estimate, weights: Complex) -> float:
    """What these phase-only weights lose, by the estimate, to the same with continuous phases."""
    free = realisable_beam(found, CONTINUOUS, weights != 0)
    if found.beam_is_eigenvector or found.leak:
        best, stepped = found.signal(np.array([free, weights]))
    else:
        best, stepped = np.abs(np.array([free, weights]) @ found.beam.conj()) ** 2
    return float(10 * np.log10(best / stepped)) if best > stepped > 0 else 0.0


def _climb(matrix: Complex, beams: Complex, states: StateTable) -> Complex:
    """Give each element in turn its best phase, until no beam gains."""
    start = beams.copy()
    power = first = beam_power(matrix, beams)
    for _ in range(50):
        for element, row in enumerate(matrix):
            others = beams @ row - beams[:, element] * row[element]
            beams[:, element] = states.along(np.angle(others), element)
        power, before = beam_power(matrix, beams), power
        if np.all(power - before <= 1e-5 * np.abs(power)):
            break
    # A step heeds only the other elements, so among lossy states it can lose its own share.
    return np.where((power < first * (1 - 1e-9))[:, None], start, beams)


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
