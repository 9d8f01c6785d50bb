"""The best beam among those of the user's own codebook."""

from dataclasses import replace

import numpy as np

from ...data import Log, Status
from ...data.log.scenes import beam_keys
from ...data.units import to_dbm
from ...estimators import beam_power
from .result import Result, known


def with_best_of(log: Log, result: Result) -> Result:
    """Add the codebook's best beam to the result of a log that has a codebook.

    That is the beam that read strongest, as a reading of the real beam is surer than a model of it.
    A beam that was not read wins if it is the best by the estimate and is predicted to be stronger.
    """
    if (found := result.estimate) is None or (codebook := log.codebook) is None:
        return result
    looks, size = log.looks[: result.looks].view(np.recarray), len(codebook.names)
    rows = np.array([codebook.rows.get(key, size) for key in beam_keys(looks.weights)])
    good = looks.status == Status.GOOD
    counts = np.bincount(rows[good], minlength=size + 1)[:size]
    power = np.bincount(rows[good], looks.power[good], size + 1)[:size] / np.maximum(counts, 1)
    predicted = beam_power(found.covariance, codebook.weights) + found.noise
    favourite = predicted.argmax()
    if favourite not in rows[good | (looks.status == Status.BELOW_FLOOR)]:
        power[favourite] = predicted[favourite]
    best = power.argmax()
    name = number_or_name(codebook.names[best])
    return replace(result, codebook_beam=name, codebook_dbm=known(to_dbm(power[best])))


def number_or_name(name: str) -> int | str:
    """A whole number as a number, so that a script can index by it."""
    is_number = name.removeprefix("-").isdecimal() and str(int(name)) == name
    return int(name) if is_number else str(name)
