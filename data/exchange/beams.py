"""The beam of each row: from angles, per-element phases or states, or complex weights."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..log.layout import check_limits
from .directions import angle_labels, degrees_of, directions_of
from .layout import Layout
from .sheet import Column, Real, Sheet
from .words import word_phases_deg

Complex = NDArray[np.complex128]
Steer = Callable[[Real, Real], Complex]  # from azimuths and elevations in degrees to (L, N) looks

_OUR_CODEBOOK_COLUMN = "channel_0_phase_state"  # marks a table from `beambench codebook`


class Beams(NamedTuple):
    """A beam for each row of a table."""

    weights: Complex  # (L, N)
    directions_deg: Real  # (L, 2) azimuth and elevation; NaN where not given


def beams_of(sheet: Sheet, layout: Layout, elements: int, steer: Steer) -> Beams:
    """From the angles that the layout names, or else from weights, phases or words."""
    check_limits(elements, len(sheet.lines))
    if layout.is_steered:
        directions = directions_of(sheet, layout)
        return Beams(steer(*directions.T), directions)
    weights = _given_weights(sheet, layout, elements)
    if (count := weights.shape[1]) != elements:
        rows = _likeliest_rows(weights)
        raise sheet.question(
            f"the beams have {count} elements but the array has {elements}; "
            "give its size with --rows and --columns, or in the bench file",
            rows=rows,
            columns=count // rows,
        )
    return Beams(weights.conj() if layout.conjugate else weights, angle_labels(sheet))


def _likeliest_rows(weights: Complex) -> int:
    """A guess at the array's rows: a square, unless the beams' phases suit a linear array."""
    count = weights.shape[1]
    focus = np.abs(np.fft.fft(weights[:1000], 4 * count)).max(axis=1)
    is_line = np.mean(focus > 0.9 * np.abs(weights[:1000]).sum(axis=1)) > 1 / 3
    return side if (side := math.isqrt(count)) ** 2 == count and not is_line else 1


def _given_weights(sheet: Sheet, layout: Layout, elements: int) -> Complex:
    real, imaginary = sheet.family("real"), sheet.family("imaginary")
    if len(real) != len(imaginary):
        raise sheet.error(f"there are {len(real)} real parts but {len(imaginary)} imaginary ones")
    if real and layout.phases is None:
        pairs = np.stack([_matrix(sheet, real), _matrix(sheet, imaginary)], axis=-1)
        return _normalised(sheet, pairs.view(np.complex128)[..., 0])  # keeps the sign of a zero
    if words := sheet.chosen(layout.words, "words"):
        phases = word_phases_deg(sheet, words, layout, elements)
    else:
        phases = _phases_deg(sheet, layout)
    is_ours = any(column.label == _OUR_CODEBOOK_COLUMN for column in sheet.columns)
    if not (layout.conjugate or is_ours):
        sheet.assumed.append(
            "the phases are those that the hardware applied, in element order, and a larger one "
            "advances the signal (--conjugate if it delays it)"
        )
    applied = _amplitudes(sheet, phases.shape[1]) * np.exp(1j * np.radians(phases))
    return np.asarray(applied.conj() / np.sqrt(phases.shape[1]))


def _matrix(sheet: Sheet, columns: list[Column], unit: str = "") -> Real:
    return np.column_stack([sheet.scaled(column, {unit: 1}, unit) for column in columns])


def _normalised(sheet: Sheet, weights: Complex) -> Complex:
    """One factor for all looks, so that a tapered look stays shorter than a full one."""
    largest = np.abs(weights).max()
    if largest < 2 and np.linalg.norm(weights, axis=1).max() < 1.001:
        return weights
    sheet.assumed.append(f"a weight of modulus {largest:.4g}, the largest, is full gain")
    return np.asarray(weights / largest / np.sqrt(weights.shape[1]))


def phase_columns(sheet: Sheet, layout: Layout) -> list[Column]:
    """A column for each element's phase or phase state, if the table has such."""
    if layout.phases is not None:
        return sheet.between(layout.phases, "--phases")
    return sheet.family("phase") or sheet.family("phase state")


def bits_for(states: Real) -> dict[str, int]:
    """A guess at --phase-bits."""
    return {"phase_bits": max(int(np.nanmax(states)).bit_length(), 1)}


def _phases_deg(sheet: Sheet, layout: Layout) -> Real:
    if not (columns := phase_columns(sheet, layout)):
        raise sheet.error("the layout does not say where the beams point; give --azimuth")
    if layout.phase_bits is None:
        if columns == sheet.family("phase state"):
            raise sheet.question(
                "the phases are hardware states; give their size with --phase-bits",
                **bits_for(_matrix(sheet, columns)),
            )
        return degrees_of(sheet, columns, layout.angle_unit)
    states, steps = _matrix(sheet, columns), 2**layout.phase_bits
    for column, values in zip(columns, states.T, strict=True):
        sheet.refuse(column, ~np.isin(values, range(steps)), f"is not a state, 0 to {steps - 1}")
    return np.asarray(states * 360 / steps)


def _amplitudes(sheet: Sheet, elements: int) -> Real:
    """Each element's amplitude, with the largest in the table as 1."""
    amplitudes = np.ones((1, elements))
    for family, sign in (("amplitude", 1), ("gain", 1), ("attenuation", -1)):
        if not (columns := sheet.family(family)):
            continue
        if len(columns) != elements:
            raise sheet.error(f"there are {elements} phases but {len(columns)} {family} columns")
        if all(column.unit == "db" for column in columns):
            levels_db = sign * _matrix(sheet, columns, "db")
            amplitudes = amplitudes * 10 ** ((levels_db - levels_db.max()) / 20)
        elif family == "amplitude" and (linear := _matrix(sheet, columns)).min() >= 0:
            amplitudes = amplitudes * linear
        else:
            raise sheet.error(
                f"{columns[0].label} has no unit; name such columns {family}_0_db and so on, "
                "or amplitude_0 if they are linear"
            )
    return np.asarray(amplitudes / (amplitudes.max() or 1))
