"""Each estimator's mean loss in dB, on the same simulated trials."""

import argparse
from functools import partial

import numpy as np
from scipy.optimize import nnls

from beambench.estimators import beam_power, estimate, loss_db
from beambench.estimators.array.model import ArrayModel
from tests.scenes import (
    DIVERSITY,
    NOISE,
    POSITIONS,
    draw_covariance,
    fading_trial,
    random_phases,
    steered_looks,
)

from .common import CHANNELS, ROOM_FILES, mean_and_error, print_table, room_channel

METHODS = ("strongest", "approx_ml", "exact_ml", "angular_ml", "auto")
GRID = ArrayModel(POSITIONS).grid(None).response


def nnls_beam(weights, power, noise):
    """The rival: non-negative least squares over 32 directions a side, and a floor if unknown."""
    table = np.abs(weights.conj() @ GRID.T) ** 2
    if noise is None:
        table = np.column_stack([table, np.ones(len(power))])
    shares = nnls(table, power - (noise or 0), maxiter=50_000)[0][: len(GRID)]
    return np.linalg.eigh((GRID.T * shares) @ GRID.conj())[1][:, -1]


def fading(rng, channel, looks, noise=NOISE, **errors):
    known = {"noise": noise, "diversity": DIVERSITY}
    return *fading_trial(rng, channel, looks, noise, **errors), known


def static(rng, draw_looks, looks, **errors):
    """One path 30 dB over a floor that is not given, read to 0.2 dB."""
    truth = draw_covariance(rng, CHANNELS["single path"], **errors)
    weights = draw_looks(rng, looks)
    power = (beam_power(truth, weights) + 1e-3) * 10 ** (rng.normal(0, 0.2, looks) / 10)
    return truth, weights, power, {}


def six_bit_looks(rng, count):
    return np.exp(2j * np.pi / 64 * np.round(np.angle(steered_looks(rng, count)) * 32 / np.pi)) / 4


def cases(folder):
    for name, looks in (("single path", 30), ("single path", 60), ("NYC", 40), ("NYC", 100)):
        yield f"{name}, {looks} looks", partial(fading, channel=CHANNELS[name], looks=looks)
    yield (
        "static, any element phases, 100 random-phase looks",
        partial(static, draw_looks=random_phases, looks=100, phase_deg=1e4),
    )
    yield "static, 60 looks of 6 bits", partial(static, draw_looks=six_bit_looks, looks=60)
    nyc = partial(fading, channel=CHANNELS["NYC"], looks=100)
    yield "NYC at 0 dB, 100 looks", partial(nyc, noise=1.0)
    yield "NYC at 20 dB, 100 looks", partial(nyc, noise=0.01)
    yield "NYC with errors of 15° and 1 dB, 100 looks", partial(nyc, gain_db=1, phase_deg=15)
    for name in ROOM_FILES if folder else ():
        yield f"{name}, 100 looks", partial(nyc, channel=room_channel(folder, name))


def row(name, draw, trials, seed):
    rng, losses, warned = np.random.default_rng(seed), [], 0
    for _ in range(trials):
        truth, weights, power, known = draw(rng)
        results = [estimate(weights, power, each, positions=POSITIONS, **known) for each in METHODS]
        beams = [nnls_beam(weights, power, known.get("noise")), *(each.beam for each in results)]
        losses.append([loss_db(truth, beam) for beam in beams])
        warned += bool(results[-1].warnings)
    return (
        name,
        *(mean_and_error(each, 3) for each in np.transpose(losses)),
        f"{warned / trials:.1%}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="the folder that holds the ray-traced rooms")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run the cases whose name holds this")
    options = parser.parse_args()
    wanted = (case for case in cases(options.data) if options.only in case[0])
    rows = (row(*case, options.trials, options.seed) for case in wanted)
    print_table(["Case", "NNLS", *METHODS, "auto warns"], rows)


if __name__ == "__main__":
    main()
