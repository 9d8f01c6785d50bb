"""Another name for `baselines`, which released programs import."""

from .baselines import Bisection, DftSweep, OneAtATime

__all__ = ["Bisection", "DftSweep", "OneAtATime"]
