"""The beam of best signal to interference and noise, among those that an array can make.

A reading is uᴴQu + uᴴRu + noise, with Q the signal's covariance and R the interference's. The noise
is the meter's and does not fall with the weights, so every dB of taper is a dB of signal lost.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .beams import best_sinr_beam
from .design import best_ratio_phases
from .geometry import Complex, squares
from .result import Estimate, leading_modes

# Both trade time against SINR, and were chosen by judgement.
MODES = 12  # of a covariance, that the search heeds; the rest count as noise
LOADINGS = (1.0, 30.0, 1000.0)  # times the floor: from deep nulls to a light taper


def realisable_sinr_beam(
    signal: Estimate,
    interference: Estimate,
    phase_steps: int | None,
    realise: Callable[[Complex], Complex],
) -> Complex:
    """The (N,) weights of best SINR, as realised. `interference.noise` is the floor.

    Args:
        phase_steps: equal steps in a turn; None for continuous phases.
        realise: gives the array's nearest weights to any. Without gain control it keeps the phases
            alone, and the nulls are then made by phases.
    """
    wanted, unwanted = _waves(signal.covariance), _waves(interference.covariance)
    unheeded = interference.covariance.trace().real - squares(unwanted).sum()
    floor = interference.noise + max(unheeded, 0) / len(signal.beam)
    tapered = [
        best_sinr_beam(signal, replace(interference, noise=floor * loading)) for loading in LOADINGS
    ]
    starts = map(realise, [*tapered, np.exp(1j * np.angle(tapered[0]))])
    by_amplitudes = {np.abs(start).round(9).tobytes(): start for start in starts}
    beams = np.array(
        [
            realise(best_ratio_phases(wanted, unwanted, floor, start, phase_steps))
            for start in by_amplitudes.values()
        ]
    )
    powers = [squares(beams.conj() @ waves.T).sum(axis=1) for waves in (wanted, unwanted)]
    return np.asarray(beams[np.argmax(powers[0] / (powers[1] + floor))])


def leakage(refits: Sequence[Complex], beams: Complex) -> np.ndarray:
    """The power that each of (K, N) beams lets in because the covariance is not known exactly.

    A null is placed on the estimate, where it looks deeper than it is. This is the jackknife
    variance of the field √R u, from fits that each leave out one group of the looks.
    """
    fields = []
    for covariance in refits:
        values, vectors = leading_modes(covariance, MODES)
        fields.append((beams @ vectors.conj() * np.sqrt(np.maximum(values, 0))) @ vectors.T)
    return np.asarray((len(refits) - 1) * np.var(fields, axis=0).sum(axis=1))


def _waves(covariance: Complex) -> Complex:
    """Rows whose outer products add up to the covariance, as far as its leading modes go."""
    values, vectors = leading_modes(covariance, MODES)
    kept = values >= 1e-9 * values[0]  # the rest is rounding
    return np.asarray((vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0))).T)
