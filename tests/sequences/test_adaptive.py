import numpy as np
import pytest

from beambench.drivers.sim.channels import element_errors, nyc, single_path
from beambench.estimators import beam_power, grid_positions, loss_db, plane_wave, steer
from beambench.sequences import AdaptiveSearch
from tests.rates import seed_from, usually
from tests.scenes import POSITIONS, draw_covariance, faded_power

ACTIVE = np.arange(16) % 5 > 0


def told(rng, positions=POSITIONS, **options):
    """A search that knows the floor, and that the readings fade."""
    return AdaptiveSearch(positions, noise=0.1, diversity=4, seed=seed_from(rng), **options)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def source(positions=POSITIONS, gains=1):
    wave = plane_wave(positions, 25, -10) * gains
    return np.outer(wave, wave.conj())


def run(search, covariance, looks, rng, scale=1.0):
    rows = []
    while len(rows) < looks and not search.done:
        weights = search.ask()
        rows.append((weights, scale * faded_power(rng, covariance, weights)))
        search.tell(*rows[-1])
    return rows


def searched(rng, channel, looks, phase_deg=0):
    """The loss and its bound, after so many looks at a new channel."""
    covariance = draw_covariance(rng, channel, phase_deg=phase_deg)
    search = told(rng, phase_steps=64)
    run(search, covariance, looks, rng)
    found = search.estimate()
    return loss_db(covariance, found.beam), found.loss_bound_db


@usually(0.8, broken=0.55)
def test_ten_looks_find_a_single_path(rng):
    loss, bound = searched(rng, single_path, 10)
    assert loss < 0.3
    assert bound < 1.5


@usually(0.45, broken=0.2)  # the median loss is 0.13 dB, and the median bound 1.15 dB
def test_fourteen_looks_find_the_beam_among_several_paths(rng):
    loss, bound = searched(rng, nyc, 14)
    assert loss < 0.3
    assert bound < 1.5


@pytest.mark.parametrize(("channel", "looks"), [(single_path, 10), (nyc, 14)])
@usually(0.95, broken=0.8)
def test_the_loss_is_within_its_bound(rng, channel, looks):
    loss, bound = searched(rng, channel, looks)
    assert loss <= bound


@usually(0.7, broken=0.4)
def test_a_few_fading_looks_do_not_make_it_sure_of_a_raw_array(rng):
    loss, bound = searched(rng, single_path, 10, phase_deg=1e4)
    assert loss <= bound  # the particles' own holds for 0.15 of them, and with the modes for 0.3


@pytest.mark.parametrize("scale", [1e-15, 1e9])
@usually()
def test_it_needs_no_knowledge_of_the_level(rng, scale):
    search = AdaptiveSearch(POSITIONS, seed=seed_from(rng))
    run(search, source(), 20, rng, scale)
    found = search.estimate()
    assert loss_db(source(), found.beam) < 0.5
    assert 0.5 < found.paths[0].power / scale < 2


def test_it_asks_only_for_what_the_array_can_make(rng):
    search = told(rng, phase_steps=4, active=ACTIVE)
    looks = np.array([weights for weights, _ in run(search, source(), 20, rng)])
    assert (4 * looks) ** 4 == pytest.approx(np.tile(ACTIVE, (20, 1)).astype(float))
    assert not search.estimate().beam[~ACTIVE].any()


@usually()
def test_two_bits_and_muted_elements_are_enough(rng):
    search = told(rng, phase_steps=4, active=ACTIVE)
    run(search, source(), 20, rng)
    assert loss_db(source(gains=ACTIVE), search.estimate().beam) < 0.5


@pytest.mark.parametrize(
    "positions", [grid_positions(1, 8), grid_positions(6, 6), np.zeros((1, 2))]
)
@usually()
def test_other_geometries(rng, positions):
    search = told(rng, positions)
    run(search, source(positions), 20, rng)
    assert loss_db(source(positions), search.estimate().beam) < 0.5


@usually()
def test_a_calibration_is_used(rng):
    gains = np.exp(2j * np.pi * rng.random(16))
    search = told(rng, response=gains)
    run(search, source(gains=gains), 16, rng)
    assert search.estimate().paths[0].azimuth_deg == pytest.approx(25, abs=5)


