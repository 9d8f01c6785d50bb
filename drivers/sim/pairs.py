"""What a pair of beams truly loses, where each end is free, keeps to a list, or is held."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...estimators.array.beams import strongest_beam
from ...estimators.geometry import Complex, beam_power
from ..protocols import Setting
from .ideal import SimArray, shortfall_db

STARTS, ROUNDS = 4, 4  # of the climb over both ends; each start is one of the far end's modes


def true_loss_db(
    channel: Complex,
    arrays: Sequence[SimArray],
    settings: Sequence[Setting],
    choices: Sequence[Sequence[Setting]],
) -> float:
    """Against the best that the arrays can make at full gain, or among their `choices`, if any."""
    made = [array.made(setting) for array, setting in zip(arrays, settings, strict=True)]
    lists = [
        np.array([*map(array.made, each)]) for array, each in zip(arrays, choices, strict=True)
    ]
    if len(arrays) == 1:
        made, lists = [*made, np.ones(1, complex)], [*lists, np.ones((1, 1), complex)]
    states = [array.true_states() for array in arrays]

    def seen(end: int, other: Complex) -> Complex:
        """An end's covariance, while the other has this beam."""
        fields = np.tensordot(channel, other.conj(), (2 - end, 0))
        return np.asarray(fields.T @ fields.conj())

    def best(end: int, other: Complex) -> Complex:
        covariance = seen(end, other)
        if len(lists[end]):
            return np.asarray(lists[end][beam_power(covariance, lists[end]).argmax()])
        return strongest_beam(covariance, states[end], arrays[end].settings.active)

    def climbed(end: int, other: Complex) -> float:
        for _ in range(0 if len(lists[1 - end]) else ROUNDS):
            other = best(1 - end, best(end, other))
        return float(beam_power(seen(end, other), best(end, other)))

    if listed := [end for end in (1, 0) if len(lists[end])]:
        most = max(map(partial(climbed, 1 - listed[0]), lists[listed[0]]))
    else:
        modes = np.linalg.svd(channel.reshape(-1, channel.shape[2]), full_matrices=False)[2]
        most = max(map(partial(climbed, 0), [made[1], *modes[:STARTS]]))
    power = float(beam_power(seen(0, made[1]), made[0]))
    return shortfall_db(power, most)
