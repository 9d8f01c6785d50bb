"""Ranges for the tests of verdicts and of absolute figures."""

import json

import numpy as np
from scipy.ndimage import maximum_filter

from beambench.hil import Bench, measure_pattern
from beambench.hil.procedures.patterns.plan import PatternPlan

HORN = "Frequency (GHz),Gain (dBi)\n8,14.0\n10,15.5\n12,16.4\n"
CABLE_DB = 6.0  # at 10 GHz
FAULTS = ("none", "hidden lobe", "stray gaps", "wide gap", "drift", "jump", "dropout", "lost")
SPOILING = ("wide gap", "jump", "dropout", "lost")  # after which no pattern need pass


def calibrated_range(bench, folder, calibrate_range, **how):
    """The bench with a lossy feed cable, its Touchstone file, and a calibration by the horn."""
    lines = ["# GHz S DB R 50"]
    for ghz in np.linspace(8, 12, 17):
        through = f"{-CABLE_DB * np.sqrt(ghz / 10):.4f} 0"
        lines.append(f"{ghz} -40 0 {through} {through} -40 0")
    (folder / "feed.s2p").write_text("\n".join(lines))
    (folder / "horn.csv").write_text(HORN)
    table = {"calibration": str(folder / "range.json"), "source_loss_db": str(folder / "feed.s2p")}
    table |= {"transmits": True}
    bench = bench.changed({"simulation.cable_loss_db": CABLE_DB, "pattern.range": table})
    found = calibrate_range(bench, folder / "horn.csv", **how)
    (folder / "range.json").write_text(json.dumps(found.summary()))
    return bench


