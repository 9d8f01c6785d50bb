"""The adaptive search: loss against looks, its bound's coverage, its rivals, and its speed.

python -m tests.benchmarks.search [--trials N] [--data FOLDER] [PART ...]
"""

import argparse
import time

import numpy as np

from beambench.estimators import FieldOfView, beam_power, estimate, loss_db
from beambench.sequences import AdaptiveSearch
from beambench.sequences.baselines import Bisection, DftSweep
from tests.scenes import DIVERSITY, NOISE, POSITIONS, draw_covariance, faded_power, steered_looks

from .common import CHANNELS, ROOM_FILES, load_ucla, mean_and_error, print_table, room_channel

PHASE_STEPS = 64
BUDGETS = {"single path": (6, 8, 10), "NYC": (8, 10, 12, 14)}
SENSOR_MS = 45


def stepped(weights):
    step = 2 * np.pi / PHASE_STEPS
    return np.abs(weights) * np.exp(1j * step * np.rint(np.angle(weights) / step))


def trials(count, seed, channel, **errors):
    for trial in range(count):
        rng = np.random.default_rng([seed, trial])
        yield rng, draw_covariance(rng, channel, **errors)


def new_search(rng, noise=NOISE, **options):
    known = {"noise": noise, "diversity": DIVERSITY} | options
    return AdaptiveSearch(POSITIONS, seed=rng.integers(2**32), phase_steps=PHASE_STEPS, **known)


def run(search, rng, covariance, budgets, noise=NOISE):
    """Loss and bound at each budget, and the CPU seconds of each look."""
    scores, seconds = [], []
    for looks in range(1, budgets[-1] + 1):
        start = time.process_time()
        weights = search.ask()
        search.tell(weights, faded_power(rng, covariance, weights, noise))
        seconds.append(time.process_time() - start)
        if looks in budgets:
            found = search.estimate()
            scores.append((loss_db(covariance, found.beam), found.loss_bound_db))
    return scores, seconds


def score_rows(name, budgets, runs):
    scores = np.array([scores for scores, _ in runs])
    for looks, (loss, bound) in zip(budgets, scores.transpose(1, 2, 0), strict=True):
        held = f"{np.mean(loss <= bound):.0%}"
        yield (
            name,
            looks,
            mean_and_error(loss),
            f"{np.median(loss):.2f}",
            held,
            f"{np.median(bound):.2f}",
        )


SCORES = ["Case", "Looks", "Mean loss, dB", "Median", "Bound held", "Median bound, dB"]


def reference(options):
    def rows():
        for name, budgets in BUDGETS.items():
            cases = trials(options.trials, options.seed, CHANNELS[name])
            runs = [run(new_search(rng), rng, covariance, budgets) for rng, covariance in cases]
            yield from score_rows(name, budgets, runs)

    print_table(SCORES, rows())


def speed(options):
    """Each look's best time in five identical runs, which leaves out most of what others cost."""

    def once():
        cases = trials(8, options.seed, CHANNELS["NYC"])
        return [run(new_search(rng), rng, covariance, (14,))[1] for rng, covariance in cases]

    seconds = np.min([once() for _ in range(5)], axis=0)
    times = {"median": np.median(seconds), "mean": np.mean(seconds)}
    times["99th percentile"] = np.quantile(seconds, 0.99)
    print_table(
        ["ask + tell", "CPU ms", f"Share of a {SENSOR_MS} ms reading"],
        [(name, f"{1e3 * s:.1f}", f"{1e3 * s / SENSOR_MS:.0%}") for name, s in times.items()],
    )


def coverage(options):
    def case(name, channel, budgets, share=1.0, noise=NOISE, told=True, **errors):
        count = max(int(options.trials * share / 4), 2)
        known = {"noise": noise} if told else {"noise": None, "diversity": None}
        runs = [
            run(new_search(rng, **known), rng, covariance, budgets, noise)
            for rng, covariance in trials(count, options.seed, channel, **errors)
        ]
        return score_rows(name, budgets, runs)

    def rows():
        single, nyc = CHANNELS.values()
        for name in ROOM_FILES if options.data else ():
            yield from case(name, room_channel(options.data, name), (14,))
        for name, channel in CHANNELS.items():
            budget = BUDGETS[name][-1:]
            yield from case(f"{name}, 0 dB SNR", channel, budget, noise=1.0)
            yield from case(f"{name}, 20 dB SNR", channel, budget, noise=0.01)
            yield from case(f"{name}, 15° and 1 dB", channel, budget, gain_db=1, phase_deg=15)
        yield from case("NYC, floor and diversity not given", nyc, (14,), told=False)
        yield from case("single path, any phases", single, (10, 40, 80), 0.2, phase_deg=1e4)

    print_table(SCORES, rows())


