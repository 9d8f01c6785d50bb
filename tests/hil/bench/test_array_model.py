"""A log says what its array's states are, with or without the driver that made it."""

import json
from dataclasses import replace

import numpy as np
import pytest

from beambench.data import Header, read_log
from beambench.data.log.writer import save_log
from beambench.drivers import ARRAYS
from beambench.hil import analyse, run
from beambench.hil.bench.array_model import array_model, states_for_log, steps_of

from ..benches import cli, sim

TABLES = {
    "adar1000": {"resource": "COM3", "bits": 5, "attenuation_steps": 9},
    "adar1000_iio": {"resource": "ip:127.0.0.1", "muted_elements": [2]},
    "serial": {"resource": "COM3", "bits": 6, "phase_sign": -1},
    "tmytek": {"resource": "127.0.0.1", "serial_number": "D1"},
    "sim": {"bits": 3, "wiring": list(range(16))[::-1]},
}
WANTED = np.linspace(0.5, 1, 16) * np.exp(1j * np.arange(16))


def header_of(array, driver, stated):
    settings = {"array": array.model_dump(mode="json") | {"driver": driver}}
    settings |= {"states": states_for_log(array)} if stated else {}
    return Header(array.positions(), settings=json.dumps(settings))


def setting_of(header):
    return steps_of(header).setting(array_model(header).states.nearest, WANTED)


@pytest.mark.parametrize("driver", TABLES)
@pytest.mark.parametrize("released", [True, False])
def test_a_log_gives_the_raw_states_that_its_driver_would(driver, released):
    array = ARRAYS[driver].model_validate(TABLES[driver])
    found = setting_of(header_of(array, driver if released else "acme", stated=not released))
    assert found.phase_states.tolist() == array.realise(WANTED).phase_states.tolist()
    assert found.gain_states.tolist() == array.realise(WANTED).gain_states.tolist()


@pytest.mark.parametrize("kind", ["random_directions", "adaptive"])
@pytest.mark.parametrize("stated", [True, False])
def test_a_log_of_a_driver_that_is_not_installed_is_analysed(tmp_path, kind, stated):
    bench = sim({"array.bits": 3, "sequence.kind": kind, "sequence.looks": 12})
    run(bench, tmp_path / "run.h5")
    log, settings = read_log(tmp_path / "run.h5"), read_log(tmp_path / "run.h5").settings
    settings["array"] |= {"driver": "acme", "its_own_key": 1}
    if not stated:
        del settings["states"]
    header = replace(log.header, settings=json.dumps(settings))
    events = {name: log.latest(name) for name in ("noise", "ended")}
    save_log(tmp_path / "acme.h5", header, log.looks, events)

    known, unknown = (analyse(tmp_path / name, "auto").commanded for name in ("run.h5", "acme.h5"))
    assert unknown.weights == pytest.approx(known.weights)
    if stated:
        assert unknown.phase_states.tolist() == known.phase_states.tolist()
    else:
        assert unknown.phase_states is None  # which would be a guess
    assert cli("export", tmp_path / "acme.h5", "--out", tmp_path / "acme.mat").exit_code == 0
