"""Claims that hold for most scenes but not for all, such as a 90 % bound, tested as rates."""

import functools
import inspect
import itertools
import traceback
from math import log
from pathlib import Path

import numpy as np

# The first is so small because there are many such tests, and their rates are known only roughly.
FALSE_ALARM, MISS = 1e-6, 0.1


def usually(rate=0.9, broken=0.25):
    """Runs a test on fresh random numbers, its `rng`, until it is clear how often it holds.

    This is Wald's sequential test. One that holds in `rate` of its trials fails with a chance under
    FALSE_ALARM, one that holds in only `broken` of them passes with a chance under MISS, and one
    that never holds always fails. The closer the two rates, the more trials it takes.
    What must hold for every seed belongs in a plain test.
    """

    def decorate(test):
        @functools.wraps(test)
        def trials(**arguments):
            held = 0
            for count in itertools.count(1):
                try:
                    test(rng=np.random.default_rng(count), **arguments)
                except Exception as error:
                    if not is_unmet_claim(error):
                        raise
                    if log_odds(held, count) < log(FALSE_ALARM):
                        error.add_note(f"It held in {held} of {count} trials, not in {rate:.0%}.")
                        raise
                else:
                    held += 1
                    if log_odds(held, count) > -log(MISS):
                        return

        others = [p for p in inspect.signature(test).parameters.values() if p.name != "rng"]
        trials.__signature__ = inspect.Signature(others)  # so pytest looks for no such fixture
        return trials

    def log_odds(held, count):
        return held * log(rate / broken) + (count - held) * log((1 - rate) / (1 - broken))

    return decorate


def is_unmet_claim(error):
    """The test may also trip over a missing path or bound. An error in the product is no rate."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    where = Path(frame.f_code.co_filename)
    return isinstance(error, AssertionError) or where.name.startswith("test_")


def seed_from(rng):
    """For the product's own random numbers, which must differ between trials too."""
    return int(rng.integers(2**32))
