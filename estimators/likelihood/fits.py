"""The maximum-likelihood methods, from a problem to an estimate."""

from ..model.geometry import Complex
from ..model.problem import Problem
from ..model.result import Estimate, top_beam
from .angular import AngularSolver
from .exact import exact_fit
from .looks import measured_beam
from .low_rank import static_beam
from .mixture import mixture_fit
from .readings import Fit, Readings, objective
from .scoring import without_outliers


def exact_ml(problem: Problem) -> Estimate:
    readings = Readings.of(problem)
    fit = exact_fit(readings, problem.start)
    beam = measured_beam(fit.covariance, readings.weights)
    static = static_beam(readings, fit, beam)
    return as_estimate("exact_ml", problem, fit, beam if static is None else static)


def approx_ml(problem: Problem) -> Estimate:
    readings = Readings.of(problem)
    return as_estimate("approx_ml", problem, mixture_fit(readings, readings.weights)[0])


def angular_ml(problem: Problem) -> Estimate:
    found = without_outliers(Readings.of(problem), AngularSolver(problem))
    return as_estimate("angular_ml", problem, found.fit)


def as_estimate(method: str, problem: Problem, fit: Fit, beam: Complex | None = None) -> Estimate:
    return Estimate(
        fit.covariance,
        top_beam(fit.covariance) if beam is None else beam,
        method,
        fit.noise,
        fit.converged,
        objective=objective(problem, fit),
        paths=fit.paths,
        beam_is_eigenvector=beam is None,
    )
