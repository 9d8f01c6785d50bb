"""The beam of best signal to interference and noise, among those that an array can make.

A reading is uᴴQu + uᴴRu + noise, with Q the signal's covariance and R the interference's. The noise
is the meter's and does not fall with the weights, so every dB of taper is a dB of signal lost.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..geometry import Complex, squares
from ..result import Estimate, leading_modes
from .beams import best_sinr_beam
from .design import best_ratio_phases
from .states import StateTable

# The counts trade time against SINR. tests/benchmarks/sinr.py shows a change of any.
MODES = 12  # of a covariance, that the search heeds; the rest count as noise
# A mode under this multiple of the mean of the weaker ones is part of a diffuse rest. Nulls on its
# chance ripples cost 3 dB of signal in tests/benchmarks/sinr.py, and removed no interference.
DISTINCT = 10.0
LOADINGS = (1.0, 30.0, 1000.0)  # times the floor: from deep nulls to a light taper


def realisable_sinr_beam(signal: Estimate, interference: Estimate, states: StateTable) -> Complex:
    """The (N,) weights of best SINR, as realised. `interference.noise` is the floor.

    Without gain control, the nulls are made by phases alone.
    """
    wanted, unwanted = distinct_waves(signal.covariance), distinct_waves(interference.covariance)
    unheeded = interference.covariance.trace().real - squares(unwanted).sum()
    floor = interference.noise + max(unheeded, 0) / len(signal.beam)
    heeded = replace(interference, covariance=unwanted.T @ unwanted.conj())
    tapered = [best_sinr_beam(signal, replace(heeded, noise=floor * each)) for each in LOADINGS]
    starts = [states.realised(u) for u in (*tapered, np.exp(1j * np.angle(tapered[0])))]
    by_amplitudes = {np.abs(start).round(9).tobytes(): start for start in starts}
    root = math.sqrt(len(signal.beam))  # from looks of unit norm to a table's weights
    found = (
        best_ratio_phases(wanted, unwanted, floor * root**2, start * root, states)
        for start in by_amplitudes.values()
    )
    beams = np.array([states.realised(beam / root) for beam in found])
    powers = [squares(beams.conj() @ waves.T).sum(axis=1) for waves in (wanted, unwanted)]
    return np.asarray(beams[np.argmax(powers[0] / (powers[1] + floor))])


def leakage(refits: Sequence[Complex], beams: Complex) -> np.ndarray:
    """The power that each of (K, N) beams lets in because the covariance is not known exactly.

    A null is placed on the estimate, where it looks deeper than it is. This is the jackknife
    variance of the field √R u, from fits that each leave out one group of the looks.
    """
    fields = []
    for covariance in refits:
        waves = distinct_waves(covariance)
        sizes = np.linalg.norm(waves, axis=1, keepdims=True)
        fields.append(beams @ waves.conj().T @ (waves / np.maximum(sizes, 1e-150)))
    return np.asarray((len(refits) - 1) * np.var(fields, axis=0).sum(axis=1))


def distinct_waves(covariance: Complex) -> Complex:
    """Rows whose outer products add up to the covariance, but for its diffuse rest."""
    values, vectors = leading_modes(covariance, MODES)
    values = np.maximum(values, 0)
    weaker = len(covariance) - 1 - np.arange(len(values))
    rest = (covariance.trace().real - np.cumsum(values)) / np.maximum(weaker, 1)
    distinct = (values > DISTINCT * rest) & (values > 1e-9 * values[0]) & (weaker > 0)
    count = np.flatnonzero(distinct).max(initial=0) + 1
    return np.asarray((vectors[:, :count] * np.sqrt(values[:count])).T)
