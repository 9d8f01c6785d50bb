"""From a sweep of the signal and one of the interference, to the beam of best SINR."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...data import Log
from ...data.log.reader import Rows
from ...data.units import to_dbm
from ...estimators import Estimate, beam_power
from ...estimators.array.sinr import distinct_waves, leakage, realisable_sinr_beam
from ..bench.array_model import array_model
from .commanded_beam import commanded
from .fitting import has_signal
from .quality import log_warnings
from .result import Result, known

GROUPS = 6  # of looks, left out in turn; each costs a fit, and more steady the predicted null
LEAST_FLOOR = 1e-9  # of the interference's power, as a fitted floor can be zero
STEERED_LOOKS = (
    "Its looks were steered beams, which hide some errors of the elements, so the null may be "
    'about 10 dB less deep than predicted. Sweep it with kind = "random_phases".'
)


def against_interference(
    result: Result, log: Log, other: Log, fit: Callable[[Log, Rows], Estimate]
) -> Result:
    """The result of the signal's `log`, changed to the beam that best rejects the `other` log."""
    from ...estimators.likelihood.looks import are_steered  # late, as it loads the solvers

    if log.header.is_wide or other.header.is_wide:
        raise ValueError("a beam against interference needs sweeps of one array, set by its phases")
    if other.header.positions.shape != log.header.positions.shape:
        raise ValueError(
            f"{other.path} and {log.path} have different numbers of elements; sweep the signal "
            "and the interference with the same array"
        )
    if not has_signal(other.looks):
        raise ValueError(f"{other.path} holds no good reading of the interference")
    signal, found = result.estimate, fit(other, other.looks)
    assert signal is not None
    if found.chosen == "steady":  # then the diffuse rest is uncertainty, which the refits measure
        waves = distinct_waves(found.covariance)
        unwanted_alone = waves.T @ waves.conj()
    else:
        unwanted_alone = found.covariance
    noise = max(found.noise, LEAST_FLOOR * np.nanmax(other.looks.power))
    states = array_model(log.header).states
    best = realisable_sinr_beam(signal, replace(found, noise=noise), states)
    beams = np.array([best, commanded(log, signal).weights])
    groups = np.arange(len(other.looks)) % GROUPS
    parts = (other.looks[groups != group].view(np.recarray) for group in np.unique(groups))
    refits = [fit(other, rows).covariance for rows in parts if has_signal(rows)]
    wanted = beam_power(signal.covariance, beams)
    leaked = leakage(refits or [found.covariance], beams)
    # Not their sum, as some methods put their own uncertainty into the covariance.
    unwanted = np.maximum(beam_power(unwanted_alone, beams), leaked)
    sinr_db = to_dbm(wanted) - to_dbm(unwanted + noise)
    warnings = [*log_warnings(other, other.looks.status, as_run=False), *found.warnings]
    warnings += [STEERED_LOOKS] if are_steered(other.looks.weights) else []
    designed = replace(signal, beam=best / np.linalg.norm(best), loss_bound_db=None)
    designed = replace(designed, beam_is_eigenvector=False, beam_is_on_steps=True)
    return replace(
        result,
        estimate=designed,
        commanded=commanded(log, designed),
        power_dbm=known(to_dbm(wanted[0] + signal.noise)),
        signal_dbm=known(to_dbm(wanted[0])),
        interference_dbm=known(to_dbm(unwanted[0])),
        sinr_db=known(sinr_db[0]),
        strongest_beam_sinr_db=known(sinr_db[1]),
        step_loss_db=None,
        advice="",
        warnings=(*result.warnings, *(f"In the interference's sweep: {text}" for text in warnings)),
    )
