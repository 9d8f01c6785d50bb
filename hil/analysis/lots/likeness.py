"""How far each unit's whole pattern, or whole beam, lies from the lot's."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ....estimators.geometry import Complex, Real, plane_wave, squares
from ...wording import gigahertz
from ..curves import GAIN, PHASE, CurveSet
from .outliers import LotFigure, median_of
from .units import COMPARED_FREQUENCIES, FIGURES, Unit

Columns = Iterator[tuple[str, LotFigure]]


def pattern_errors(units: Sequence[Unit], has_golden: bool) -> Columns:
    """The differences of the field strengths, once each pattern has been scaled to the lot's."""
    first = units[0]
    own = first.curves.nearest(first.frequency_hz) or 0
    hertz = first.curves.frequencies_hz[at := first.curves.spread(COMPARED_FREQUENCIES, own)]
    places = min((unit.curves.places for unit in units), key=len)  # the finer are interpolated
    fields = np.array([_fields(unit.curves, places, first.curves.beams, hertz) for unit in units])
    fields /= np.fmax.reduce(fields, axis=(1, 2), keepdims=True)
    references = [median_of(fields, 0), *fields[: int(has_golden)]]

    def errors(reference: Real) -> Real:
        """As a share of the peak; NaN where either pattern lacks a reading."""
        both = np.isfinite(fields + reference)
        ours, theirs = (np.where(both, each, 0) ** 2 for each in (fields, reference))
        scale = np.sqrt(theirs.sum((1, 2), keepdims=True) / ours.sum((1, 2), keepdims=True))
        return np.asarray(scale * fields - reference)

    def rms(reference: Real) -> Real:
        known = np.isfinite(error := errors(reference))
        return np.asarray(100 * np.sqrt(np.nansum(error**2, (1, 2)) / known.sum((1, 2))))

    parts = [f"at {gigahertz(each)}" if len(hertz) > 1 else "" for each in hertz]
    yield _column("shape_percent", parts, rms, references)
    if first.aperture is None:
        return
    positions, excitations = first.aperture
    waves = plane_wave(positions, *places.T)
    phases = np.exp(1j * np.angle(waves @ excitations.T))

    def worst_element(reference: Real) -> Real:
        """One element's fault is faint at each angle, but adds up when traced back to it.

        The readings lack a phase, so that of the intended beam serves. An element then cannot be
        told from its mirror image, and none is named.
        """
        known = np.isfinite(error := errors(reference)[..., at.index(own)])
        traced = np.swapaxes(np.nan_to_num(error) * phases, 1, 2) @ waves.conj()
        traced *= np.exp(-1j * np.angle(excitations)) / known.sum(axis=1)[..., None]
        common = traced.mean(axis=1, keepdims=True)
        sizes = np.abs(np.hstack([common.real, common.imag, traced - common]))
        return np.asarray(100 * len(positions) * sizes.max(axis=2))

    parts = ["in gain", "in phase", *(f"in beam {name} alone" for name in first.curves.beams)]
    yield _column("aperture_percent", parts, worst_element, references)


def _fields(curves: CurveSet, places: Real, beams: Sequence[str], hertz: Real) -> Real:
    """(places, beams, frequencies) co-polar amplitudes; NaN for what this pattern lacks."""
    at = [curves.nearest(each) for each in hertz]
    fields = 10 ** (curves.read("co", [each or 0 for each in at]) / 20)
    fields[..., [each is None for each in at]] = np.nan
    fields = np.append(fields, np.full_like(fields[:, :1], np.nan), axis=1)
    fields = fields[:, [curves.beams.index(name) if name in curves.beams else -1 for name in beams]]
    if np.array_equal(curves.places, places):
        return np.asarray(fields)
    from scipy.interpolate import griddata

    if len(curves.lines) > 1:
        return np.asarray(griddata(curves.places, fields, places))
    axis, held_deg, rows = curves.lines[0]
    along = np.where(np.abs(places[:, 1 - axis] - held_deg) < 0.5, places[:, axis], math.inf)
    return np.asarray(griddata(curves.places[rows, axis], fields[rows], along))


def beam_losses(units: Sequence[Unit], has_golden: bool) -> Columns:
    """What each run's beam would lose where the lot's beam is the best."""
    gain_db, phase_deg = (
        np.array([unit.curves.read(kind, [0]).ravel() for unit in units]) for kind in (GAIN, PHASE)
    )
    beams = np.nan_to_num(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))

    def losses(reference: Complex) -> Real:
        whole = squares(beams).sum(axis=1) * squares(reference).sum()
        return np.asarray(10 * np.log10(whole / squares(beams @ reference.conj()))[:, None])

    common = np.linalg.svd(beams, full_matrices=False).Vh[0]
    yield _column("beam_loss_db", [""], losses, [common, *beams[: int(has_golden)]])


def _column(
    key: str, parts: Sequence[str], distance: Callable[[Any], Real], references: Sequence[Any]
) -> tuple[str, LotFigure]:
    """Of the distances from the lot's own reference, and from any golden unit."""
    with np.errstate(invalid="ignore", divide="ignore"):
        from_lot, *from_golden = map(distance, references)
    return key, LotFigure(FIGURES[key], parts, from_lot, bool(from_golden), *from_golden)
