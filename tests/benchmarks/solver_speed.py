"""How much sooner the likelihood solvers finish than plain ones, and how they scale."""

import argparse
import time
import tracemalloc

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from beambench.estimators import estimate, grid_positions, loss_db
from beambench.estimators.likelihood.exact import exact_fit
from beambench.estimators.likelihood.readings import Readings
from beambench.estimators.problem import Problem
from tests.scenes import DIVERSITY, NOISE, POSITIONS, fading_trial

from .common import CHANNELS, mean_and_error, print_table

WITHIN = 0.02  # of the converged objective


def clocked(function, *arguments, **options):
    """(CPU milliseconds, result)"""
    start = time.process_time()
    result = function(*arguments, **options)
    return 1e3 * (time.process_time() - start), result


def plain_algorithm_1(weights, power, steps=30_000):
    """Run until J stops falling. Returns Q, and each accepted step's J and CPU milliseconds."""
    start, conjugate = time.process_time(), weights.conj()

    def objective(covariance):
        mean = ((conjugate @ covariance) * weights).sum(axis=1).real + NOISE
        return (np.log(mean) + power / mean).sum(), mean

    covariance, step = power.mean() * np.eye(weights.shape[1], dtype=complex), 1.0
    value, mean = objective(covariance)
    gradient, history = None, []
    for _ in range(steps):
        if gradient is None:
            gradient = (weights.T * ((mean - power) / mean**2)) @ conjugate
        values, vectors = np.linalg.eigh(covariance - step * gradient)
        trial = (vectors * np.maximum(values, 0)) @ vectors.conj().T
        trial_value, trial_mean = objective(trial)
        if trial_value < value + 0.5 * np.vdot(gradient, trial - covariance).real:
            covariance, value, mean, gradient, step = trial, trial_value, trial_mean, None, 2 * step
            history.append((value, 1e3 * (time.process_time() - start)))
            if len(history) > 200 and history[-200][0] - value < 2e-4:
                break
        else:
            step /= 2
    return covariance, history


def scipy_lbfgs(weights, power, rank=4):
    """L-BFGS-B on a factor, from the leading eigenvectors of Σ y·uuᴴ. Returns as above."""
    start, conjugate, history = time.process_time(), weights.conj(), []

    def objective(point):
        fields = conjugate @ point.view(complex).reshape(-1, rank)
        mean = (fields.real**2 + fields.imag**2).sum(axis=1) + NOISE
        gradient = 2 * weights.T @ (fields * ((mean - power) / mean**2)[:, None])
        value = (np.log(mean) + power / mean).sum()
        history.append((value, 1e3 * (time.process_time() - start)))
        return value, gradient.ravel().view(float)

    values, vectors = np.linalg.eigh((weights.T * power) @ conjugate)
    first = vectors[:, -rank:] * np.sqrt(values[-rank:] / values.sum() * len(values) * power.mean())
    found = minimize(objective, first.ravel().view(float), jac=True, method="L-BFGS-B")
    factor = found.x.view(complex).reshape(-1, rank)
    return factor @ factor.conj().T, history


def time_to(target, history):
    """A solver is charged only until it first reaches the target, as if it knew when to stop."""
    return next((ms for value, ms in history if value <= target), history[-1][1])


def quickest(*arguments, **options):
    """The best of three: a millisecond's work is easily disturbed."""
    return min((clocked(*arguments, **options) for _ in range(3)), key=lambda run: run[0])


def race(rng, channel):
    """For each solver: milliseconds, J above converged Algorithm 1's, and the beam's loss."""
    truth, weights, power = fading_trial(rng, channel, 100)
    runs = {
        "Algorithm 1, NumPy": plain_algorithm_1(weights, power),
        "L-BFGS-B, SciPy": scipy_lbfgs(weights, power),
    }
    best = runs["Algorithm 1, NumPy"][1][-1][0]
    results = {
        name: (
            time_to(best + WITHIN, history),
            min(history)[0] - best,
            loss_db(truth, np.linalg.eigh(covariance)[1][:, -1]),
        )
        for name, (covariance, history) in runs.items()
    }
    history = runs["L-BFGS-B, SciPy"][1]
    results["L-BFGS-B, to its own stop"] = history[-1][1], *results["L-BFGS-B, SciPy"][1:]
    earlier = estimate(weights[:-1], power[:-1], "exact_ml", noise=NOISE)
    for name, start in (("exact_ml", None), ("exact_ml, warm", earlier), ("approx_ml", None)):
        ms, found = quickest(estimate, weights, power, name.split(",")[0], noise=NOISE, start=start)
        results[name] = ms, found.objective - best, loss_db(truth, found.beam)
    # The rivals are not charged for checking their input or for the beam; `estimate` is.
    problem = Problem(weights, power, weights[:0], noise=NOISE)
    ms, _ = quickest(lambda: exact_fit(Readings.of(problem)))
    results["exact_ml, solver alone"] = ms, *results["exact_ml"][1:]
    return results


def race_rows(rng, trials):
    for label, channel in CHANNELS.items():
        races = [race(rng, channel) for _ in range(trials)]
        call, solver = np.array(
            [[each["exact_ml"][0], each["exact_ml, solver alone"][0]] for each in races]
        ).T
        for name in races[0]:
            ms, excess, loss = np.transpose([each[name] for each in races])
            ratios = f"{np.median(ms / call):.1f}", f"{np.median(ms / solver):.1f}"
            reached = f"{np.mean(excess <= WITHIN):.0%}"
            yield label, name, f"{np.median(ms):.2f}", *ratios, reached, mean_and_error(loss)


def scale_rows(rng):
    for side, looks in ((4, 100), (8, 500), (16, 2000), (4, 100_000)):
        positions = grid_positions(side, side)
        truth, weights, power = fading_trial(rng, CHANNELS["NYC"], looks, positions=positions)
        for method in ("algorithm_1", "exact_ml", "approx_ml", "angular_ml", "auto"):
            options = {"noise": NOISE, "diversity": DIVERSITY, "positions": positions}
            tracemalloc.start()  # this slows the smallest problems
            ms, found = clocked(estimate, weights, power, method, **options)
            peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            loss = loss_db(truth, found.beam)
            yield (
                f"{side}×{side}",
                looks,
                method,
                f"{ms:.0f}",
                f"{peak_mb:.0f}",
                found.converged,
                f"{loss:.2f}",
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-scaling", action="store_true")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    _, weights, power = fading_trial(rng, CHANNELS["NYC"], 100)
    for method in ("exact_ml", "auto"):  # loads the compiled kernels
        estimate(weights, power, method, diversity=DIVERSITY, positions=POSITIONS)
    with threadpool_limits(1):
        header = [
            "Channel, L = 100",
            "Solver",
            "Median ms",
            "÷ exact_ml",
            "÷ solver alone",
        ]
        print_table([*header, f"J within {WITHIN}", "Loss, dB"], race_rows(rng, options.trials))
        if not options.no_scaling:
            header = ["Array", "Looks", "Method", "CPU ms", "Peak MB", "Converged", "Loss, dB"]
            print_table(header, scale_rows(rng))


if __name__ == "__main__":
    main()
