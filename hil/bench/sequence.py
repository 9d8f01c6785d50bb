"""From a bench file's `[sequence]` table to the sequence itself."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ... import sequences
from ...estimators import MeasuredResponse
from ...estimators.geometry import Complex, Real
from . import tables
from .file import Bench


def build_sequence(
    bench: Bench,
    noise: float | None,
    gains: Complex | None,
    beams: tuple[Complex, Real] | None,
    response: Complex | MeasuredResponse | None = None,
) -> sequences.Sequence:
    """A fresh sequence. `beams` holds the weights and directions of the table that it names.

    Fixed sequences steer with the calibration's `gains`; searches model its whole `response`.
    """
    wanted = bench.sequence
    xy, seed = bench.positions, wanted.seed
    match wanted:
        case tables.RandomPhases():
            return sequences.random_phases(len(xy), seed=seed)
        case tables.BeamList():
            assert beams is not None
            return sequences.beam_list(*beams)
    view = wanted.field_of_view
    searcher: Callable[..., sequences.Sequence]
    match wanted:
        case tables.RandomDirections():
            return sequences.random_directions(xy, seed=seed, field_of_view=view, gains=gains)
        case tables.Raster():
            return sequences.raster(xy, step_deg=wanted.step_deg, field_of_view=view, gains=gains)
        case tables.Adaptive():
            codebook = beams and np.array([bench.array.realise(u).weights for u in beams[0]])
            searcher = partial(
                sequences.AdaptiveSearch,
                codebook=codebook,
                target_loss_db=wanted.target_loss_db,
            )
        case tables.Track():
            searcher = partial(sequences.Tracker, probe_share=wanted.probe_share)
    return searcher(
        xy,
        noise=noise,
        diversity=bench.estimator.diversity,
        seed=seed,
        phase_steps=bench.array.phase_steps,
        active=bench.array.active,
        response=gains if response is None else response,
        field_of_view=view,
    )
