import numpy as np
import pytest

from beambench.drivers.sim.channels import element_errors, nyc, single_path
from beambench.estimators import beam_power, grid_positions, loss_db, plane_wave, steer
from beambench.sequences import AdaptiveSearch
from tests.scenes import POSITIONS, draw_covariance, faded_power

KNOWN = {"noise": 0.1, "diversity": 4, "seed": 1}


def source(positions=POSITIONS, gains=1):
    wave = plane_wave(positions, 25, -10) * gains
    return np.outer(wave, wave.conj())


def run(search, covariance, looks, scale=1.0, seed=0):
    rng, rows = np.random.default_rng(seed), []
    while len(rows) < looks and not search.done:
        weights = search.ask()
        rows.append((weights, scale * faded_power(rng, covariance, weights)))
        search.tell(*rows[-1])
    return rows


@pytest.mark.parametrize(("channel", "looks"), [(single_path, 10), (nyc, 14)])
def test_few_looks_find_the_beam_and_bound_its_loss(channel, looks):
    scores = []
    for seed in range(120):  # bounds spread so widely that the median of a few says little
        covariance = draw_covariance(np.random.default_rng(seed), channel)
        search = AdaptiveSearch(POSITIONS, phase_steps=64, **KNOWN)
        run(search, covariance, looks, seed=seed)
        found = search.estimate()
        scores.append((loss_db(covariance, found.beam), found.loss_bound_db))
    loss, bound = np.transpose(scores)
    assert np.median(loss) < 0.3
    assert np.mean(loss <= bound) >= 0.9
    assert np.median(bound) < 1.5


def test_a_few_fading_looks_do_not_make_it_sure_of_a_raw_array():
    held = []
    for seed in range(40):
        covariance = draw_covariance(np.random.default_rng(seed), single_path, phase_deg=1e4)
        search = AdaptiveSearch(POSITIONS, phase_steps=64, **KNOWN)
        run(search, covariance, 10, seed=seed)
        found = search.estimate()
        held.append(loss_db(covariance, found.beam) <= found.loss_bound_db)
    assert np.mean(held) > 0.55  # the particles alone give 0.15, and with the modes 0.3


@pytest.mark.parametrize("scale", [1e-15, 1e9])
def test_it_needs_no_knowledge_of_the_level(scale):
    search = AdaptiveSearch(POSITIONS, seed=1)
    run(search, source(), 20, scale)
    found = search.estimate()
    assert loss_db(source(), found.beam) < 0.5
    assert 0.5 < found.paths[0].power / scale < 2


def test_it_asks_only_for_what_the_array_can_make():
    active = np.arange(16) % 5 > 0
    search = AdaptiveSearch(POSITIONS, phase_steps=4, active=active, **KNOWN)
    looks = np.array([weights for weights, _ in run(search, source(), 20)])
    assert (4 * looks) ** 4 == pytest.approx(np.tile(active, (20, 1)).astype(float))
    beam = search.estimate().beam
    assert not beam[~active].any()
    assert loss_db(source(gains=active), beam) < 0.5


@pytest.mark.parametrize(
    "positions", [grid_positions(1, 8), grid_positions(6, 6), np.zeros((1, 2))]
)
def test_other_geometries(positions):
    search = AdaptiveSearch(positions, **KNOWN)
    run(search, source(positions), 20)
    assert loss_db(source(positions), search.estimate().beam) < 0.5


def test_a_calibration_is_used():
    gains = np.exp(2j * np.pi * np.random.default_rng(2).random(16))
    search = AdaptiveSearch(POSITIONS, response=gains, **KNOWN)
    run(search, source(gains=gains), 16)
    assert search.estimate().paths[0].azimuth_deg == pytest.approx(25, abs=5)


def test_it_keeps_to_a_codebook_and_goes_through_it_before_repeating():
    sines = np.degrees(np.arcsin([-0.75, -0.25, 0.25, 0.75]))
    codebook = steer(POSITIONS, *np.meshgrid(sines, sines / 2)).reshape(16, 16)
    search = AdaptiveSearch(POSITIONS, codebook=codebook, seed=1)
    rows = [(codebook == look).all(axis=1).nonzero()[0][0] for look, _ in run(search, source(), 24)]
    assert sorted(rows[:16]) == list(range(16))
    assert loss_db(source(), search.estimate().beam) < 1


def test_it_gets_past_looks_that_always_fail():
    search, rng = AdaptiveSearch(POSITIONS, **KNOWN), np.random.default_rng(0)
    search.tell(search.ask(), np.nan)
    with pytest.raises(ValueError, match="no reading"):
        search.estimate()
    for _ in range(40):
        weights = search.ask()
        power = faded_power(rng, source(), weights)
        search.tell(weights, power if power > 0.3 else np.nan)
    assert loss_db(source(), search.estimate().beam) < 1


def test_readings_of_zero_or_less_count_as_too_weak():
    search, rng = AdaptiveSearch(POSITIONS, seed=1), np.random.default_rng(0)
    search.tell(np.zeros(16), 0.0)
    for _ in range(24):
        weights = search.ask()
        search.tell(weights, 1e-9 * (beam_power(source(), weights) + rng.normal(0, 0.1)))
    assert loss_db(source(), search.estimate().beam) < 0.5


@pytest.mark.parametrize("floor", [0.0, 1e-9])
def test_without_a_signal_it_says_so(floor):
    search, rng = (
        AdaptiveSearch(POSITIONS, noise=floor, diversity=4, seed=1),
        np.random.default_rng(0),
    )
    for _ in range(20):
        search.tell(search.ask(), floor * rng.gamma(4, 1 / 4))
    found = search.estimate()
    assert "No signal" in found.warnings[0]
    assert np.trace(found.covariance).real <= 2 * floor
    assert type(found.loss_bound_db) is float


def test_replaying_the_rows_resumes_a_run_exactly():
    whole, resumed = (AdaptiveSearch(POSITIONS, **KNOWN) for _ in range(2))
    for row in run(whole, source(), 6):
        resumed.tell(*row)
        resumed.estimate()
    assert resumed.ask() == pytest.approx(whole.ask())


def test_it_is_done_when_the_bound_is_within_the_target():
    search = AdaptiveSearch(POSITIONS, target_loss_db=1.0, **KNOWN)
    assert 4 < len(run(search, source(), 30)) < 30
    found = search.estimate()
    assert loss_db(source(), found.beam) < found.loss_bound_db <= 1


@pytest.mark.parametrize("phase_error_deg", [40, 1000])
def test_with_a_wrong_array_model_it_goes_on_until_the_beam_is_good(phase_error_deg):
    rng = np.random.default_rng(0)
    covariance = source(gains=element_errors(rng, 16, 0, phase_error_deg))
    search, looks = AdaptiveSearch(POSITIONS, target_loss_db=0.5, seed=0), 0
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
def test_a_bad_reading_is_refused_and_changes_nothing(weights, power):
    search = AdaptiveSearch(POSITIONS, **KNOWN)
    asked = search.ask()
    with pytest.raises(ValueError, match=r"weights|power"):
        search.tell(weights, power)
    assert search.ask() == pytest.approx(asked)
