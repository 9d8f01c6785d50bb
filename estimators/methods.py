"""The one way in to every estimator."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .array.model import ArrayModel, Response
from .geometry import Complex, FieldOfView, Real
from .inputs import (
    checked_array,
    checked_looks,
    checked_number,
    checked_scatter,
)
from .likelihood import paper
from .likelihood.direction import NO_PLANE_WAVE, evidence_of, with_direction, within_field_of_view
from .problem import BenchModel, Problem
from .result import Estimate

Number = TypeVar("Number", float, Real)

# An element this strong, over the strongest, has a phase that is safe to refer the others to.
# Any share well under one keeps rounding from changing the element.
STRONG_ELEMENT = 0.6
METHODS = (
    "auto",
    "exact_ml",
    "approx_ml",
    "angular_ml",
    "bayes",
    "strongest",
    "algorithm_1",
    "algorithm_2",
    "one_path",
)
# These need not use the geometry, so the field of view is applied to their answers.
_FREE = ("bayes", "exact_ml", "approx_ml", "algorithm_1", "algorithm_2")


def estimate(
    weights: ArrayLike,
    power: ArrayLike,
    method: str = "auto",
    *,
    noise: float | None = None,
    diversity: float | None = None,
    positions: ArrayLike | None = None,
    mu: float = 0.0,
    response: Response = None,
    field_of_view: FieldOfView | None = None,
    below_floor: ArrayLike | None = None,
    iterations: int | None = None,
    start: Estimate | None = None,
    scatter_db: float | None = None,
) -> Estimate:
    """Estimate the channel's covariance Q and best beam, given that a look u reads uᴴQu + noise.

    Args:
        weights: (L, N) looks, used as given.
        power: (L,) linear readings, NaN where missing.
        method: one of `METHODS`.
        noise: the floor, in the unit of `power`; fitted if not given.
        diversity: how many independently faded readings each power is the mean of.
        positions: (N, 2) element positions in wavelengths, for the methods that use geometry.
        mu: the weight of the penalty on tr Q.
        response: (N,) calibrated element gains, or a measured response in place of positions.
        field_of_view: where paths can come from.
        below_floor: (L,) true for each NaN reading known to be under the meter's range.
        iterations: steps of `algorithm_1` and `algorithm_2`; 100 if not given.
        start: an estimate from nearly the same looks, to save time.
        scatter_db: tells `auto` that the scene is steady, and that looks repeat to this, rms.
    """
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}: choose from {', '.join(METHODS)}")
    if iterations is not None and iterations < 1:
        raise ValueError(f"iterations must be at least 1, not {iterations}")
    looks, readings, weak, missing = checked_looks(weights, power, below_floor)
    elements = looks.shape[1]
    noise = checked_number("noise", noise, zero=True)
    checked_number("mu", mu, zero=True)
    array = ArrayModel.of(positions, response, elements=elements)
    if start is not None:
        checked_array("start's covariance", start.covariance, complex, elements, elements)

    length = math.sqrt(np.vecdot(looks, looks).real.max())
    level = float(np.abs(readings).sum()) / len(readings)
    unit = level or noise or 1.0
    covariance_unit = unit / length**2
    problem = Problem(
        looks * (1 / length),
        _without_last_bits(readings / unit),
        weak / length,
        _without_last_bits(mu * covariance_unit),
        iterations or Problem.iterations,
        None if start is None else start.covariance / covariance_unit,
        missing / length,
        checked_scatter(scatter_db, diversity),
        None if scatter_db is None and diversity is None else diversity is None,
        array=array,
        field_of_view=field_of_view,
        noise=None if noise is None else _without_last_bits(noise / unit),
        diversity=checked_number("diversity", diversity, zero=False),
    )
    result = _solve(method, problem)
    if field_of_view is not None and method in _FREE:
        result = within_field_of_view(result, problem)
    if not level:  # such readings have no scale of their own
        covariance_unit, noise = 0.0, noise or 0.0
    covariance = np.conjugate(result.covariance.T, order="C")
    covariance += result.covariance  # in place, as it may be large
    covariance *= covariance_unit / 2
    shift = len(readings) * math.log(unit)
    return replace(
        result,
        covariance=covariance,
        beam=result.beam if result.leak or result.beam_is_on_steps else _phase_fixed(result.beam),
        leak=result.leak * unit,
        cross_term=None if result.cross_term is None else result.cross_term * unit / length,
        method=method,
        noise=result.noise * unit if noise is None else noise,
        objective=None if result.objective is None else result.objective + shift,
        objective_trace=None if result.objective_trace is None else result.objective_trace + shift,
        paths=tuple(replace(path, power=path.power * covariance_unit) for path in result.paths),
    )


def estimate_with_direction(
    weights: Complex,
    power: Real,
    below_floor: NDArray[np.bool_],
    method: str,
    bench: BenchModel,
    **options: Any,
) -> Estimate:
    """As `estimate`, where only `auto` and `one_path` take the time to find a direction."""
    known: dict[str, Any] = bench.as_arguments() | options | {"below_floor": below_floor}
    found = estimate(weights, power, method, **known)
    if method in ("auto", "one_path"):
        return found
    evidence = evidence_of(weights, power, below_floor)
    pointed = with_direction(found, bench, evidence)
    if method == "strongest" or (pointed.direction_note == NO_PLANE_WAVE and not found.paths):
        # One look says nothing of the scene, and a free fit to few looks invents stray power.
        scene = estimate(weights, power, "angular_ml", **known)
        return with_direction(found, bench, evidence, scene.covariance)
    return pointed


def _without_last_bits(values: Number) -> Number:
    """Veltkamp splitting drops 19 bits, which depend on the unit and which a solver magnifies."""
    split = values * (2.0**19 + 1)
    return split - (split - values)


def _phase_fixed(beam: Complex) -> Complex:
    """The same beam, with the first of its strong elements at zero phase."""
    sizes = np.abs(beam)
    first = (sizes > STRONG_ELEMENT * sizes[sizes.argmax()]).argmax()
    return np.asarray(beam * (sizes[first] / beam[first]))


def _solve(method: str, problem: Problem) -> Estimate:
    if method == "strongest":
        return paper.strongest(problem)
    if method in ("algorithm_1", "algorithm_2"):
        # The paper takes the floor as known.
        noise = _solve("exact_ml", problem).noise if problem.noise is None else problem.noise
        algorithm = paper.algorithm_1 if method == "algorithm_1" else paper.algorithm_2
        return algorithm(problem, max(noise, 1e-9))
    return _compiled_methods()[method](problem)


@cache
def _compiled_methods() -> dict[str, Callable[[Problem], Estimate]]:
    """These load Numba, which takes a moment."""
    from . import auto
    from .likelihood import fits
    from .models import fading, one_path

    return {
        "auto": auto.auto,
        "bayes": fading.bayes,
        "one_path": one_path.one_path,
        "exact_ml": fits.exact_ml,
        "approx_ml": fits.approx_ml,
        "angular_ml": fits.angular_ml,
    }