def stopping(options):
    def row(name, target_db, **errors):
        scores = []
        for rng, covariance in trials(options.trials // 10, options.seed, CHANNELS[name], **errors):
            search, looks = new_search(rng, target_loss_db=target_db), 0
            while looks < 40 and not search.done:
                weights, looks = search.ask(), looks + 1
                search.tell(weights, faded_power(rng, covariance, weights))
            scores.append((looks, search.done, loss_db(covariance, search.estimate().beam)))
        looks, done, loss = np.transpose(scores)
        wrongly = np.mean(done * (loss > target_db))
        name += ", any phases" * bool(errors)
        return name, target_db, np.median(looks), f"{done.mean():.0%}", f"{wrongly:.0%}"

    print_table(
        ["Case", "Target, dB", "Median looks", "Stopped within 40", "Stopped short of the target"],
        [row("single path", 1.0), row("NYC", 1.0), row("single path", 1.0, phase_deg=1e4)],
    )


def rivals(options):
    budgets = (8, 10, 12, 14, 16, 20, 24, 32, 48)

    def sequential(kind, rng, covariance):
        rival = kind(POSITIONS)
        for looks in range(1, budgets[-1] + 1):
            weights = stepped(rival.ask())
            rival.tell(weights, faded_power(rng, covariance, weights))
            if looks in budgets:
                yield loss_db(covariance, rival.beam)

    def at_random(_, rng, covariance):
        weights = stepped(steered_looks(rng, budgets[-1]))
        power = faded_power(rng, covariance, weights)
        known = {"noise": NOISE, "diversity": DIVERSITY, "positions": POSITIONS}
        for looks in budgets:
            found = estimate(weights[:looks], power[:looks], "angular_ml", **known)
            yield loss_db(covariance, found.beam)

    def row(name, label, losses, kind):
        cases = trials(options.trials // 4, options.seed, CHANNELS[name])
        means = np.mean([list(losses(kind, *case)) for case in cases], axis=0)
        return name, label, *(f"{mean:.2f}" for mean in means)

    methods = [
        ("DFT sweep", sequential, DftSweep),
        ("bisection", sequential, Bisection),
        ("random looks, angular_ml", at_random, None),
    ]
    header = ["Mean loss, dB", "Looks:", *map(str, budgets)]
    print_table(header, (row(name, *method) for name in CHANNELS for method in methods))


def captures(options):
    """Looks come from all the recorded beams, or from the random ones in their recorded order."""
    budgets = (6, 10, 16)

    def misses(data, scene, adaptive):
        codebook = np.vstack([data.random_weights, data.pencil_weights])
        watts = np.append(data.random_watts[scene], 1e-3 * 10 ** (data.pencil_dbm[scene] / 10))
        view = FieldOfView((-50, 50), (0, 0))
        search = AdaptiveSearch(data.positions, codebook=codebook, field_of_view=view, seed=scene)
        for look in range(budgets[-1]):
            row = np.abs(codebook @ search.ask().conj()).argmax() if adaptive else look
            # The recorder leaves a gap where a beam was too weak to read.
            search.tell(codebook[row], np.nan_to_num(watts[row]))
            if look + 1 in budgets:
                pencil = beam_power(search.estimate().covariance, data.pencil_weights).argmax()
                yield data.missed(scene, pencil)

    def rows():
        for name in ("los", "multipath") if options.data else ():
            data = load_ucla(options.data, name)
            order = np.random.default_rng(options.seed).permutation(len(data.capture))
            for label, adaptive in (("fixed order", False), ("adaptive", True)):
                missed = [list(misses(data, s, adaptive)) for s in order[: options.trials // 5]]
                yield name, label, *(f"{share:.0%}" for share in np.mean(missed, axis=0))

    print_table(["UCLA 60 GHz, misses", "Looks:", *map(str, budgets)], rows())


PARTS = {part.__name__: part for part in (reference, speed, coverage, stopping, rivals, captures)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all if none")
    parser.add_argument("--trials", type=int, default=200, help="other parts run a share of this")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", help="the folder with the rooms and the UCLA captures")
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        PARTS[part](arguments)
