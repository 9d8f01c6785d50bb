"""The maximum-likelihood methods, from a problem to an estimate."""

from .angular import PER_BEAMWIDTH, angular_fit
from .directions import candidate_directions
from .exact import exact_fit, measured_beam
from .geometry import Complex
from .mixture import mixture_fit
from .problem import Problem
from .readings import Fit, Readings, objective
from .result import Estimate, Path, top_beam


def exact_ml(problem: Problem) -> Estimate:
    fit = exact_fit(Readings.of(problem), problem.start)
    return _estimate("exact_ml", problem, fit, measured_beam(fit.covariance, problem.weights))


def approx_ml(problem: Problem) -> Estimate:
    readings = Readings.of(problem)
    fit, _ = mixture_fit(readings, readings.weights)
    return _estimate("approx_ml", problem, fit, top_beam(fit.covariance))


def angular_ml(problem: Problem) -> Estimate:
    grid = candidate_directions(problem, PER_BEAMWIDTH)
    spectrum = angular_fit(Readings.of(problem), problem, grid)
    fit = spectrum.fit
    return _estimate("angular_ml", problem, fit, top_beam(fit.covariance), spectrum.paths())


def auto(problem: Problem) -> Estimate:
    from dataclasses import replace

    result = angular_ml(problem) if problem.has_geometry else exact_ml(problem)
    return replace(result, chosen=result.method)


def _estimate(
    method: str, problem: Problem, fit: Fit, beam: Complex, paths: tuple[Path, ...] = ()
) -> Estimate:
    value = objective(problem, fit)
    return Estimate(
        fit.covariance, beam, method, fit.noise, fit.converged, objective=value, paths=paths
    )
