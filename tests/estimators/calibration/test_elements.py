import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beambench.estimators import grid_positions, plane_wave
from beambench.estimators.calibration.elements import fit_elements
from beambench.estimators.calibration.wiring import FAULTS, diagnose
from tests.rates import usually

SIGN, LEFT_RIGHT, TOP_BOTTOM, TRANSPOSED = FAULTS
GRID = np.arange(16).reshape(4, 4)
CROSS = [(0, 0), (20, 0), (0, 20)]


def draw(rng, elements=16, looks=128):
    truth = 10 ** (rng.normal(0, 0.1, elements)) * np.exp(2j * np.pi * rng.random(elements))
    return truth, np.exp(2j * np.pi * rng.random((looks, elements))) / np.sqrt(elements)


def read(rng, truth, weights, noise_db=0.1):
    return abs(weights.conj() @ truth) ** 2 * 10 ** (rng.normal(0, noise_db, len(weights)) / 10)


def errors(found, truth):
    ratio = np.log(found / truth * np.vdot(found, truth))
    ratio -= ratio.mean()
    return np.degrees(ratio.imag), 20 / np.log(10) * ratio.real


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(4, 24), st.integers(-15, 3))
def test_exact_readings_give_the_response_in_any_unit(seed, elements, exponent):
    truth, weights = draw(np.random.default_rng(seed), elements, max(8 * elements, 64))
    power = (abs(weights.conj() @ truth) ** 2 + 0.05) * 10.0**exponent
    found = fit_elements(weights, power).response / 10 ** (exponent / 2)
    assert np.outer(found, found.conj()) == pytest.approx(np.outer(truth, truth.conj()), abs=1e-5)


def test_accuracy_and_error_bars_from_128_readings():
    rng, found, stated = np.random.default_rng(1), [], []
    for _ in range(30):
        truth, weights = draw(rng)
        fit = fit_elements(weights, read(rng, truth, weights))
        found.append(errors(fit.response, truth))
        stated.append((fit.phase_error_deg, fit.gain_error_db))
        assert fit.residual_db == pytest.approx(0.1, abs=0.04)
        assert not fit.dead.any()
        assert fit.leak == 0
    assert np.all(np.std(found, axis=(0, 2)) < (0.5, 0.08))
    assert np.std(np.divide(found, stated), axis=(0, 2)) == pytest.approx([1, 1], abs=0.2)


@usually(0.9, broken=0.6)
def test_dead_stuck_and_muted_elements_differ(rng):
    truth, weights = draw(rng := rng)
    weights[:, 0], truth[3] = 0, 0
    applied = weights.copy()
    applied[:, 7] = 0.25
    fit = fit_elements(weights, read(rng, truth, applied))
    assert np.flatnonzero(fit.dead).tolist() == [3, 7]
    assert np.flatnonzero(~fit.live).tolist() == [0, 3, 7]
    assert fit.leak == pytest.approx(abs(truth[7]) / truth.std(), rel=0.2)
    assert errors(fit.response[fit.live], truth[fit.live])[0].std() < 0.6


@usually(0.8, broken=0.5)
def test_wild_and_missing_readings_are_left_out(rng):
    truth, weights = draw(rng := rng)
    power = read(rng, truth, weights)
    power[:6] = np.nan
    strong = np.flatnonzero(power > np.nanmedian(power))  # near a null, a factor changes little
    power[strong[:3]] *= (100, 0.05, 4)
    fit = fit_elements(weights, power)
    assert fit.outliers == 3
    assert errors(fit.response, truth)[0].std() < 0.6


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda u, y: (u[:60], y[:60]), "at least 89 looks"),
        (lambda u, y: (u[:, :2], y), "3 to 1024 elements"),
        (lambda u, y: (u, np.ones(128)), "does not change"),
    ],
)
def test_what_cannot_be_identified_is_refused(spoil, message):
    truth, weights = draw(rng := np.random.default_rng(4))
    with pytest.raises(ValueError, match=message):
        fit_elements(*spoil(weights, read(rng, truth, weights)))


def diagnosed(places, sign=1, directions=CROSS, positions=None, really=None, dead=()):
    """From responses with 3° errors and an arbitrary phase at each direction."""
    positions = grid_positions() if positions is None else positions
    rng, places = np.random.default_rng(5), np.ravel(places)
    seen = plane_wave(positions[places], *np.transpose(really or directions))
    seen *= draw(rng, len(places))[0] * np.exp(1j * rng.normal(0, 0.05, seen.shape))
    seen *= np.exp(2j * np.pi * rng.random((len(seen), 1)))
    seen[:, list(dead)] = 0
    waves = plane_wave(positions, *np.transpose(directions))
    return diagnose(seen if sign > 0 else seen.conj(), waves, positions)


@pytest.mark.parametrize(
    ("places", "sign", "faults"),
    [
        (GRID, 1, ()),
        (GRID, -1, (SIGN,)),
        (GRID[:, ::-1], 1, (LEFT_RIGHT,)),
        (GRID[::-1], 1, (TOP_BOTTOM,)),
        (GRID.T, 1, (TRANSPOSED,)),
        (GRID.T, -1, (SIGN, TRANSPOSED)),
    ],
)
def test_common_faults_are_named(places, sign, faults):
    found = diagnosed(places, sign)
    assert (found.wiring.faults, found.wiring.sign, found.rivals) == (faults, sign, ())
    assert found.wiring.places.tolist() == places.ravel().tolist()


@given(st.permutations(range(16)), st.sampled_from([1, -1]))
@settings(max_examples=15)
def test_any_order_is_mended_so_that_it_steers(places, sign):
    positions, found = grid_positions(), diagnosed(places, sign, dead=[2]).wiring
    slope = sign * positions[places] - found.sign * positions[found.places]
    assert np.ptp(slope, axis=0).tolist() == [0, 0]


@pytest.mark.parametrize("shape", [(2, 6), (6, 2)])
def test_an_oblong_numbered_by_columns(shape):
    places = np.arange(12).reshape(shape).T
    found = diagnosed(places, positions=grid_positions(*shape))
    assert found.wiring.faults == (TRANSPOSED,)
    assert found.wiring.places.tolist() == places.ravel().tolist()


def test_what_the_directions_cannot_tell_is_said():
    level = diagnosed(GRID[::-1], directions=CROSS[:2])
    assert level.wiring.faults == ()
    assert [rival.faults for rival in level.rivals] == [(TOP_BOTTOM,)]
    half_round = diagnosed(GRID[::-1, ::-1])
    assert (half_round.wiring.faults, half_round.twinned) == ((SIGN,), True)
    lopsided = np.random.default_rng(6).uniform(0, 2, (16, 2))
    alone = diagnosed(GRID, -1, positions=lopsided)
    assert (alone.wiring.faults, alone.twinned) == ((SIGN,), False)


def test_a_source_that_never_moved_fits_nothing():
    assert diagnosed(GRID, really=[(0, 0)] * 3) is None
