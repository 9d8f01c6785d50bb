"""From a bench file's `[sequence]` table to the sequence itself."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ... import sequences
from ...estimators.array.model import ArrayModel
from ...estimators.geometry import Complex, Real
from . import tables


def logged_sequence(table: Mapping[str, Any]) -> tables.SequenceSettings:
    """The `[sequence]` table that a log holds, in which `readings` is the older name of `looks`."""
    kind, known = tables.SEQUENCES[table["kind"]], {"looks": table.get("readings"), **table}
    return kind.model_validate({key: known[key] for key in known.keys() & kind.model_fields})


def build_sequence(
    wanted: tables.SequenceSettings,
    array: ArrayModel,
    noise: float | None,
    diversity: float | None,
    beams: tuple[Complex, Real] | None = None,
) -> sequences.Sequence:
    """A fresh sequence. `beams` holds the weights and directions of the table that it names."""
    xy, gains, seed = array.places, array.gains, wanted.seed
    match wanted:
        case tables.RandomPhases():
            return sequences.random_phases(len(xy), seed=seed)
        case tables.Own():
            raise ValueError("a sequence of your own can only be given to `run`, in Python")
        case tables.EveryPair() | tables.SectorSweep():
            raise ValueError(f"a {wanted.kind} is made from both ends of the link")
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
            searcher = partial(
                sequences.AdaptiveSearch,
                codebook=beams and beams[0],
                target_loss_db=wanted.target_loss_db,
            )
        case tables.Track():
            searcher = partial(sequences.Tracker, probe_share=wanted.probe_share)
    return searcher(
        xy, noise=noise, diversity=diversity, seed=seed, response=array, field_of_view=view
    )