def search_a_codebook(rng):
    """The search, and the row of the codebook that each of its looks was."""
    sines = np.degrees(np.arcsin([-0.75, -0.25, 0.25, 0.75]))
    codebook = steer(POSITIONS, *np.meshgrid(sines, sines / 2)).reshape(16, 16)
    search = AdaptiveSearch(POSITIONS, codebook=codebook, seed=seed_from(rng))
    looks = [look for look, _ in run(search, source(), 24, rng)]
    return search, [(codebook == look).all(axis=1).nonzero()[0][0] for look in looks]


def test_it_keeps_to_a_codebook_and_goes_through_it_before_repeating(rng):
    _, rows = search_a_codebook(rng)
    assert sorted(rows[:16]) == list(range(16))


@usually()
def test_a_codebooks_looks_find_a_beam_between_them(rng):
    search, _ = search_a_codebook(rng)
    assert loss_db(source(), search.estimate().beam) < 1


@usually()
def test_it_gets_past_looks_that_always_fail(rng):
    search = told(rng)
    search.tell(search.ask(), np.nan)
    with pytest.raises(ValueError, match="no reading"):
        search.estimate()
    for _ in range(40):
        weights = search.ask()
        power = faded_power(rng, source(), weights)
        search.tell(weights, power if power > 0.3 else np.nan)
    assert loss_db(source(), search.estimate().beam) < 1


@usually()
def test_readings_of_zero_or_less_count_as_too_weak(rng):
    search = AdaptiveSearch(POSITIONS, seed=seed_from(rng))
    search.tell(np.zeros(16), 0.0)
    for _ in range(24):
        weights = search.ask()
        search.tell(weights, 1e-9 * (beam_power(source(), weights) + rng.normal(0, 0.1)))
    assert loss_db(source(), search.estimate().beam) < 0.5


@pytest.mark.parametrize("floor", [0.0, 1e-9])
@usually()
def test_without_a_signal_it_says_so(rng, floor):
    search = AdaptiveSearch(POSITIONS, noise=floor, diversity=4, seed=seed_from(rng))
    for _ in range(20):
        search.tell(search.ask(), floor * rng.gamma(4, 1 / 4))
    found = search.estimate()
    assert "No signal" in " ".join(found.warnings)
    assert np.trace(found.covariance).real <= 2 * floor
    assert type(found.loss_bound_db) is float


def test_replaying_the_rows_resumes_a_run_exactly(rng):
    whole, resumed = (told(np.random.default_rng(1)) for _ in range(2))
    for row in run(whole, source(), 6, rng):
        resumed.tell(*row)
        resumed.estimate()
    assert resumed.ask() == pytest.approx(whole.ask())


@usually(0.9, broken=0.5)
def test_it_is_done_when_the_bound_is_within_the_target(rng):
    search = told(rng, target_loss_db=1.0)
    assert 4 < len(run(search, source(), 30, rng)) < 30
    found = search.estimate()
    assert loss_db(source(), found.beam) < found.loss_bound_db <= 1


@pytest.mark.parametrize("phase_error_deg", [40, 1000])
@usually()
def test_with_a_wrong_array_model_it_goes_on_until_the_beam_is_good(rng, phase_error_deg):
    covariance = source(gains=element_errors(rng, 16, 0, phase_error_deg))
    search, looks = AdaptiveSearch(POSITIONS, target_loss_db=0.5, seed=seed_from(rng)), 0
    while not search.done and looks < 120:
        weights, looks = search.ask(), looks + 1
        search.tell(weights, (beam_power(covariance, weights) + 0.01) * rng.lognormal(0, 0.05))
    found = search.estimate()
    assert search.done
    assert loss_db(covariance, found.beam) < 0.7
    assert 16 < looks < 44  # 16 phases cannot be known from fewer


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("noise", -1),
        ("diversity", 0),
        ("scatter_db", -0.1),
        ("phase_steps", 2.5),
        ("active", np.zeros(16, bool)),
        ("codebook", np.ones((3, 5))),
        ("codebook", np.empty((0, 16))),
        ("response", np.zeros(16)),
        ("target_loss_db", np.nan),
    ],
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(ValueError, match=option):
        AdaptiveSearch(POSITIONS, **{option: value})


@pytest.mark.parametrize(
    ("weights", "power"), [(np.ones(3), 1), (np.full(16, np.nan), 1), (np.ones(16), np.inf)]
)
def test_a_bad_reading_is_refused_and_changes_nothing(rng, weights, power):
    search = told(rng)
    asked = search.ask()
    with pytest.raises(ValueError, match=r"weights|power"):
        search.tell(weights, power)
    assert search.ask() == pytest.approx(asked)
