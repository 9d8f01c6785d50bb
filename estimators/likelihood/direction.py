"""Whether the readings and the array's model support a direction, whatever method gave the beam."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..array.arrival import (
    beam_coherence,
    chance_of_coherence,
    coherence,
    direction_of,
    find_lobes,
    lies_outside_view,
)
from ..geometry import POWER_DB_PER_NEPER, Complex, Real, beam_power
from ..problem import BenchModel, Problem
from ..result import Estimate
from .plane_wave import PlaneWave, fit_plane_wave
from .readings import Readings

HALF_BEAMWIDTH_DB = 3.0  # derived: a beam that may lose more may be pointing anywhere
# A signal counts as a plane wave if elements with arbitrary phases would look so much like one this
# seldom. Tuned on the `honesty` benchmark: a larger chance gives more directions in scenes with
# several paths, and more false ones on uncalibrated arrays. Known elements need less proof.
CHANCE_UNCALIBRATED, CHANCE_CALIBRATED = 0.01, 0.7
# With this coherence, errors of about 23°, even the smallest array is believed; under the second,
# not even the largest. The `honesty` benchmark counts the false directions and the withheld ones.
SURE_COHERENCE, LEAST_COHERENCE = 0.85, 0.25
# A beam this near to the best speaks for the main path, whatever others there are. Tuned on the
# `honesty` benchmark: with more, the second strongest of several paths is sometimes named.
SURE_DB = 1.0
TILT_DEVIATIONS = 1.8  # derived: 93 % of the tilts that random element errors give a wavefront

NO_PLANE_WAVE = (
    "No direction is given, because the readings do not look like one main plane wave on the array "
    "as it is described. Calibrate the array, and check its spacing and the field of view. Too "
    "few looks, or a scene with several strong paths, can have the same effect."
)
NO_PLANE_WAVE_ON_SURFACE = (
    "No direction is given, because the wave across the cells is not plane. That is usual with "
    "antennas nearby, and the beam does not need one."
)
MIRRORED = (
    "Two phase states cannot tell this direction from its mirror image, azimuth {:+.1f}°, "
    "elevation {:+.1f}°. One beam serves both. To settle it, limit the field of view."
)
OUTSIDE_VIEW = (
    "The readings point to a source outside the field of view, so the best beam inside it is "
    "given, with no bound. Widen the field of view if the source can be there."
)
UNANCHORED = (
    "No direction is given, because the array's response was learnt without any known direction. "
    "Calibrate again with at least one sweep whose direction is known."
)
UNSETTLED = (
    "No direction is given, because the readings fit directions more than half a beamwidth apart. "
    "Take more looks, or calibrate the array."
)


def with_direction(
    found: Estimate,
    model: BenchModel,
    evidence: Readings | PlaneWave | None = None,
    covariance: Complex | None = None,
) -> Estimate:
    """The estimate with its `direction` and `direction_note`, and no `paths` if it has none.

    Args:
        evidence: readings, or one path fitted to them, to say how sure the direction is.
            Readings are fitted only if the estimate has no tight bound.
        covariance: a better one to judge the scene by than the estimate's own.
    """
    covariance = found.covariance if covariance is None else covariance
    if not (model.array.has_geometry and len(found.beam) > 1 and found.covariance.diagonal().any()):
        return replace(found, direction=None, paths=())
    if not model.array.is_anchored:
        return replace(found, direction=None, direction_note=UNANCHORED, paths=())
    lobes = find_lobes(found.beam, model.array, model.field_of_view)
    share = coherence(covariance, lobes.waves[0])
    doubt_db = np.inf if found.loss_bound_db is None else found.loss_bound_db
    if doubt_db < SURE_DB:
        share = max(share, beam_coherence(found.beam, lobes.waves[0]) * 10 ** (-doubt_db / 10))
    if not is_plane_wave(share, found.beam, model):
        is_surface = model.array.states.is_one_bit and doubt_db < SURE_DB
        note = NO_PLANE_WAVE_ON_SURFACE if is_surface else NO_PLANE_WAVE
        return replace(found, direction=None, direction_note=note, paths=())
    if isinstance(evidence, Readings) and doubt_db > HALF_BEAMWIDTH_DB / 2:
        evidence = fit_plane_wave(model, evidence, quick=True)
    if isinstance(evidence, PlaneWave):
        doubt_db = min(doubt_db, evidence.draws.loss_bound_db(lobes.waves[0]))
    if doubt_db > HALF_BEAMWIDTH_DB:
        return replace(found, direction=None, direction_note=UNSETTLED, paths=())
    stray = max(1 - share, 0) / share
    doubt_db += POWER_DB_PER_NEPER * TILT_DEVIATIONS**2 * stray / len(found.beam)
    direction = direction_of(lobes, doubt_db, model.array, model.field_of_view)
    note = _aliases_note(direction.aliases)
    if mirror := _mirror_image(lobes.waves[0], model):
        direction = replace(direction, aliases=(*direction.aliases, mirror))
        note = f"{MIRRORED.format(*mirror)} {note}".strip()
    return replace(found, direction=direction, direction_note=note)


def _mirror_image(wave: Complex, model: BenchModel) -> tuple[float, float] | None:
    """Another direction in view whose wave is this one's conjugate, if the array has one bit."""
    if not model.array.states.is_one_bit or beam_coherence(wave.conj(), wave) > SURE_COHERENCE:
        return None
    lobes = find_lobes(wave.conj(), model.array, model.field_of_view)
    azimuth, elevation = lobes.angles_deg[0].tolist()
    is_alike = beam_coherence(wave.conj(), lobes.waves[0]) > SURE_COHERENCE
    return (azimuth, elevation) if is_alike else None


