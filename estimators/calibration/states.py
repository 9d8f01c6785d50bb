"""What every state of every element really does, from looks with all elements on."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from ..array.states import Indices, Mask
from ..geometry import AMPLITUDE_DB_PER_NEPER, Complex, Real, squares
from .elements import NOTABLE_LEAK, VISIBLE, ElementFit, concluded
from .retrieval import first_guess
from .state_features import Part
from .state_model import StateModel
from .stuck import Stuck, Suspects

# tests/benchmarks/states.py would notice a change to any of these.
SLOPES = np.radians([0, -50, 50, -100, 100])  # to start from: ranges of 160° to 560°
RIGHT_BASIN = 0.12  # of a usual reading: a wrong solution misses looks left out by twice this
EVEN = 0.03  # rms error of the common phase states, under which a leak is believed at once
# A fit without a leak is preferred up to so many times the error: less with a deep attenuator.
NO_WORSE = (0.3, 0.6), (1.1, 1.5)  # the attenuator's lowest amplitude, and that factor
COMMON_STEPS, OWN_STEPS = 20, 12


@dataclass(frozen=True, eq=False)
class StateFit:
    """Tables have a row for each element in use, and a column for each slot of the part."""

    part: Part
    used: Mask  # of all elements
    elements: ElementFit  # its residual is that of looks left out
    table: Complex  # what each slot multiplies an element's response by
    joint: Complex  # (G, P) a further factor for each pair of slots
    error: Complex  # one standard error of `table`: nepers as the real part, and radians
    departure: complex  # of the phase states from the part's, rms, likewise; faults aside
    stuck: list[frozenset[Stuck]]
    compression_db: float  # of the strongest look; 0 unless it stands out of the noise


@np.errstate(over="ignore", invalid="ignore")  # a step that is far too long is just shortened
def fit_states(
    part: Part, used: Mask, steps: Indices, readings: Complex | Real, validate: bool = False
) -> StateFit:
    """Fit (2, L, N) phase and gain steps, best random, to their (L,) powers or values of S21.

    `part` and `steps` have only the elements in use. Readings are NaN where missing. The
    residual is worked out as if each look in turn were left out. That flatters a fit of many
    coefficients, so with `validate` it comes from a fit that really lacks some looks.
    """
    read, with_phase = np.isfinite(readings), np.iscomplexobj(readings)
    slots = np.array([steps[0, read], steps[1, read] + len(part.phase_states)])
    nominal = part.nominal[np.arange(len(part.nominal)), slots].prod(axis=0)
    fields = readings[read] if with_phase else np.sqrt(readings[read].real.clip(0))
    # The power of a random look is exponential, so its median is ln 2 of its mean.
    unit = np.sqrt(np.median(squares(fields)) / np.log(2) / squares(nominal).sum(axis=1).mean())
    if not unit > 0:
        raise ValueError("Most looks read nothing: the meter does not see the array")
    fields, tried = fields / unit, []
    for slope in SLOPES:
        rows = nominal * np.exp(slope * part.features[0][slots[0], 0])
        rows = np.column_stack([rows, np.ones(len(rows))])
        start = np.linalg.lstsq(rows, fields)[0] if with_phase else first_guess(rows, fields**2)
        tried.append(Suspects(StateModel(part, slots, fields, start, slope)))
        tried[-1].settle(COMMON_STEPS)
        tried = sorted(tried, key=lambda each: each.model.left_out)[:2]
        least, rival, *_ = [each.model.left_out for each in tried] + [np.inf]
        if least < RIGHT_BASIN or rival < min(1.05 * least, 2 * RIGHT_BASIN):  # two starts agree
            break
    best = _without_false_leak(tried[0])
    model = best.model
    model.free_the_channels()
    left_out = model.validate(OWN_STEPS) if validate else None
    best.settle(OWN_STEPS)
    return _result(model, best.found, unit, used, left_out or model.left_out)


def _without_false_leak(found: Suspects) -> Suspects:
    """Uneven states have a mean, which only an attenuator can tell from a leak."""
    model, is_phase = found.model, found.model.part.is_phase
    is_even = squares(model.departures()[0, is_phase]).mean() < EVEN**2
    if is_even or np.hypot(*model.stray.values[0, :2]) < NOTABLE_LEAK / 3:
        return found
    other = deepcopy(found)
    other.model.forbid_a_leak()
    other.settle(COMMON_STEPS)
    weakest = np.abs(model.table()[0, ~is_phase]).min()
    tolerated = np.interp(weakest, *NO_WORSE) * model.left_out
    return other if other.model.left_out < tolerated else found


def _result(
    model: StateModel, stuck: list[frozenset[Stuck]], unit: float, used: Mask, left_out: float
) -> StateFit:
    part, is_phase = model.part, model.part.is_phase
    table = np.take_along_axis(model.table(), model.reached, axis=1)
    # A stuck bit shifts the mean phase of its element, which belongs to the gain.
    shift = np.exp(1j * np.angle(np.vecdot(part.nominal[:, is_phase], table[:, is_phase])))
    shift[[not faults for faults in stuck]] = 1
    table[:, is_phase] /= shift[:, None]

    real, imaginary = np.split(model.spread(model.gain)[:, 0], 2, axis=1)
    leak = np.zeros((len(real), 3))
    leak[:, model.stray.used] = model.spread(model.stray)[:, 0]
    spread = np.column_stack([real, leak[:, 0], imaginary, leak[:, 1]]) * unit
    field = np.append(model.gains, complex(*model.stray.values[0, :2])) * unit
    turn = np.append(-field.imag, field.real)  # the common phase, which no power reading shows
    spread -= np.outer(spread @ turn, turn) / (turn @ turn)
    fit = concluded(field, spread.T @ spread, used)
    fit.response[used] *= shift
    outliers = int((~model.kept).reshape(-1, len(model.readings)).any(axis=0).sum())
    fit = replace(fit, residual_db=AMPLITUDE_DB_PER_NEPER * left_out, outliers=outliers)

    errors = model.departures()[fit.live[used]][:, is_phase]
    departure = complex(*(np.sqrt(np.mean(each**2)) for each in (errors.real, errors.imag)))
    bends = model.bends(squares(model.field).max(keepdims=True))[0]
    bent = -model.meter.values[0, : len(bends)] @ bends
    doubt = np.linalg.norm(model.spread(model.meter)[:, 0, : len(bends)] @ bends)
    compression_db = float(AMPLITUDE_DB_PER_NEPER * bent * (abs(bent) > VISIBLE * doubt))
    joint, error = model.joint_table(), _standard_errors(model)
    return StateFit(part, used, fit, table, joint, error, departure, stuck, compression_db)


def _standard_errors(model: StateModel) -> Complex:
    common = model.spread(model.common)[:, 0] @ model.shapes[:, model.common.used].T
    owns, shapes = model.spread(model.own), model.own_shapes[:, model.own.used].T
    spreads = (common + owns[:, n] @ shapes for n in model.elements)
    variance = np.array(
        [[squares(s.real).sum(axis=0), squares(s.imag).sum(axis=0)] for s in spreads]
    )
    # What no shape describes shows as noise in proportion to the power of a look's terms.
    variance += model.noise_law[:, 1].mean() * model.part.is_phase
    return np.take_along_axis([1, 1j] @ np.sqrt(variance), model.reached, axis=1)