class TroubledRange:
    """A random array, meter and table with physics of their own, one fault, and a known truth."""

    def __init__(self, rng, fault, grid=None, margin_db=None):
        self.rng, self.fault, self.direction, self.looks = rng, fault, (0.0, 0.0), 0
        self.grid = (fault == "hidden lobe" or rng.random() < 0.2) if grid is None else grid
        rows, columns = (rng.choice([4, 6]),) * 2 if self.grid else (1, rng.choice([4, 8, 12, 16]))
        self.y, self.x = np.divmod(np.arange(rows * columns), columns)
        self.width_deg = 101.5 / columns
        self.step = round(self.width_deg * rng.uniform(0.25, 0.36 if self.grid else 0.4), 1)
        self.step = round(self.step * (1 if self.grid else rng.uniform(0.5, 1)), 1)
        self.aim = rng.uniform(-15, 15, 2).round(1) * (1, self.grid)
        errors = rng.normal(0, rng.uniform(0, 12), len(self.x))
        if fault == "hidden lobe":  # errors that repeat along a slant throw a lobe off both cuts
            turns = rng.uniform(0.3, 0.5, 2) * rng.choice([-1, 1], 2) @ [self.x, self.y]
            errors += rng.uniform(10, 40) * np.cos(2 * np.pi * (turns + rng.random()))
        self.gains = np.exp(1j * np.radians(errors)) * 10 ** (rng.normal(0, 0.4, len(errors)) / 20)
        self.cos_power, self.scatter_db = rng.uniform(0, 2), rng.uniform(0.01, 0.15)
        self.noise = 10 ** (-rng.uniform(45, 65) / 10)  # against the peak of an even array
        span = {"start": -66, "stop": 66, "step": self.step}
        table = {
            "azimuth_limits_deg": [-90, 90],
            "elevation_limits_deg": [-90, 90],
            "settle_s": 0.0,
        }
        changes = {
            "array": {"driver": "python", "rows": rows, "columns": columns, "settle_s": 0.0},
            "array.attenuation_steps": 40,
            "array.can_mute": rng.random() < 0.5,  # and so has its noise floor measured
            "positioner": {
                "driver": "python",
                "approach": "either",
                "speed_deg_per_s": 3600,
                **table,
            },
            "pattern": {"azimuth_deg": span, "elevation_deg": span if self.grid else 0},
            "pattern.beams": [self.aim],
            "pattern.taper": rng.choice([None, "taylor:3:20", "taylor:4:25"]),
        }
        self.bench = Bench.parse(
            'frequency_hz = 10e9\narray.driver = "python"\nmeter.driver = "python"'
        ).changed(changes)
        self.margin_db = (
            rng.choice([-1, 1]) * rng.uniform(0.5, 5) if margin_db is None else margin_db
        )
        self.excess_db = -self.margin_db
        self.is_sound = self.margin_db > 0 and fault not in SPOILING

    def measure(self, path):
        plan, rng = PatternPlan(self.bench), self.rng
        self.apply(plan.settings[0])
        level_db, self.lobe = self._side_lobe()
        angles = plan.axes.angles_deg
        self.total, self.at_lobe = len(angles), np.hypot(*(angles - self.lobe).T).argmin()
        self.size = rng.uniform(0.3, 1.5) * self.width_deg  # of a gap or a dropout, in degrees
        self.offset, self.depth_db = rng.uniform(-0.3, 0.3) * self.size, rng.uniform(15, 60)
        self.change_db = rng.choice([-1, 1]) * rng.uniform(1, 5)
        self.start = rng.integers(1, self.at_lobe + 2)
        self.unread = rng.random(self.total + 1) < 0.03
        self.unread[1:] &= ~self.unread[:-1]
        limited = self.bench.changed(
            {"pattern.limits.side_lobe_db": min(level_db + self.margin_db, 0)}
        )
        own = dict.fromkeys(("array", "meter", "positioner"), self)
        return measure_pattern(limited, path, on_look=self._count, **own)

    def power(self, azimuth_deg, elevation_deg):
        azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
        u, v = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
        waves = np.exp(1j * np.pi * (np.multiply.outer(u, self.x) + np.multiply.outer(v, self.y)))
        element = (np.cos(azimuth) * np.cos(elevation)) ** self.cos_power
        return np.abs(waves @ self.applied) ** 2 * element

    def _side_lobe(self):
        """The second highest top on a fine grid, against the highest, and its direction."""
        fine = np.linspace(-66, 66, 133 if self.grid else 1321)
        directions = np.meshgrid(fine, fine if self.grid else [0.0])
        power = self.power(*directions)
        tops = np.flatnonzero(power == maximum_filter(power, 3))
        lobe, peak = tops[power.flat[tops].argsort()[-2:]]
        return 10 * np.log10(power.flat[lobe] / power.flat[peak]), [
            d.flat[lobe] for d in directions
        ]

    def _count(self, progress):
        self.looks = progress.looks

    def _level_db(self):
        """The signal against its first level. Faults aim at the highest side lobe."""
        late = self.looks >= self.start
        return {
            "drift": self.change_db * (1 - np.exp(-2 * self.looks / self.total)),
            "jump": self.change_db * late,
            "lost": -100 * late,
            "dropout": -self.depth_db
            * (abs((self.looks - self.at_lobe) * self.step - self.offset) < self.size / 2),
        }.get(self.fault, 0)

    def read_watts(self):
        away = np.abs(np.subtract(self.direction, self.lobe) - (self.offset, 0)).max()
        if (self.fault == "wide gap" and away < self.size / 2) or (
            self.fault == "stray gaps" and self.unread[self.looks]
        ):
            return np.nan
        field = np.sqrt(self.power(*self.direction) * 10 ** (self._level_db() / 10))
        noise = np.sqrt(self.noise / 2) * complex(*self.rng.normal(size=2))
        return 1e-5 * abs(field + noise) ** 2 * 10 ** (self.rng.normal(0, self.scatter_db) / 10)

    def apply(self, setting):
        states = np.exp(
            2j * np.pi * setting.phase_states / 64 - setting.gain_states * np.log(10) / 40
        )
        self.applied = states * (setting.gain_states >= 0) * self.gains / len(states)

    def move_to(self, *angles_deg):
        self.direction = angles_deg

    def position(self):
        return self.direction

    def stop(self):
        pass