def evidence_of(weights: Complex, power: Real, below_floor: NDArray[np.bool_]) -> Readings | None:
    """A run's looks as `with_direction` takes them; None if none heard anything."""
    if not (power > 0).any():
        return None
    read = np.isfinite(power)
    return Readings.of(
        Problem(weights[read], power[read] / power[read].max(), weights[below_floor])
    )


def within_field_of_view(found: Estimate, model: BenchModel) -> Estimate:
    """A fit that knows no geometry may point outside the view. It gets the best beam inside."""
    array, view = model.array, model.field_of_view
    if not (array.has_geometry and lies_outside_view(found.beam, array, view)):
        return found
    share = beam_coherence(found.beam, find_lobes(found.beam, array, None).waves[0])
    if not is_plane_wave(share, found.beam, model):  # an uncalibrated array's beam points nowhere
        return found
    waves = array.grid(view).response
    waves = waves / (np.linalg.norm(waves, axis=1, keepdims=True) + 1e-30)
    inside = replace(
        found,
        beam=waves[beam_power(found.covariance, waves).argmax()],
        beam_is_eigenvector=False,
        loss_bound_db=None,
        warnings=(OUTSIDE_VIEW,),
    )
    return replace(inside, direction=None, direction_note="", paths=())


def is_plane_wave(share: float, beam: Complex, model: BenchModel) -> bool:
    """Whether this `coherence` with a plane wave is more than chance."""
    if not LEAST_COHERENCE < share < SURE_COHERENCE:
        return share >= SURE_COHERENCE
    allowed = CHANCE_CALIBRATED if model.array.is_calibrated else CHANCE_UNCALIBRATED
    return chance_of_coherence(share, beam, model.array) < allowed


def _aliases_note(aliases: tuple[tuple[float, float], ...]) -> str:
    if not aliases:
        return ""
    listed = "; ".join(f"azimuth {left:+.1f}°, elevation {up:+.1f}°" for left, up in aliases)
    return (
        f"The readings fit other directions equally well: {listed}. The array cannot tell a "
        "grating lobe, or the opposite edge of its view, from the main lobe, so the direction "
        "nearest boresight is given. To settle it, limit the field of view to where the source "
        "can be, or turn the array towards the source."
    )
