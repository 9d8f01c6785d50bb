import numpy as np
import pytest

from beambench.estimators.scatter import ScatterTest


def judged(shape, looks):
    rng = np.random.default_rng(0)
    return [ScatterTest.of(np.eye(looks), rng.gamma(shape, 1e-9, (looks, 4))) for _ in range(100)]


@pytest.mark.parametrize(("shape", "steady"), [(1, False), (4, False), (2000, True)])
def test_single_readings_tell_steady_from_fading(shape, steady):
    found = judged(shape, 3)
    assert np.mean([bool(each.steady) == steady for each in found]) >= 0.94
    if steady:  # a mean of four readings
        scatter_db = np.median([each.scatter_db for each in found if each.steady])
        assert scatter_db == pytest.approx(4.34 / np.sqrt(4 * shape), rel=0.3)


@pytest.mark.parametrize(("shape", "diversity"), [(1, 4), (6, None), (2000, None)])
def test_only_single_fades_give_the_diversity(shape, diversity):
    assert np.mean([each.diversity == diversity for each in judged(shape, 12)]) >= 0.95


def test_too_few_repeats_give_no_diversity():
    assert {each.diversity for each in judged(1, 2)} == {None}


@pytest.mark.parametrize(("shape", "steady"), [(1, False), (2000, True)])
def test_without_repeats_the_strongest_looks_scatter_about_a_fit(shape, steady):
    rng, expected = np.random.default_rng(0), np.geomspace(1e-3, 1, 40)
    side_lobes = np.where(expected < 0.05, rng.lognormal(0, 1, (100, 40)), 1)
    power = rng.gamma(shape, expected * side_lobes / shape)
    assert np.mean([ScatterTest.about(each, expected).steady is steady for each in power]) >= 0.9
