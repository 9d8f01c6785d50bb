"""`adar1000_iio` through the real libiio, on the emulator of the kernel's driver."""

from contextlib import contextmanager
from random import Random

import numpy as np
import pytest

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.recording import recording, replay
from beambench.drivers.sim.bench import emulators, serve
from beambench.drivers.sim.ideal import SimMeter

from .benches import IIO, Idle, Script, assert_true_readings, bench, needs_libiio, still_scene

pytestmark = needs_libiio

PA_BIAS = (*range(0x29, 0x2D), *range(0x46, 0x4A))
TRIM = (0x400, 0x401)


@contextmanager
def board(faults=None, **keys):
    """Gives the bench at the emulator's address, the emulator and the scene."""
    hardware = bench(IIO | {"attenuation_steps": 255, "timeout_s": 20} | keys)
    devices = emulators(hardware, scene := still_scene(hardware), ["array"])
    with serve(hardware, devices, faults=faults) as served:
        yield served, devices["array"], scene


def look(rig, hardware):
    return rig.measure(hardware.array.realise(np.ones(16)), 1)


def values(chip, addresses):
    return [chip.registers[address] for address in addresses]


def test_pyadi_iio_reads_back_the_beam_that_was_set():
    adi = pytest.importorskip("adi")
    weights = np.ones(16, complex)
    weights[[4, 5, 6, 7]] = np.exp(0.04j), 0, 10 ** (-20 / 20), -1j
    with board() as (hardware, emulator, _), open_rig(hardware, meter=Idle()) as rig:
        rig.apply(hardware.array.realise(weights))
        chip = adi.adar1000(
            hardware.array.resource, None, "csb1_chip2", 1, [[1, 2, 3, 4]], [1, 2, 3, 4]
        )
        assert chip.mode == "rx"
        assert chip.rx_lna_enable
        assert not chip.beam_mem_enable
        assert [each.rx_phase for each in chip.channels] == [357.1875, 0, 0, 90]
        assert [each.rx_enable for each in chip.channels] == [True, False, True, True]
        assert [chip.channel1.rx_attenuator, chip.channel3.rx_attenuator] == [False, True]
        assert chip.channel1.pa_bias_on == pytest.approx(-2.5, abs=0.02)
    assert values(emulator.chips[1], (0x10, 0x12, 0x14, 0x15)) == [0xFF, 95, 0x3F, 0x01]


@pytest.mark.parametrize("kind", ["restart", "duplicated", "garbled", "misheard", "dropped"])
def test_readings_are_true_from_an_untidy_start_and_after_a_fault(kind):
    with board(script := Script()) as (hardware, emulator, scene):
        emulator.make_untidy(Random(kind))
        with open_rig(hardware, meter=SimMeter(scene)) as rig:
            script.arm("array", kind, b"READ", skip=5)
            assert_true_readings(rig, scene, hardware)
    assert script.injected[kind] == 1


def test_a_wrong_label_is_named():
    with board() as (hardware, _, _):
        table = {"resource": hardware.array.resource, "chip_ids": ["beam0"], "rows": 1}
        with pytest.raises(InstrumentError, match=r"beam0.*chip_ids"):
            open_rig(bench(IIO | table), meter=Idle()).__enter__()


def test_it_keeps_a_bias_through_a_recovery_and_enables_nothing(caplog):
    with board() as (hardware, emulator, _):
        chips = emulator.chips
        for chip in chips[:3]:
            chip.registers |= dict.fromkeys(PA_BIAS, 255)
        with open_rig(hardware, meter=Idle()) as rig:
            assert "csb1_chip4 had no PA bias, and got -2.5 V" in caplog.text
            chips[1].restart()
            look(rig, hardware)
    assert [set(values(chip, PA_BIAS)) for chip in chips] == [{255}] * 3 + [{132}]
    assert [values(chip, (0x2D, 0x30, 0x31)) for chip in chips] == [[0, 0, 0x20]] * 4
    assert [values(chip, TRIM) for chip in chips] == [[0, 0], [0x55, 2], [0, 0], [0, 0]]
    assert "tr_switch = true" in caplog.text


def test_it_drives_what_the_bench_file_asks_for_and_questions_zero_volts(caplog):
    with board(pa_bias_v=0.0, lna_bias_v=-1.0, tr_switch=True) as (hardware, emulator, _):
        chip = emulator.chips[0]
        chip.registers |= dict.fromkeys(PA_BIAS, 255) | {0x30: 0x20}  # the bias is off
        with open_rig(hardware, meter=Idle()):
            assert values(chip, (0x2D, 0x30, 0x31, *PA_BIAS)) == [53, 0x10, 0xB0, *[0] * 8]
    (warning,) = caplog.messages
    assert "A PA bias is 0 V" in warning


def test_it_leaves_a_board_on_its_bias_ram_and_a_bias_that_is_off_off():
    with board() as (hardware, emulator, _):
        chips = emulator.chips
        chips[2].registers[0x051] = 0x08  # it has fetched a position
        chips[1].registers[0x030] = 0x20
        with open_rig(hardware, meter=Idle()) as rig:
            assert [chip.read("bias_mem_enable") for chip in chips] == ["0", "0", "1", "0"]
            assert not any(values(chips[2], PA_BIAS))
            chips[1].restart()
            look(rig, hardware)
            assert chips[1].registers[0x030] == 0x20
            chips[2].restart()
            with pytest.raises(InstrumentError, match="lost the bias in its RAM"):
                look(rig, hardware)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("in voltage1 phase", "90"), ("in voltage1 hardwaregain", "126")],
        *[("in voltage1 attenuation", "0"), ("in voltage1 powerdown", "1")],
        *[("rx_vm_enable", "0"), ("beam_mem_enable", "1")],
    ],
)
def test_it_notices_another_program(key, value):
    class Meddling(Idle):
        def read_watts(self):
            seen.append(emulator.chips[2].read(key))
            if len(seen) == 1:
                emulator.chips[2].write(key, value)
            return 1e-9

    seen = []
    with board() as (hardware, emulator, _), open_rig(hardware, meter=Meddling()) as rig:
        look(rig, hardware)
    assert seen == seen[:1] * 2


def test_it_resets_every_chip_before_it_sets_any_up():
    with board() as (hardware, emulator, _):
        labels = hardware.array.chip_ids[::-1]  # so the chip that resets them all comes last
        table = {"resource": hardware.array.resource, "chip_ids": labels, "reset": True}
        with open_rig(bench(IIO | table), meter=Idle()):
            assert [values(chip, (0x31, *TRIM)) for chip in emulator.chips] == [[0x20, 0x55, 2]] * 4


def test_a_recording_hides_the_labs_labels_and_replays(tmp_path):
    labels = ["secret_left", "secret_right"]
    with (
        board(chip_ids=labels, rows=2) as (hardware, _, _),
        recording() as made,
        open_rig(hardware, meter=Idle()) as rig,
    ):
        rig.measure(hardware.array.realise(np.ones(8)), 1)
    (path := tmp_path / "made.json").write_text(made.text())
    assert "secret" not in path.read_text()
    assert replay(path) == 5
