"""The spacing of a bench's elements, and whether it deserves a question."""

import itertools
from typing import NamedTuple

import numpy as np

from ...drivers.arrays.base import wavelength_mm
from ...estimators import FieldOfView
from ...estimators.geometry import Real, direction_sines
from .file import Bench

# These trade missed mistakes against needless questions.
USUAL = (0.2, 1.5)  # wavelengths; outside this, a wrong unit is likelier than a real array
POSSIBLE = (0.05, 5.0)  # outside this, `check` fails unless the field of view excuses it
WIDEST_BAND = 1.5  # a campaign's frequency over its top-level one, or the other way round
LOBE_AMPLITUDE = 0.9  # of the main lobe; a lobe as high as this is taken for a grating lobe
# In direction sines. At 0.51 wavelengths only sources beyond 74° have a twin, and that is let pass.
EDGE_OF_VIEW = 0.05

_GRATING_LOBES = (
    "This array has grating lobes in the field of view, so some directions cannot be told from "
    "others. If you know roughly where the source is, narrow sequence.azimuth_deg and "
    "sequence.elevation_deg."
)


class Spacing(NamedTuple):
    """The distance between neighbouring elements, and any reason to doubt it."""

    wavelengths: float | None  # None for a single element
    text: str  # the distance, in a sentence
    question: str = ""  # what is doubtful, and what to do about it
    impossible: bool = False  # no working array is spaced like this

    @property
    def warnings(self) -> tuple[str, ...]:
        """The distance and the question together, or nothing if there is no question."""
        return (f"{self.text} {self.question}",) if self.question else ()


def spacing_of(bench: Bench, written: Bench | None = None) -> Spacing:
    """The spacing of one run. `written` is the campaign that the run belongs to, if any."""
    steps = _lattice(bench.positions)
    if not len(steps):
        return Spacing(None, "The array has a single element.")
    wavelengths = float(np.hypot(*steps[0]))
    text = (
        f"At {bench.frequency_hz / 1e9:.6g} GHz the elements are {wavelengths:.3g} wavelengths "
        f"({wavelengths * wavelength_mm(bench.frequency_hz):.4g} mm) apart."
    )
    view = getattr(bench.sequence, "field_of_view", FieldOfView((-90, 90)))
    lobes = _has_grating_lobes(bench.positions, steps, view)
    slip = _slip(bench, written or bench, wavelengths)
    question = f"{slip} {_GRATING_LOBES if lobes else ''}".strip()
    impossible = wavelengths < POSSIBLE[0] or (wavelengths > POSSIBLE[1] and lobes)
    return Spacing(wavelengths, text, question, impossible)


def _slip(bench: Bench, written: Bench, wavelengths: float) -> str:
    """The likeliest typing mistake, if the spacing suggests one."""
    key = written.array.geometry_key
    in_mm = key.replace("wavelengths", "mm")
    stretched = getattr(bench.array, key) != getattr(written.array, key)
    ratio = bench.frequency_hz / written.frequency_hz
    if stretched and key != in_mm and not 1 / WIDEST_BAND < ratio < WIDEST_BAND:
        return (
            f"That is because array.{key} holds at the top-level frequency_hz, which is "
            f"{written.frequency_hz / 1e9:.6g} GHz, far from this run's. Correct that frequency, "
            f"or give array.{in_mm}."
        )
    if USUAL[0] <= wavelengths <= USUAL[1]:
        return ""
    fix = (
        f"Check frequency_hz, and that array.{key} is in millimetres."
        if key == in_mm
        else f"If array.{key} is in millimetres, name it array.{in_mm}."
    )
    return f"Most arrays are spaced near half a wavelength, so this may be a mistake. {fix}"


def _lattice(positions: Real) -> Real:
    """The shortest step from the central element to another, and the shortest across that one."""
    centre = positions[np.hypot(*(positions - positions.mean(axis=0)).T).argmin()]
    steps = positions - centre
    steps = steps[np.argsort(lengths := np.hypot(*steps.T))][np.sort(lengths) > 0]
    if not len(steps):
        return np.empty((0, 2))
    sines = np.abs(steps @ [steps[0, 1], -steps[0, 0]]) / np.hypot(*steps.T) / np.hypot(*steps[0])
    return np.vstack([steps[:1], steps[sines > 0.1][:1]])  # 0.1: not along the same line


def _has_grating_lobes(positions: Real, steps: Real, view: FieldOfView) -> bool:
    """Whether two directions in view differ by a vector of the reciprocal lattice."""
    orders = [order for order in itertools.product((-1, 0, 1), repeat=len(steps)) if any(order)]
    shifts = np.array(orders) @ np.linalg.pinv(steps).T
    amplitudes = np.abs(np.exp(2j * np.pi * shifts @ positions.T).mean(axis=1))
    shifts = shifts[amplitudes > LOBE_AMPLITUDE]
    angles = np.meshgrid(np.linspace(*view.azimuth_deg, 61), np.linspace(*view.elevation_deg, 61))
    seen = direction_sines(*angles).reshape(-1, 2)
    lengths = np.hypot(*shifts.T)
    widths = np.ptp(seen @ shifts.T, axis=0) / lengths  # of the view, along each shift
    return bool((lengths < widths - EDGE_OF_VIEW).any())
