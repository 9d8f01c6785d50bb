"""`auto` beside its simple rivals, on real sweeps of pencil beams.

Each picks one of the recorded beams from some of the readings, and loses what that beam read under
the best. `auto`'s constants were tuned on the even-numbered scenes; the odd ones are the default.
"""

import argparse
from pathlib import Path

import numpy as np

from beambench.estimators import beam_direction, estimate
from beambench.estimators.geometry import direction_sines

from .common import mean_and_error, print_table

SETS = {
    "DeepSense, chamber": "deepsense_chamber",
    "DeepSense, street": "deepsense_street",
    "NEC surface": "nec_ris_8x8",
    "UCLA, line of sight": "ucla_60ghz_los",
    "UCLA, multipath": "ucla_60ghz_multipath",
}


class Sweeps:
    def __init__(self, folder, name):
        with np.load(Path(folder) / f"{name}.npz") as file:
            pencil = file["beam_kind"] == "pencil" if "beam_kind" in file else slice(None)
            self.positions = file["positions"].astype(float)
            self.weights = file["weights"][pencil].astype(complex) / np.sqrt(len(self.positions))
            dbm = file["power_db"][:, pencil].astype(float)
        self.dbm = dbm[np.isnan(dbm).mean(axis=1) < 0.5]
        rows = np.ptp(self.positions[:, 1]) > 0
        sines = np.linspace(-1, 1, 61 if rows else 401)
        sines = np.stack(np.meshgrid(sines, sines if rows else [0]), axis=-1).reshape(-1, 2)
        waves = np.exp(2j * np.pi * sines[np.hypot(*sines.T) <= 1] @ self.positions.T)
        self.gains = np.abs(waves @ self.weights.conj().T) ** 2 / len(self.positions)

    def plane_wave_picks(self, looks, power):
        """One ideal plane wave over a floor, by least squares in watts and in decibels."""
        gains = self.gains[:, looks]
        centred = gains - gains.mean(axis=1, keepdims=True)
        in_watts = (centred @ power / (np.linalg.norm(centred, axis=1) + 1e-9)).argmax()
        misfits = [np.log(power / (1 + 2.0**peak * gains)).var(axis=1) for peak in range(10)]
        return self.gains[[in_watts, np.min(misfits, axis=0).argmin()]].argmax(axis=1)

    def trial(self, dbm, looks):
        """The losses of the strongest look, the two plane waves and `auto`; and its degrees off."""
        looks = looks[np.isfinite(dbm[looks])]
        power = 10 ** (dbm[looks] / 10)
        beam = estimate(self.weights[looks], power, positions=self.positions).beam
        ours = np.abs(self.weights.conj() @ beam).argmax()
        picks = [looks[power.argmax()], *self.plane_wave_picks(looks, power), ours]
        losses = np.nanmax(dbm) - np.nan_to_num(dbm[picks], nan=np.nanmin(dbm))
        beams = (beam, self.weights[np.nanargmax(dbm)])
        sines = np.array([direction_sines(*beam_direction(each, self.positions)) for each in beams])
        vectors = np.column_stack([sines, np.sqrt(np.maximum(1 - (sines**2).sum(axis=1), 0))])
        return *losses, np.degrees(np.arccos(min(vectors[0] @ vectors[1], 1)))


def rows(folder, scenes, first, rng):
    for label, name in SETS.items():
        sweeps = Sweeps(folder, name)
        beams = len(sweeps.weights)
        for count in (16, 40, beams):
            if len(sweeps.dbm) > 1:
                chosen = rng.permutation(sweeps.dbm[first::2])[:scenes]
            else:  # one scene, with other looks each time
                chosen = sweeps.dbm.repeat(scenes if count < beams else 1, axis=0)
            trials = [sweeps.trial(dbm, np.sort(rng.permutation(beams)[:count])) for dbm in chosen]
            *losses, off_deg = np.transpose(trials)
            rivals = [each.mean() for each in losses[:3]]
            over = losses[3] - losses[np.argmin(rivals)]
            yield (
                label,
                count,
                len(trials),
                *(f"{each:.2f}" for each in (*rivals, losses[3].mean())),
                mean_and_error(over) if len(over) > 1 else f"{over[0]:.2f}",
                f"{np.mean(off_deg > 10):.0%}" if count == beams else "",
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder that holds the .npz files")
    parser.add_argument("--scenes", type=int, default=100, help="the most in a row")
    parser.add_argument("--first", type=int, choices=(0, 1), default=1, help="even or odd scenes")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    header = ["Sweeps", "Looks", "Trials", "Strongest", "Plane wave, W", "Plane wave, dB", "auto"]
    header += ["auto over the best rival", "Over 10° off"]
    rng = np.random.default_rng(options.seed)
    print_table(header, rows(options.data, options.scenes, options.first, rng))


if __name__ == "__main__":
    main()
