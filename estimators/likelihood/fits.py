"""The maximum-likelihood methods, from a problem to an estimate."""

import numpy as np

from ..geometry import Complex, beam_power
from ..problem import Problem
from ..result import Estimate, top_beam
from .angular import AngularSolver
from .exact import exact_fit
from .looks import measured_beam
from .low_rank import static_beam
from .mixture import mixture_fit
from .outliers import without_outliers
from .readings import Fit, Readings


def exact_ml(problem: Problem) -> Estimate:
    """The likeliest of all covariances."""
    readings = Readings.of(problem)
    fit = exact_fit(readings, problem.start)
    beam = measured_beam(fit.covariance, readings.weights)
    static = static_beam(readings, fit, beam)
    return as_estimate("exact_ml", problem, fit, beam if static is None else static)


def approx_ml(problem: Problem) -> Estimate:
    """The likeliest covariance that is a mixture of the looks themselves."""
    readings = Readings.of(problem)
    return as_estimate("approx_ml", problem, mixture_fit(readings, readings.weights)[0])


def angular_ml(problem: Problem) -> Estimate:
    """The likeliest covariance that is a mixture of paths."""
    fit = without_outliers(Readings.of(problem), AngularSolver(problem))
    return as_estimate("angular_ml", problem, fit)


def as_estimate(method: str, problem: Problem, fit: Fit, beam: Complex | None = None) -> Estimate:
    """A fit as a result, with the covariance's own beam unless another is given."""
    return Estimate(
        fit.covariance,
        top_beam(fit.covariance) if beam is None else beam,
        method,
        fit.noise,
        fit.converged,
        objective=_objective(problem, fit),
        paths=fit.paths,
        beam_is_eigenvector=beam is None,
    )


def _objective(problem: Problem, fit: Fit) -> float:
    """The paper's J."""
    mean = np.maximum(beam_power(fit.covariance, problem.weights) + fit.noise, 1e-30)
    penalty = problem.mu and problem.mu * fit.covariance.trace().real
    return float((np.log(mean) + problem.power / mean).sum() + penalty)
