"""Checks of what callers pass in."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .geometry import Complex, Real


def checked_array(name: str, value: ArrayLike, kind: type, *shape: int | str) -> NDArray[Any]:
    """`value` as an array of that kind and shape, in which a letter stands for any size."""
    try:
        array = np.asarray(value)
        array = array.astype(kind, order="C", casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of {kind.__name__} values") from None
    fits = array.ndim == len(shape)
    for size, wanted in zip(array.shape, shape, strict=False):
        fits = fits and (size == wanted or isinstance(wanted, str))
    if not fits:
        raise ValueError(
            f"{name} must have shape ({', '.join(map(str, shape))}), not {array.shape}"
        )
    return array


def finite_array(name: str, value: ArrayLike, kind: type, *shape: int | str) -> NDArray[Any]:
    """As `checked_array`, and without NaN or infinity."""
    array = checked_array(name, value, kind, *shape)
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than all()
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def checked_number(name: str, value: float | None, *, zero: bool) -> float | None:
    """A finite number above zero, or with `zero` also zero itself; None stays None."""
    if value is not None and not (math.isfinite(value) and (value > 0 or (zero and value == 0))):
        least = "zero or more" if zero else "above zero"
        raise ValueError(f"{name} must be a linear number, {least}, not {value}")
    return None if value is None else float(value)


def checked_scatter(scatter_db: float | None, diversity: float | None) -> float | None:
    """The scatter of a steady scene, which cannot also have a diversity."""
    if scatter_db is not None and diversity is not None:
        raise ValueError(
            "Give scatter_db for a steady scene or diversity for a fading one, but not both"
        )
    return checked_number("scatter_db", scatter_db, zero=True)


def checked_target(target_loss_db: float | None) -> float | None:
    """The loss within which a search may stop; None stays None."""
    if target_loss_db is not None and not 0 < target_loss_db < np.inf:
        raise ValueError(f"target_loss_db must be above zero, not {target_loss_db}")
    return target_loss_db


def checked_looks(
    weights: ArrayLike, power: ArrayLike, below_floor: ArrayLike | None
) -> tuple[Complex, Real, Complex, Complex]:
    """The looks that gave a reading, their readings, the looks too weak to read, and the rest."""
    looks = finite_array("weights", weights, complex, "L", "N")
    readings = checked_array("power", power, float, len(looks))
    flagged = below_floor is not None and checked_array(
        "below_floor", below_floor, bool, len(looks)
    )
    weak = missing = looks[:0]
    if np.count_nonzero(read := np.isfinite(readings)) < len(readings):
        if np.isinf(readings).any():
            raise ValueError("power holds an infinity: give NaN for a reading that is missing")
        weak, missing = looks[~read & flagged], looks[~(read | flagged)]
        looks, readings = looks[read], readings[read]
    if not len(readings):
        raise ValueError("There is no reading to estimate from: measure at least one look")
    if not np.count_nonzero(looks[:1]) and not looks.any():  # the first look settles it, as a rule
        raise ValueError("Every look with a reading has all its weights zero: unmute the array")
    # Noise about a zeroed sensor is negative half the time; levels in dBm always are.
    if len(readings) >= 8 and readings[0] < 0 and readings.max() < 0:
        raise ValueError("Every power is negative: give linear powers, such as watts, not dBm")
    return looks, readings, weak, missing
