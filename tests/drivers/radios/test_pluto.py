"""The Pluto as a meter and as a source, through the real libiio, on its emulator."""

import math
import re
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from beambench.drivers import Hardware, InstrumentError, open_rig
from beambench.drivers.meters.radios.pluto import FIR, OVERFLOW, STATUS
from beambench.drivers.sim import simulated_rig
from beambench.drivers.sim.pluto import LEAKAGE_DBFS

from ..benches import (
    ARRAYS,
    METERS,
    PLUTO,
    PLUTO_SOURCE,
    Script,
    bench,
    emulated,
    needs_libiio,
    random_settings,
    still_scene,
    true_watts,
)

pytestmark = needs_libiio
DBFS_LESS_DBM = -5  # of the emulator, at the usual gain


def pluto_bench(meter=PLUTO, source=None, frequency_hz=2.4e9):
    hardware = bench(ARRAYS["serial"], meter, source, timeout_s=20)
    return hardware.model_copy(update={"frequency_hz": frequency_hz})


def error_db(rig, scene, setting):
    """Of a look, against the beam's true power at the scene's reference level."""
    return 10 * math.log10(rig.measure(setting, 1).power_watts / true_watts(scene, setting))


def is_muted(board):
    scales = [float(v) for key, v in board.generators.attributes.items() if key.endswith("scale")]
    chip = board.chip.attributes
    gains = {v for key, v in chip.items() if key.startswith("out") and key.endswith("gain")}
    return (any(scales), gains, chip["out altvoltage1 powerdown"]) == (0, {"-89.750000 dB"}, "1")


@pytest.mark.parametrize(("receivers", "untidy"), [([0], 0), ([0], 1), ([1], 2), ([0, 1], 3)])
def test_each_reading_is_fresh_and_true_as_the_tone_drifts(receivers, untidy):
    hardware = pluto_bench(PLUTO | {"receivers": receivers, "gain_db": 30})
    scene = still_scene(hardware, tone_error_ppm=-50, drift_hz_per_look=9e3)
    with emulated(hardware, untidy, scene) as (served, _, _), open_rig(served) as rig:
        for setting in random_settings(hardware, 4):
            assert error_db(rig, scene, setting) == pytest.approx(DBFS_LESS_DBM + 10, abs=0.05)
            scene.advance()
        assert "PlutoSDR" in rig.identities["meter"]


def test_the_vendors_library_meets_the_habits_that_the_driver_avoids():
    import adi

    hardware = pluto_bench(source=PLUTO_SOURCE)
    with emulated(hardware) as (served, devices, scene):
        board, radio = devices["meter"], adi.ad9364(served.meter.resource)
        radio.rx_hardwaregain_chan0 = 20
        assert radio.rx_hardwaregain_chan0 == 71  # the AGC has it
        radio.gain_control_mode_chan0, radio.rx_hardwaregain_chan0 = "manual", 40
        radio.tx_lo, radio.rx_lo, radio.tx_hardwaregain_chan0 = 2_399_000_000, 2_396_000_000, -12
        radio.dds_phases, radio.dds_frequencies = [90_000, 0, 0, 0], [1_000_000] * 4
        radio.dds_scales = [0.5, 0, 0.5, 0]
        scene.steer(np.linalg.eigh(scene.covariance)[1][:, -1])
        before = np.std(radio.rx()) / 2048
        scene.steer(np.zeros(16))
        after = [np.std(radio.rx()) / 2048 for _ in range(4)]
        radio.rx_destroy_buffer()
        del radio
    assert 20 * np.log10(before) == pytest.approx(-20 + 20 + DBFS_LESS_DBM, abs=0.1)
    assert after == pytest.approx([before] * 3 + [0], abs=0.01)  # three stale blocks
    assert board.sent()[1] == pytest.approx(-18, abs=0.05)  # with no program left


def test_clipping_at_one_receiver_is_an_overload():
    hardware = pluto_bench(PLUTO | {"receivers": [0, 1]})
    with emulated(hardware) as (served, devices, _), open_rig(served) as rig:
        (setting,) = random_settings(hardware, 1)
        assert rig.measure(setting, 1).status == "good"
        devices["meter"].overload()
        assert rig.measure(setting, 2).status == "overload"


