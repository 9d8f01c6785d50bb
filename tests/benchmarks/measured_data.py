"""The estimators on real measurements: UCLA's 60 GHz array and a 16-column reflecting surface."""

import argparse
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from beambench.estimators import beam_power, estimate, plane_wave

from .common import load_ucla, mean_and_error, print_table

UCLA_CASES = (("los", 10), ("multipath", 16), ("multipath", 36))
TUNING = ("20-04-15", "21-02-18", "21-03-30")  # captures kept for choosing priors, and not reported
WEAKEST_WATTS = 10**-12.5  # what template matching takes a missing reading for: −95 dBm


def template_picker(captures):
    """Picks the pencil beam at the single path whose amplitudes correlate best."""
    waves = plane_wave(captures.positions, np.arange(-50, 50.1, 0.2), 0)
    every = np.abs(waves @ captures.random_weights.conj().T)
    pencils = np.abs(waves @ captures.pencil_weights.conj().T).argmax(axis=1)

    def pick(scene, looks):
        watts = np.nan_to_num(captures.random_watts[scene, looks], nan=WEAKEST_WATTS)
        templates = every[:, looks]
        return pencils[(templates @ np.sqrt(watts) / np.linalg.norm(templates, axis=1)).argmax()]

    return pick


def auto_missed(captures, scene, looks):
    power = captures.random_watts[scene, looks]
    if np.isnan(power).all():
        return True
    result = estimate(captures.random_weights[looks], power, positions=captures.positions)
    return captures.missed(scene, captures.pick(result.covariance))


def ucla_rows(folder, rng, trials, first_look):
    """Without a `first_look`, each scene gets its own draw of the beams."""
    for name, count in UCLA_CASES:
        captures, misses = load_ucla(folder, name), []
        reported = np.flatnonzero([not each.startswith(TUNING) for each in captures.capture])
        scenes, pick = rng.permutation(reported)[:trials], template_picker(captures)
        for scene in scenes:
            order = rng.permutation(36) if first_look is None else first_look + np.arange(36)
            looks = order[:count] % 36
            theirs = captures.missed(scene, pick(scene, looks))
            misses.append((theirs, auto_missed(captures, scene, looks)))
        theirs, ours = np.array(misses, float).T
        fewer = mean_and_error(100 * (theirs - ours) / theirs.mean(), 0)
        yield name, count, len(scenes), f"{theirs.mean():.1%}", f"{ours.mean():.1%}", f"{fewer} %"


def rank_one_prediction(weights, power, others):
    """The rival: a least-squares fit of amplitudes by one channel and a floor, best of 3 starts."""
    amplitude, rng = np.sqrt(power / power.mean()), np.random.default_rng(0)

    def objective(point):
        field = weights.conj() @ point[:-1].view(complex)
        model = np.sqrt(np.abs(field) ** 2 + point[-1] ** 2)
        slope = 2 * (model - amplitude) / model
        gradient = np.append((weights.T @ (slope * field)).view(float), slope.sum() * point[-1])
        return np.sum((model - amplitude) ** 2), gradient

    starts = rng.normal(0, 0.5, (3, 2 * weights.shape[1] + 1))
    fits = (minimize(objective, start, jac=True, method="L-BFGS-B") for start in starts)
    point = min(fits, key=lambda fit: fit.fun).x
    return (np.abs(others.conj() @ point[:-1].view(complex)) ** 2 + point[-1] ** 2) * power.mean()


def surface_errors_db(weights, power, fitted, others):
    predictions = {
        "a constant": np.exp(np.log(power[fitted]).mean()),
        "rank-one amplitude fit": rank_one_prediction(
            weights[fitted], power[fitted], weights[others]
        ),
    }
    for method in ("exact_ml", "auto"):
        result = estimate(weights[fitted], power[fitted], method)
        predictions[method] = beam_power(result.covariance, weights[others]) + result.noise
    errors = {name: 10 * np.log10(each / power[others]) for name, each in predictions.items()}
    return {name: np.sqrt(np.mean(error**2)) for name, error in errors.items()}


def surface_rows(folder, rng, splits):
    with np.load(Path(folder) / "ris_5ghz_16col_binary.npz") as file:
        weights = file["weights"].astype(complex) / np.sqrt(file["weights"].shape[1])
        power = 1e-3 * 10 ** (file["power_db"][0].astype(float) / 10)
    orders = (np.split(rng.permutation(len(power)), [160]) for _ in range(splits))
    errors = [surface_errors_db(weights, power, *order) for order in orders]
    for name in errors[0]:
        values = [split[name] for split in errors]
        yield name, f"{np.median(values):.3f}", mean_and_error(values, 3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder that holds the .npz files")
    parser.add_argument("--trials", type=int, default=800, help="scenes a row; 2000 takes all")
    parser.add_argument("--first-look", type=int, help="take the beams in order from this one")
    parser.add_argument("--splits", type=int, default=200, help="of the surface's patterns")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    header = ["Surface, fitted to 160 patterns", "Median rms error, dB", "Mean"]
    print_table(header, surface_rows(options.data, rng, options.splits))
    header = ["UCLA", "Looks", "Scenes", "Template misses", "auto misses", "Fewer by"]
    print_table(header, ucla_rows(options.data, rng, options.trials, options.first_look))


if __name__ == "__main__":
    main()
