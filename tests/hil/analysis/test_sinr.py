"""The chambers have physics of their own, so the beam is judged by what they would read."""

import csv

import numpy as np
import pytest

from beambench.hil import analyse, run
from beambench.hil.analysis.result import describe

from ..benches import Chamber, cli, sim

FLOOR_WATTS = 1e-12


class Room(Chamber):
    """A chamber with element errors, gain steps of 0.5 dB, and readings that scatter by 0.1 dB."""

    def __init__(self, azimuth_deg, level):
        super().__init__(azimuth_deg, 0)
        self.level, self.rng = level, np.random.default_rng(abs(azimuth_deg))
        self.wave *= np.exp(0.4j * np.random.default_rng(0).normal(size=16))

    def apply(self, setting):
        super().apply(setting)
        self.shifts *= 10 ** (-setting.gain_states / 40)

    def read_watts(self):
        return super().read_watts() * 10 ** self.rng.normal(0, 0.01)

    def dbm(self, rows):
        phases, gains = np.array([(row["phase_state"], row["gain_state"]) for row in rows], int).T
        shifts = np.exp(2j * np.pi * phases / 64) * 10 ** (-gains / 40) * (gains >= 0)
        return 10 * np.log10(self.level * abs(shifts @ self.wave) ** 2 / 16) + 30


@pytest.mark.parametrize("gain_steps", [0, 63])
def test_the_exported_beam_gives_the_levels_that_are_reported(tmp_path, gain_steps):
    wanted, jammer = rooms = Room(10, 1e-9), Room(-30, 1e-7)
    changes = {"sequence": {"kind": "random_phases"}, "estimator.method": "off"}
    bench = sim(changes | {"array.attenuation_steps": gain_steps})
    signal, other = (run(bench, tmp_path / f"{n}.h5", **rooms[n].instruments).log for n in (0, 1))

    def exported(name, *flags):
        done = cli("export", signal, "--table", "beam", "--out", tmp_path / name, *flags)
        assert done.exit_code == 0, done.output
        return list(csv.DictReader((tmp_path / name).read_text().splitlines()))

    plain, beam = exported("plain.csv"), exported("sinr.csv", "--interference", other)
    assert jammer.dbm(beam) < jammer.dbm(plain) - 25
    assert wanted.dbm(beam) > wanted.dbm(plain) - 2
    assert gain_steps or {row["amplitude"] for row in beam} == {"1.0"}

    def sinr_db(rows):
        return wanted.dbm(rows) - 10 * np.log10(10 ** (jammer.dbm(rows) / 10) + 1e3 * FLOOR_WATTS)

    result = analyse(signal, interference=other)
    assert result.signal_dbm == pytest.approx(wanted.dbm(beam), abs=0.2)
    assert result.strongest_beam_sinr_db == pytest.approx(sinr_db(plain), abs=0.5)
    assert sinr_db(beam) - 10 < result.sinr_db < sinr_db(beam) + 3
    # Readings that scatter cannot place a null 60 dB deep, however deep it looks on the estimate.
    assert result.interference_dbm > -88
    assert f"{result.sinr_db:.1f} dB predicted" in dict(describe(result))["SINR"]
