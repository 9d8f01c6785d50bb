"""What a learnt response gains over the nominal model, on simulated arrays and on UCLA's.

The learning's constants were chosen on the simulated arrays and on splits of UCLA's 20-04-15.
The other captures are only reported.
"""

import argparse
from functools import partial

import numpy as np

from beambench.estimators import estimate, grid_positions, learn_response, loss_db
from beambench.estimators.calibration.learning import checked_sweeps, left_out_verdict
from beambench.sequences import AdaptiveSearch
from tests.estimators.calibration.real_array import RealArray

from .common import load_ucla, mean_and_error, print_table

LEARNT_ON = "20-04-15_ext"
ARRAYS = {
    "4×4, 15°": {},
    "4×4, any phases": {"phase_deg": 180},
    "8×8, 25°": {"positions": grid_positions(8, 8), "phase_deg": 25},
}
SCENES = {
    "one path": {},
    "a reflection 6 dB down": {"reflection_db": -6},
    "outside what was learnt": {"azimuth_deg": (52, 70)},
    "fading": {"fades": True},
}


def losses_and_bounds(array, scene, count, response, rng, trials):
    for _ in range(trials):
        looks = rng.permutation(len(array.codebook))[:count]
        channel, power = array.sweep(rng, **scene)
        found = estimate(
            array.codebook[looks], power[looks], positions=array.positions, response=response
        )
        yield loss_db(np.outer(channel, channel.conj()), found.beam), found.loss_bound_db or np.nan


def simulated_rows(seed, trials):
    for name, faults in ARRAYS.items():
        array = RealArray(np.random.default_rng(seed), **faults)
        rng = np.random.default_rng([seed, 1])
        power = [array.sweep(rng)[1] for _ in range(20 * len(array.positions))]
        response = learn_response(array.codebook, power, positions=array.positions)
        cases = [("one path", 8)] + [(scene, 24) for scene in SCENES]
        for scene, count in cases if not faults else cases[:2]:
            run = partial(losses_and_bounds, array, SCENES[scene], count, trials=trials)
            (nominal, _), (loss, bound) = (
                np.transpose(list(run(each, np.random.default_rng([seed, 2]))))
                for each in (None, response)
            )
            broken = f"{np.mean(loss > bound):.0%}"
            yield name, scene, count, mean_and_error(nominal), mean_and_error(loss), broken


def ucla_sweeps(captures):
    """The weights and powers that the response is learnt from."""
    scenes = captures.capture == LEARNT_ON
    pencil_watts = 1e-3 * 10 ** (captures.pencil_dbm[scenes] / 10)
    weights = np.vstack([captures.pencil_weights, captures.random_weights])
    return weights, np.hstack([pencil_watts, captures.random_watts[scenes]])


def print_verdict(captures):
    sweeps = checked_sweeps(*ucla_sweeps(captures), captures.positions, None, None, None)
    _, nominal_db, learnt_db = left_out_verdict(sweeps)
    print(f"\nLeft-out sweeps: {learnt_db:.2f} dB rms when learnt, {nominal_db:.2f} dB if nominal.")


def from_random_looks(captures, scene, count, response, rng):
    looks = rng.permutation(len(captures.random_weights))[:count]
    weights, power = captures.random_weights[looks], captures.random_watts[scene, looks]
    return estimate(weights, power, positions=captures.positions, response=response)


def from_search(captures, scene, count, response, rng):
    """The search chooses among the random beams alone."""
    codebook = captures.random_weights
    search = AdaptiveSearch(captures.positions, codebook=codebook, response=response, seed=scene)
    for _ in range(count):
        look = np.abs(codebook.conj() @ search.ask()).argmax()
        search.tell(codebook[look], captures.random_watts[scene, look])
    return search.estimate()


def misses(find, captures, scenes, count, response, seed):
    """The shares of scenes missed by the pencil beam picked by the covariance, and by the beam."""
    rng, missed = np.random.default_rng(seed), []
    for scene in scenes:
        try:
            found = find(captures, scene, count, response, rng)
        except ValueError:  # none of the looks gave a reading
            missed.append((True, True))
            continue
        picks = (
            captures.pick(found.covariance),
            abs(captures.pencil_weights.conj() @ found.beam).argmax(),
        )
        missed.append([captures.missed(scene, pick) for pick in picks])
    return [f"{share:.1%}" for share in np.mean(missed, axis=0)]


def ucla_rows(options):
    sight, multipath = (load_ucla(options.data, name) for name in ("los", "multipath"))
    response = learn_response(*ucla_sweeps(sight), positions=sight.positions)
    rng = np.random.default_rng(options.seed)
    cases = [
        (day, sight, sight.capture == f"{day}_ext", find, count)
        for day in ("20-04-20", "20-04-16")
        for find, count in ((from_random_looks, 5), (from_random_looks, 10), (from_search, 5))
    ]
    everything = np.ones(len(multipath.capture), bool)
    cases += [("multipath", multipath, everything, from_random_looks, count) for count in (10, 36)]
    for name, captures, chosen, find, count in cases:
        scenes = rng.permutation(np.flatnonzero(chosen))
        scenes = scenes[: options.scenes if captures is sight else options.slow_scenes]
        some = scenes[: options.slow_scenes]
        yield (
            name,
            f"{count} {'adaptive' if find is from_search else 'random'}",
            f"{misses(find, captures, some, count, None, options.seed)[0]} of {len(some)}",
            len(scenes),
            *misses(find, captures, scenes, count, response, options.seed),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="the folder that holds UCLA's .npz files")
    parser.add_argument("--trials", type=int, default=100, help="on the simulated arrays")
    parser.add_argument("--scenes", type=int, default=1000, help="of a capture")
    parser.add_argument("--slow-scenes", type=int, default=200, help="nominal and multipath")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.trials:
        header = ["Array", "Scene", "Looks", "Nominal loss, dB", "Learnt loss, dB", "Over bound"]
        print_table(header, simulated_rows(options.seed, options.trials))
    if options.data:
        header = ["Capture", "Looks", "Nominal misses", "Scenes", "Learnt misses", "By the beam"]
        print_table(header, ucla_rows(options))
        print_verdict(load_ucla(options.data, "los"))


if __name__ == "__main__":
    main()
