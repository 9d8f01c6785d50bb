"""The tools that keep tests from passing by luck."""

import numpy as np
import pytest

from beambench.estimators import FieldOfView

from .conftest import DEFAULT_RNG, shifted_rng
from .rates import usually


@pytest.mark.parametrize(("chance", "least", "most"), [(0.9, 99, 100), (0.25, 0, 25), (0, 0, 0)])
def test_a_rate_is_told_from_a_broken_one(chance, least, most):
    coin, passes = np.random.default_rng(0), 0

    @usually(0.9, broken=0.25)
    def toss(rng):
        assert coin.random() < chance

    for _ in range(100):
        try:
            toss()
        except AssertionError:
            continue
        passes += 1
    assert least <= passes <= most


def test_an_error_in_the_product_fails_at_once():
    limits = iter([(10, -10), (0, 10), (0, 10), (0, 10), (0, 10)])

    @usually()
    def build(rng):
        FieldOfView(next(limits))

    with pytest.raises(ValueError, match="azimuth_deg"):
        build()


@pytest.mark.parametrize("seed", [0, [1, 2], np.random.SeedSequence(3, spawn_key=(4,))])
def test_each_shift_gives_a_seed_another_stream_that_repeats(seed):
    makers = DEFAULT_RNG, shifted_rng(1), shifted_rng(2), shifted_rng(2)
    *different, repeated = (make(seed).random() for make in makers)
    assert len(set(different)) == 3
    assert repeated == different[-1]
