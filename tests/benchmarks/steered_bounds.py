"""`auto` on 50 steered looks at a steady source, with only the positions given."""

import argparse

import numpy as np

from beambench.estimators import estimate, loss_db
from tests.scenes import POSITIONS, draw_covariance, steady_power, steered_looks

from .common import CHANNELS, mean_and_error, print_table


def row(rng, phase_deg, trials):
    losses, broken, warned = [], [], []
    for _ in range(trials):
        truth = draw_covariance(rng, CHANNELS["single path"], phase_deg / 25, phase_deg)
        weights = steered_looks(rng, 50)
        found = estimate(weights, steady_power(rng, truth, weights), positions=POSITIONS)
        losses.append(loss_db(truth, found.beam))
        broken.append(found.loss_bound_db is not None and losses[-1] > found.loss_bound_db)
        warned.append(bool(found.warnings))
    shares = broken, np.array(broken) & ~np.array(warned), warned
    return f"{phase_deg}°", mean_and_error(losses), *(f"{np.mean(each):.1%}" for each in shares)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    header = ["Phase errors", "Mean loss, dB", "Bound broke", "Broke with no warning", "Warned"]
    print_table(header, (row(rng, each, options.trials) for each in (10, 15, 25)))


if __name__ == "__main__":
    main()
