"""What power readings can show of elements that have two states each.

Such a weight is its two states' mean, which acts as a leak, plus or minus half their difference.
Readings of signs are the same for a field and for its conjugate, so a lead looks like a lag.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..geometry import POWER_DB_PER_NEPER, Complex, Real, squares
from .wiring import diagnose

if TYPE_CHECKING:
    from .elements import ElementFit

# Measured on elements that are all in phase: noise alone gives them phases of up to three times
# their standard error, and of up to this much with 0.2 dB of scatter.
NOISE_PHASES, NOISE_PHASE_RAD = 3.0, 0.25
# Beside a leak of this many times a random look's field, the readings are almost linear in one part
# of each element's field, and phase errors over the second number are its doing. Wrong solutions
# then fit too, so those errors are also foreseen: measured, for each dB of scatter and square of
# the leak, with as many looks as elements.
DROWNING_LEAK, DROWNED_DEG, HIDDEN_DEG = 2.5, 8.0, 11.0
CLEARLY_BETTER = 0.8  # of a fit's mean error; fits that differ only by chance are within a tenth


def as_signs(rows: Complex) -> tuple[Real, Complex] | None:
    """(L, N) signs and what each column's stand for, if no column takes more than two values."""
    steps = rows - rows[0]
    whole = steps[np.abs(steps).argmax(axis=0), np.arange(rows.shape[1])]
    is_second = np.abs(steps) > np.abs(whole) / 2
    if not whole.all() or np.abs(steps - is_second * whole).max() > 1e-6 * np.abs(whole).max():
        return None
    turn = np.where((whole * whole[0].conj()).real < 0, -1, 1)  # so that columns are alike
    return (2.0 * is_second - 1) * turn, whole / 2 * turn


def with_humbler_element(field: Complex) -> Complex:
    """The elements' fields and then the leak's, with no element standing in for the leak.

    Signs square to one. So where the others are in phase, one element in quadrature with them
    reads just as a leak in quadrature does, which is far likelier.
    """
    odd = np.abs(field[:-1]).argmax()
    axis = np.exp(0.5j * np.angle(field @ field - field[odd] ** 2))
    turned = field / axis
    turned.imag[-1] = np.copysign(np.hypot(turned.imag[-1], turned.imag[odd]), turned.imag[-1])
    turned.imag[odd] = 0
    return np.asarray(turned)


def reviewed(fit: "ElementFit", power: Real) -> "ElementFit":
    """A fit to signs. Power changes with the square of a phase that is near 0° or 180°."""
    live = fit.response[fit.live]
    error_deg = float(np.median(fit.phase_error_deg[fit.live]))
    leak = math.sqrt(2) * power.mean() / power.std()  # in fields of a random look, if it is large
    foreseen_deg = HIDDEN_DEG * leak**2 * fit.residual_db * math.sqrt(len(live) / len(power))
    if leak > DROWNING_LEAK and not max(error_deg, foreseen_deg) < DROWNED_DEG:
        raise ValueError(
            f"The states change the power by only {power.std() / power.mean():.0%} rms, which "
            "hides the elements' phases: block the direct path, raise the level or take more looks"
        )
    axis = np.exp(0.5j * np.angle(live @ live))
    spread = math.sqrt(np.sum((live / axis).imag ** 2) / squares(live).sum())
    if spread > min(NOISE_PHASES * math.radians(error_deg), NOISE_PHASE_RAD):
        return fit
    # The phases are noise. The true ones lie anywhere up to the size that the scatter would hide.
    hidden_deg = math.degrees(math.sqrt(fit.residual_db / POWER_DB_PER_NEPER / 3))
    errors_deg = np.fmin(2 * fit.phase_error_deg, hidden_deg)
    return replace(fit, response=(fit.response / axis).real * axis, phase_error_deg=errors_deg)


def nearer_twin(response: Complex, expected: Complex) -> Complex:
    """The response or its conjugate, whichever is more like the expected one."""
    return (
        response
        if abs(np.vdot(expected, response)) >= abs(expected @ response)
        else response.conj()
    )


def consistent_twins(responses: Complex, waves: Complex, positions: Real) -> Complex:
    """Each direction's (N,) response or its conjugate, so that they change as the waves do."""

    def faults(pair: Complex, row: int) -> tuple[float, float]:
        found = diagnose(pair, waves[[0, row]], positions)
        return (len(found.wiring.faults), found.misfit_deg) if found else (math.inf, 0.0)

    def following(first: Complex) -> tuple[tuple[float, float], Complex]:
        rows, total = [first], np.zeros(2)
        for row, response in enumerate(responses[1:], 1):
            twins = response, response.conj()
            scores = [faults(np.array([first, each]), row) for each in twins]
            rows.append(twins[scores.index(min(scores))])
            total += min(scores)
        return (total[0], total[1]), np.array(rows)

    first = nearer_twin(responses[0], waves[0])
    return min(following(first), following(first.conj()), key=lambda tried: tried[0])[1]
