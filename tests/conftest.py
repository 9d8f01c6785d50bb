import os

# Two test processes share two cores; set before NumPy loads, and inherited by subprocesses.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("seeded")

DEFAULT_RNG = np.random.default_rng


def shifted_rng(shift):
    """A `default_rng` that gives each seed another stream. Equal seeds still give equal streams."""

    def default_rng(seed=None):
        rng = DEFAULT_RNG(seed)
        is_seed = seed is not None and rng is not seed
        return DEFAULT_RNG([shift, *rng.integers(2**32, size=4)]) if is_seed else rng

    return default_rng


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds",
        type=int,
        default=0,
        metavar="N",
        help="give every seed other random numbers, in the tests and in the product",
    )


def pytest_configure(config):
    """Before collection, because some test files draw their scenes when they are imported."""
    if shift := config.getoption("--shift-seeds"):
        np.random.default_rng = shifted_rng(shift)


@pytest.fixture
def true_seeds(monkeypatch):
    """For a test that must draw the same numbers as a released file, or as another process."""
    monkeypatch.setattr(np.random, "default_rng", DEFAULT_RNG)
