"""Learning an array's response from its earlier sweeps, and judging what was learnt."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..array.directions import sine_lattice
from ..array.response import LearntResponse
from ..geometry import Complex, Real, direction_angles, direction_sines, squares
from ..inputs import checked_array, finite_array
from ..threads import one_thread
from .array_fit import ArrayFit
from .elements import MAX_ELEMENTS
from .first_gains import first_gains
from .sweeps import SceneReadings

# These are set by judgement, and checked by tests/benchmarks/learning.py.
FEWEST_READINGS = 6  # in a scene: its direction and level use up three, and may be found wrongly
FEWEST_SCENES = 5  # so that one can be left out, and no single room passes for the array
PER_BEAMWIDTH = 16  # directions in the table, whose nearest is then right to 30 dB
MOST_DIRECTIONS, MOST_VALUES = 4096, 2**19  # in the table, so that a log can store it
MOST_LOOK_VALUES = 200_000  # weights whose own errors are kept, for the same reason
UNSEEN_SHARE = 0.15  # of new scenes, taken to lie anywhere: more costs looks for all the others
POOR_SCENE = 5.0  # times the median scene's misfit: the direction found for it may be wrong
LEFT_OUT = 5  # one scene in so many: more make the verdict surer, and less like the final fit's
NEARLY_IDEAL = 0.6  # the power that errors of 40° leave in a beam; with less, it has no main lobe
MIRROR_LIKENESS = 0.9  # looks this like their mirror images cannot tell the array from its own


class Verdict(NamedTuple):
    """The rms error in predicting a sweep that was left out, for the median of such sweeps."""

    scenes: int  # that were left out
    nominal_db: float  # by ideal elements
    learnt_db: float


def learn_response(
    weights: ArrayLike,
    power: ArrayLike,
    *,
    positions: ArrayLike,
    azimuth_deg: ArrayLike | None = None,
    elevation_deg: ArrayLike | None = None,
    below_floor: ArrayLike | None = None,
) -> LearntResponse:
    """Learn how an array really responds, from sweeps of scenes that each have one main path.

    The scenes may differ in level, and need not share their looks. Give the result to `estimate`
    or to a search as `response=`.

    Args:
        weights: (L, N) looks, used as given.
        power: (scenes, L) linear readings, NaN where missing.
        positions: (N, 2) element positions in wavelengths.
        azimuth_deg, elevation_deg: (scenes,) where each source was, NaN where that is not known.
            If only one of the two is given, the other is zero.
        below_floor: (scenes, L) true for each NaN reading known to be under the meter's range.
    """
    sweeps = checked_sweeps(weights, power, positions, azimuth_deg, elevation_deg, below_floor)
    return learnt_from(sweeps)


def checked_sweeps(
    weights: ArrayLike,
    power: ArrayLike,
    positions: ArrayLike,
    azimuth_deg: ArrayLike | None,
    elevation_deg: ArrayLike | None,
    below_floor: ArrayLike | None,
) -> SceneReadings:
    """The arguments of `learn_response`, without the scenes that are too empty to use."""
    looks = finite_array("weights", weights, complex, "L", "N")
    places = finite_array("positions", positions, float, looks.shape[1], 2)
    readings = checked_array("power", power, float, "scenes", len(looks))
    if not (np.ptp(places, axis=0).max(initial=0) > 1e-9 and len(places) <= MAX_ELEMENTS):
        raise ValueError(f"Learning needs 2 to {MAX_ELEMENTS} elements, at different positions")
    if np.isinf(readings).any():
        raise ValueError("power holds an infinity: give NaN for a reading that is missing")
    if (readings < 0).sum() > 0.9 * np.isfinite(readings).sum():
        raise ValueError("The powers are negative: give linear powers, such as watts, not dBm")
    readings = np.where(looks.any(axis=1), readings, np.nan)
    usable = (readings > 0).sum(axis=1) >= FEWEST_READINGS
    if usable.sum() < FEWEST_SCENES:
        raise ValueError(
            f"Learning needs at least {FEWEST_SCENES} scenes with {FEWEST_READINGS} readings or "
            f"more each, and there are {usable.sum()}. Sweep with the source in more directions."
        )
    known = _known_sines(azimuth_deg, elevation_deg, len(readings))[usable]
    kept = readings[usable]
    if below_floor is not None:
        weak = checked_array("below_floor", below_floor, bool, *readings.shape)[usable]
        # All that is known of these is that they lie between zero and the weakest reading.
        kept = np.where(weak & np.isnan(kept), np.nanmin(kept, axis=1, keepdims=True) / 2, kept)
    length = np.linalg.norm(looks, axis=1).max()
    return SceneReadings.of(looks / length, places - places.mean(axis=0), kept, known)


def _known_sines(
    azimuth_deg: ArrayLike | None, elevation_deg: ArrayLike | None, count: int
) -> Real:
    angles = np.full((2, count), np.nan if azimuth_deg is None and elevation_deg is None else 0.0)
    for row, given in enumerate((azimuth_deg, elevation_deg)):
        name = ("azimuth_deg", "elevation_deg")[row]
        if given is not None:
            shape = (count,) if np.ndim(given) else ()
            angles[row] = checked_array(name, given, float, *shape)
        if (np.abs(angles[row]) > 90).any():
            raise ValueError(f"{name} must lie within ±90°, in front of the array")
    return np.where(np.isnan(angles).any(axis=0)[:, None], np.nan, direction_sines(*angles))


@one_thread()
def learnt_from(sweeps: SceneReadings) -> LearntResponse:
    """The response that checked sweeps show."""
    fit, anchored = _fitted(sweeps)
    most = min(MOST_DIRECTIONS, MOST_VALUES // len(sweeps.places))
    sines = sine_lattice(sweeps.places, PER_BEAMWIDTH, most)
    sines = sines[np.lexsort(sines.T)]  # row by row, so that neighbours lie side by side
    spacing = [np.diff(np.unique(axis)).min() if np.ptp(axis) else 0.0 for axis in sines.T]
    used = sweeps.looks.any(axis=0)  # of a muted element, nothing is known
    response = fit.response(sines) * used
    learnt = np.flatnonzero(fit.learnt)[: MOST_LOOK_VALUES // len(sweeps.places)]
    return LearntResponse(
        *direction_angles(sines),
        response / np.sqrt(squares(response).mean()),
        positions=sweeps.places,
        spacing=np.array(spacing),
        prior=_coverage(sweeps, fit.sines[fit.spread < POOR_SCENE], sines),
        error=np.median(fit.stray) + fit.uncertainty(sines),
        scatter=float(fit.noise[1]),
        floor=float(np.median(fit.floor)),
        looks=sweeps.looks[learnt],
        look_errors=(fit.realised - sweeps.looks)[learnt],
        other_look_error=fit.look_error,
        anchored=anchored,
    )


@one_thread()
def left_out_verdict(sweeps: SceneReadings) -> Verdict:
    """Learn from most of the scenes, and predict the rest with that and with ideal elements.

    Both models choose each left-out scene's direction, level and floor for themselves.
    """
    order = np.random.default_rng(0).permutation(len(sweeps))
    left_out, kept = (sweeps[part] for part in np.split(order, [len(sweeps) // LEFT_OUT]))
    fit, _ = _fitted(kept)
    errors = dict(zip((look.tobytes() for look in kept.looks), fit.realised, strict=True))
    realised = np.array([errors.get(look.tobytes(), look) for look in left_out.looks])
    grid = sine_lattice(sweeps.places, 2 * PER_BEAMWIDTH, 4 * MOST_DIRECTIONS)
    return Verdict(
        len(left_out),
        _prediction_error_db(left_out, sweeps.waves(grid), left_out.looks),
        _prediction_error_db(left_out, fit.response(grid), realised),
    )


def _fitted(sweeps: SceneReadings) -> tuple[ArrayFit, bool]:
    """The fit, and whether its directions are the true ones and not all shifted alike."""
    looks, places = sweeps.looks, sweeps.places
    likeness = np.abs(np.sum(looks * looks[:, ::-1], axis=1)).sum() / squares(looks).sum()
    mirrored = np.allclose(places, -places[::-1], atol=1e-3) and likeness > MIRROR_LIKENESS
    gains, anchored = (np.ones(len(places), complex), True) if mirrored else first_gains(sweeps)
    fit = ArrayFit(sweeps, gains, mirrored)
    fit.solve()
    if mirrored and np.isnan(sweeps.known).all():
        anchored = fit.ideal_share > NEARLY_IDEAL
    return fit, anchored


def _coverage(sweeps: SceneReadings, scenes: Real, sines: Real) -> Real:
    """(G,) a prior that is even wherever scenes were, and low elsewhere."""
    from scipy.spatial import KDTree

    extends = np.ptp(sweeps.places, axis=0) > 1e-9
    tree = KDTree(scenes * extends)
    # A direction is covered if its third nearest scene is not much further than is usual.
    usual = np.median(tree.query(tree.data, [min(4, tree.n)])[0])
    reach = 2 * usual + 0.5 / (np.ptp(sweeps.places, axis=0).max() + 0.5)
    covered = np.exp(-((tree.query(sines, [3])[0][:, 0] / reach) ** 4)) + 1e-12
    return np.asarray((1 - UNSEEN_SHARE) * covered / covered.sum() + UNSEEN_SHARE / len(sines))


def _prediction_error_db(sweeps: SceneReadings, responses: Complex, looks: Complex) -> float:
    fields = sweeps.fields(responses[sweeps.locate(responses, looks)], looks)
    power = squares(fields) / (sweeps.by_scene(squares(fields)) / sweeps.counts)[sweeps.scene]
    read_db = 10 * np.log10(np.maximum(sweeps.amplitude**2, 1e-4))
    variances = []
    for floor in np.geomspace(1e-4, 3, 19):
        error = read_db - 10 * np.log10(power + floor)
        mean, square = (sweeps.by_scene(error**order) / sweeps.counts for order in (1, 2))
        variances.append(np.maximum(square - mean**2, 0))
    return float(np.median(np.sqrt(np.min(variances, axis=0))))