@pytest.mark.parametrize("always_flagged", [False, True])
def test_lost_samples_are_taken_again_unless_the_flag_says_nothing(always_flagged):
    with emulated(hardware := pluto_bench()) as (served, devices, scene):
        board = devices["meter"]
        if always_flagged:
            board.converter.store = lambda *_: board.converter.registers.update({STATUS: OVERFLOW})
        with open_rig(served) as rig:
            for setting in random_settings(hardware, 2):
                assert error_db(rig, scene, setting) == pytest.approx(DBFS_LESS_DBM, abs=0.05)
                board.losses = 0 if always_flagged else 2


@pytest.mark.parametrize(
    "change",
    [
        {"in voltage0 hardwaregain": "26.000000 dB"},
        {"in voltage0 gain_control_mode": "fast_attack", "in voltage0 hardwaregain": "3 dB"},
        {"out altvoltage0 frequency": "2400000000"},
        {"in voltage0 sampling_frequency": "2500000"},
        {"out voltage0 hardwaregain": "-3.000000 dB"},
        {"out altvoltage1 powerdown": "1"},
        "restart",
    ],
    ids=str,
)
def test_a_changed_setting_or_a_restart_costs_only_a_repeat(change):
    hardware = pluto_bench(source=PLUTO_SOURCE)
    with emulated(hardware) as (served, devices, scene), open_rig(served) as rig:
        board = devices["meter"]
        for setting in random_settings(hardware, 2):
            assert error_db(rig, scene, setting) == pytest.approx(DBFS_LESS_DBM, abs=0.05)
            board.restart() if change == "restart" else board.chip.attributes.update(change)
            board.radiate()
    assert is_muted(board)


@pytest.mark.parametrize("meter", [PLUTO, METERS["keysight_power"]], ids=["itself", "a sensor"])
@pytest.mark.parametrize("transmitter", [0, 1])
def test_the_source_sends_its_level_and_no_more_and_is_off_for_the_floor(meter, transmitter):
    hardware = pluto_bench(meter, PLUTO_SOURCE | {"transmitter": transmitter, "level_dbm": -15.1})
    with emulated(hardware, untidy=transmitter) as (served, devices, scene):
        board = devices["source"]
        with open_rig(served) as rig:
            assert board.sent(transmitter)[0] == pytest.approx(2.4e9, abs=1e3)
            assert rig.measure_floor(1).power_watts < 1e-3 * 10**-8.5
            (setting,) = random_settings(hardware, 1)
            unit_db = DBFS_LESS_DBM * (meter is PLUTO)
            assert error_db(rig, scene, setting) - unit_db == pytest.approx(-5.27, abs=0.05)
    assert -15.35 < board.highest_dbm <= -15.1
    assert is_muted(board)


@pytest.mark.parametrize("way", ["error", "Ctrl-C", "dropped", "restart"])
def test_every_way_out_mutes_it(way):
    hardware, script = pluto_bench(source=PLUTO_SOURCE), Script()
    error = {"error": RuntimeError, "Ctrl-C": KeyboardInterrupt}.get(way, SystemExit)

    def leave():
        with open_rig(served):
            assert not is_muted(devices["source"])
            script.arm("source", way if error is SystemExit else None, b"WRITE", skip=1)
            raise error

    with emulated(hardware, faults=script) as (served, devices, _), pytest.raises(error):
        leave()
    assert script.injected.total() == (error is SystemExit)
    assert is_muted(devices["source"])


@pytest.mark.parametrize("habit", ["missing", "refused", "fixed"])
def test_a_board_needs_only_the_attributes_that_the_vendors_library_uses(habit, caplog):
    def is_rare(key):
        return key.endswith(("ensm_mode", "powerdown", "_available", "_en", "reg_access"))

    def sparse(access, key, text):
        if is_rare(key) and habit != "fixed":
            raise ValueError(key)
        return "0" if is_rare(key) else access(key, text)

    hardware = pluto_bench(source=PLUTO_SOURCE)
    with emulated(hardware) as (served, devices, scene):
        board = devices["meter"]
        for part in (board.chip, board.converter):
            part.access = partial(sparse, part.access)
        if habit == "missing":
            xml = re.sub(
                r'name="([^"]+)"', lambda m: f'name="{m[1]}{"x" * is_rare(m[1])}"', board.xml()
            )
            board.xml = lambda: xml
        with open_rig(served) as rig:
            (setting,) = random_settings(hardware, 1)
            assert error_db(rig, scene, setting) == pytest.approx(DBFS_LESS_DBM, abs=0.05)
    assert board.sent()[1:] == (-math.inf, -89.75 + LEAKAGE_DBFS)
    assert ("altvoltage1 powerdown" in caplog.text) == (habit != "missing")


