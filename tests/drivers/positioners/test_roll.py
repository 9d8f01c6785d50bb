"""A roll axis is under the same rules as the others, judged by where its motor truly is."""

import pytest

from beambench.drivers import InstrumentError
from beambench.drivers.positioners.last_position import PositionFile

from .tables import WIRED, controller, look, turntable

ROLL = {"roll_limits_deg": [5, 110], "roll_zero_deg": 100, "roll_sign": -1, "recovery_s": 0}
TABLES = {
    "rotctld": WIRED["rotctld"] | {"roll_limits_deg": [5, 90], "roll_zero_deg": 90},
    "grbl": WIRED["grbl"] | {"elevation_limits_deg": [-9, 9]},
    "innco": WIRED["innco"] | {"roll_device": "DT3"},
}


@pytest.mark.parametrize("name", TABLES)
def test_it_keeps_within_its_limits_and_stays_unless_it_is_sent(name):
    with controller(ROLL | TABLES[name]) as (device, _, opened), opened() as rig:
        motor, zero = device.table.motors[-1], (ROLL | TABLES[name])["roll_zero_deg"]
        rig.move(10, 0, 80)
        rig.move(20)
        with pytest.raises(ValueError, match=r"roll 100° .* is outside positioner.roll_limits"):
            rig.move(30, 0, 100)
        assert (motor.position_deg, rig.direction_deg) == (zero - 80, (20, 0))


def test_a_probe_that_is_turned_during_a_look_ends_the_run():
    with controller(ROLL | TABLES["innco"]) as (device, _, opened), opened() as rig:
        rig.move(10, 0, 90)
        device.table.motors[-1].origin_deg -= 40
        with pytest.raises(InstrumentError, match=r"roll 10° .* roll 50°"):
            look(rig)


def test_a_note_of_the_roll_is_never_taken_for_the_elevation(tmp_path):
    def file(**axes):
        table = turntable(WIRED["grbl"], position_file=str(tmp_path / "table.json"), **axes)
        return PositionFile(table.positioner)

    file(**ROLL).write([1, 2], [10, 90])
    assert file(elevation_limits_deg=[-9, 9]).read()[:2] == ([1, 0], [10, 0])
    assert file(elevation_limits_deg=[-9, 9], **ROLL).read()[:2] == ([1, 0, 2], [10, 0, 90])


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("rotctld", {"elevation_limits_deg": [-9, 9]}, "Hamlib has two axes"),
        ("grbl", {"roll_axis": "X"}, "azimuth_axis and roll_axis must differ"),
        ("innco", {}, "set roll_device"),
        ("ets_2090", {}, "one axis at each address"),
    ],
)
def test_it_needs_a_motor_of_its_own(name, keys, message):
    with pytest.raises(ValueError, match=message):
        turntable(WIRED[name], **ROLL | keys)
