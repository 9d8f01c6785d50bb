"""Calibration from power readings, beside the rotating-element method at the same budget.

Errors are rms over elements and trials, after the gain and phase common to all are taken out.
"""

import argparse
from pathlib import Path

import numpy as np

from beambench.estimators.calibration.elements import fit_elements
from tests.benchmarks.common import print_table

STEPS = 64
READING_NOISE_DB = 0.1


def realised(phases):
    return np.exp(2j * np.pi * np.rint(phases * STEPS / (2 * np.pi)) / STEPS)


def random_looks(read, elements, budget, rng):
    looks = realised(rng.uniform(0, 2 * np.pi, (budget, elements)))
    fit = fit_elements(looks, read(looks))
    return fit.response, fit.phase_error_deg


def rotate_each(read, start, states):
    """One pass: turn each element through its states, and solve for its share of the sum."""
    turns = realised(2 * np.pi * np.arange(states) / states)
    cosines = np.column_stack([np.ones(states), turns.real, turns.imag])
    looks = np.tile(start, (len(start), states, 1))
    looks[np.arange(len(start)), :, np.arange(len(start))] *= turns.conj()
    mean, a, b = np.linalg.lstsq(cosines, read(looks).T)[0]
    swing = a - 1j * b
    top, bottom = np.sqrt(mean + abs(swing)), np.sqrt(np.maximum(mean - abs(swing), 0))
    ratio = (top - bottom) / (top + bottom) * np.exp(1j * np.angle(swing))
    return start * ratio / (1 + ratio)


def rev_one_pass(read, elements, budget, rng):
    return rotate_each(read, np.ones(elements, complex), budget // elements), None


def rev_two_passes(read, elements, budget, rng):
    """The second starts from the beam that the first found, which keeps it off the wrong root."""
    states = budget // elements // 2
    first = rotate_each(read, np.ones(elements, complex), states)
    return rotate_each(read, realised(np.angle(first)), states), None


def rev_best_start(read, elements, budget, rng):
    """An eighth of the budget finds a strong random beam, away from nulls, to start from."""
    starts = realised(rng.uniform(0, 2 * np.pi, (elements, elements)))
    return rotate_each(read, starts[read(starts).argmax()], budget // elements - 1), None


METHODS = {
    "beambench": random_looks,
    "rotating element, one pass": rev_one_pass,
    "rotating element, two passes": rev_two_passes,
    "rotating element, from a strong beam": rev_best_start,
}


def errors(found, truth):
    """Of each element's phase in degrees and gain in dB, and the loss of the phase-only beam."""
    phase = np.angle(found / truth * np.vdot(found, truth))
    gain = 20 * np.log10(abs(found / truth))
    loss = 20 * np.log10(abs(truth).sum() / abs(np.sum(abs(truth) * np.exp(1j * phase))))
    weight = abs(truth) ** 2
    return np.degrees(phase), gain - np.average(gain, weights=weight), loss


def compare(truths, budget, seed, snr_db):
    for name, method in METHODS.items():
        rng, phases, gains, losses, covered = np.random.default_rng(seed), [], [], [], []
        for truth in truths:

            def read(looks, truth=truth, rng=rng):
                shape, noise = looks.shape[:-1], np.linalg.norm(truth) * 10 ** (-snr_db / 20)
                hiss = rng.normal(0, noise * 0.5**0.5, (*shape, 2)) @ [1, 1j]
                scatter = 10 ** (rng.normal(0, READING_NOISE_DB, shape) / 10)
                return abs(looks.conj() @ truth + hiss) ** 2 * scatter

            found, bars = method(read, len(truth), budget, rng)
            phase, gain, loss = errors(found, truth)
            # An element over 20 dB down counts as dead, and its phase is not used.
            live = abs(truth) > 0.1 * np.sqrt(np.mean(abs(truth) ** 2))
            phases.append(np.mean(phase[live] ** 2))
            gains.append(np.mean(gain[live] ** 2))
            losses.append(loss)
            if bars is not None:
                covered.extend(abs(phase[live]) < 2 * bars[live])
        yield (
            name,
            f"{np.sqrt(np.mean(phases)):.2f}",
            f"{np.sqrt(np.median(phases)):.2f}",
            f"{np.sqrt(np.max(phases)):.1f}",
            f"{np.sqrt(np.mean(gains)):.3f}",
            f"{np.mean(losses):.4f}",
            f"{np.mean(covered):.0%}" if covered else "-",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of the router's responses")
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, shape = np.random.default_rng([options.seed, 1]), (options.trials, 16)
    drawn = 10 ** (rng.normal(0, 2, shape) / 20) * np.exp(2j * np.pi * rng.random(shape))
    cases = [
        ("16 elements, 128 readings", drawn, 128, np.inf),
        ("The same, with a floor 30 dB down", drawn, 128, 30),
    ]
    if options.data:
        with np.load(options.data / "talon_60ghz_element_responses.npz") as file:
            router = rng.permutation(file["response"].astype(complex))[: options.trials]
        cases.append(
            (f"Router: 32 elements, 256 readings, {len(router)} angles", router, 256, np.inf)
        )
    columns = ("phase, °", "median trial", "worst trial", "gain, dB", "beam loss, dB", "within 2σ")
    for title, truths, budget, snr_db in cases:
        print_table((title, *columns), compare(truths, budget, options.seed, snr_db))


if __name__ == "__main__":
    main()