def test_a_mute_that_does_not_take_is_reported():
    with emulated(pluto_bench(source=PLUTO_SOURCE)) as (served, devices, _):
        ignoring = pytest.MonkeyPatch()
        with pytest.raises(InstrumentError, match="RF MAY STILL BE ON"), open_rig(served):
            ignoring.setattr(devices["source"].generators, "write", lambda *_: None)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to send")
def test_a_terminated_program_mutes_it_and_the_next_mutes_what_a_killed_one_left():
    program = (
        "import sys, time; from beambench.drivers import Hardware, open_rig\n"
        "with open_rig(Hardware.model_validate_json(sys.argv[1])):\n"
        "    print(flush=True); time.sleep(60)"
    )
    with emulated(pluto_bench(source=PLUTO_SOURCE)) as (served, devices, _):
        board, command = (
            devices["source"],
            [sys.executable, "-c", program, served.model_dump_json()],
        )
        for ending in (signal.SIGTERM, signal.SIGKILL):
            with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
                assert process.stdout.readline()
                process.send_signal(ending)
            assert is_muted(board) == (ending == signal.SIGTERM)
        beyond = served.model_copy(update={"frequency_hz": 7e9})
        with pytest.raises(InstrumentError, match="to 6 GHz, not to 6"), open_rig(beyond):
            pass
    assert is_muted(board)


def test_a_meter_leaves_another_programs_transmitter_alone():
    with emulated(pluto_bench()) as (served, devices, _):
        board = devices["meter"]
        board.generators.write("out altvoltage0 scale", "0.5")
        before = board.sent()[1:]
        with open_rig(served):
            assert board.sent()[1:] == before


def test_a_filter_that_another_program_left_on_is_switched_off():
    with emulated(hardware := pluto_bench()) as (served, devices, scene):
        devices["meter"].chip.attributes |= {FIR: "1", "in voltage0 sampling_frequency": "600000"}
        with open_rig(served) as rig:
            (setting,) = random_settings(hardware, 1)
            assert error_db(rig, scene, setting) == pytest.approx(DBFS_LESS_DBM, abs=0.05)


def test_a_modulated_signal_is_read_over_its_band():
    hardware = pluto_bench(PLUTO | {"channel_bandwidth_hz": "3 MHz", "samples": 2**15})
    with simulated_rig(hardware, scene := still_scene(hardware), wire=True) as rig:
        (setting,) = random_settings(hardware, 1)
        assert error_db(rig, scene, setting) == pytest.approx(DBFS_LESS_DBM, abs=0.2)


@pytest.mark.parametrize(
    ("keys", "frequency_hz", "message"),
    [
        ({"gain_db": 70}, 5.8e9, "gain_db must be from -10 to 62"),
        ({}, 10e9, "give its own frequency_hz"),
        ({"receivers": (0, 1)}, 2.4e9, "2r2t"),
    ],
)
def test_what_the_board_cannot_do_is_named(keys, frequency_hz, message):
    with emulated(pluto_bench(frequency_hz=frequency_hz)) as (served, _, _):
        asked = served.model_copy(update={"meter": served.meter.model_copy(update=keys)})
        with pytest.raises(InstrumentError, match=message), open_rig(asked):
            pass


@pytest.mark.parametrize(
    ("meter", "source", "message"),
    [
        ({"resource": ""}, {}, "not a libiio URI"),
        ({}, {"resource": "ip:"}, "not a libiio URI"),
        ({"resource": "usb:1.2.5"}, {"resource": "usb:1.2.5"}, "only once"),
        ({"sample_rate_hz": "1 MHz"}, {}, "sample_rate_hz"),
        ({}, {"level_dbm": 1}, "above max_level_dbm"),
        ({}, {"level_dbm": 5, "max_level_dbm": 10}, "from -87 to 1"),
    ],
)
def test_a_table_that_cannot_work_is_refused(meter, source, message):
    tables = {"meter": PLUTO | meter, "source": PLUTO_SOURCE | source}
    with pytest.raises(ValueError, match=message):
        Hardware(frequency_hz=2.4e9, array={"driver": "sim"}, **tables)
