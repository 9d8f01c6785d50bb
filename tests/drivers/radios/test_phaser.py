"""The Phaser's drivers through the real libiio, on the emulated kit."""

import inspect
import json

import numpy as np
import pytest

from beambench.drivers import InstrumentError, open_rig
from beambench.drivers.recording import ReplayError, iio, recording, replay
from beambench.hil import Bench

from ..benches import Script, needs_libiio
from .kit import NEVER_OPENED, kit, true_dbfs

pytestmark = needs_libiio

LO = "out altvoltage0 frequency"
NEAR = {"frequency_hz": 10.25e9, "meter.find_frequency": False}  # for a short search


def found_hz(rig):
    return rig.call("meter", lambda meter: meter.source_hz)


def error_db(phaser, rig, weights=(1,) * 8):
    look = rig.measure(phaser.bench.array.realise(weights), 1)
    return 10 * np.log10(1e3 * look.power_watts) - true_dbfs(phaser)


# At both ends, at the centre of a step of the search, and where the IF must be lowered.
@pytest.mark.parametrize(("source_hz", "untidy"), [(10.1e9, 1), (10.3456e9, 2), (10.6e9, 3)])
def test_the_source_is_found_and_read_and_the_kit_is_left_safe(source_hz, untidy):
    with kit(source_hz, untidy=untidy, azimuth_deg=0, snr_db=50) as phaser:
        with open_rig(phaser.bench) as rig:
            assert abs(error_db(phaser, rig)) < 0.1
            assert found_hz(rig) == pytest.approx(source_hz, abs=30e3)
            assert -18 < true_dbfs(phaser) < -5
            assert 4 * int(phaser.board.synthesiser.read(LO)) <= 12.7e9
            assert not phaser.board.output("VCTRL_2")
            assert phaser.pluto.sent(1)[2] < -130
        assert not phaser.board.output("VCTRL_1")
        assert true_dbfs(phaser) > -18  # the beam stays


def test_stronger_images_and_spurs_are_not_taken_for_the_source():
    def with_others():
        lo_hz, strong = 4 * int(phaser.board.synthesiser.read(LO)), np.full(2, 3e-3 + 0j)
        # One is at the IF, one has the LO below it, and one reaches the mixers past the chips.
        return [*mixed(), (2.003e9, strong), (14.5e9 - lo_hz, strong), (lo_hz - 10.6e9, strong)]

    with kit(10.2e9) as phaser, open_rig(phaser.bench) as rig:
        mixed, phaser.scene.converted = phaser.scene.converted, with_others
        error_db(phaser, rig)
        assert found_hz(rig) == pytest.approx(10.2e9, abs=30e3)


def test_a_dead_element_does_not_hide_the_source_but_a_flat_battery_is_named():
    with kit(dead_elements=[3, 7]) as phaser:
        with open_rig(phaser.bench) as rig:
            assert abs(error_db(phaser, rig)) < 0.5
        phaser.scene.level_db = -np.inf
        bench = phaser.bench.changed({"meter.find_frequency": False})
        with open_rig(bench) as rig, pytest.raises(InstrumentError, match=r"10.35 to 10.45.*batt"):
            error_db(phaser, rig)


def test_a_weak_source_in_the_null_of_the_broadside_beam_is_found():
    with kit(azimuth_deg=31, snr_db=14) as phaser, open_rig(phaser.bench.changed(NEAR)) as rig:
        rig.measure(phaser.bench.array.realise(np.ones(8)), 1)
        assert found_hz(rig) == pytest.approx(10.25e9, abs=30e3)


def test_a_source_that_drifts_during_the_search_is_found():
    def drifting():
        phaser.scene.advance()
        return mixed()

    with kit(10.1e9, drift_hz_per_look=25e3) as phaser, open_rig(phaser.bench) as rig:
        mixed, phaser.scene.converted = phaser.scene.converted, drifting
        assert abs(error_db(phaser, rig)) < 0.5


def test_the_lo_follows_a_source_that_drifts_out_of_the_plutos_band():
    with kit(drift_hz_per_look=-2e6, azimuth_deg=0) as phaser, open_rig(phaser.bench) as rig:
        for _ in range(7):
            assert abs(error_db(phaser, rig)) < 0.2
            phaser.scene.advance()
        assert found_hz(rig) < 10.25e9 - 8e6


# Onto DC, to where its image takes its place, out of the search, and out of the Pluto's band.
@pytest.mark.parametrize("jump_hz", [3.75e6, 7.8e6, -9e6, 30e6])
def test_a_look_that_missed_a_source_which_jumped_is_taken_again(jump_hz, caplog):
    def with_a_spur():
        return [*mixed(), (2.207e9, np.full(2, 1e-5 + 0j))]

    with kit(azimuth_deg=0, snr_db=50, drift_hz_per_look=jump_hz) as phaser:
        mixed, phaser.scene.converted = phaser.scene.converted, with_a_spur
        with open_rig(phaser.bench.changed(NEAR)) as rig:
            error_db(phaser, rig)
            phaser.scene.advance()
            assert abs(error_db(phaser, rig)) < 0.2
    assert f"jumped to {10.25 + jump_hz / 1e9:.3f} GHz" in caplog.text


def test_a_null_is_a_reading_but_a_look_without_the_source_is_none(caplog):
    with kit(azimuth_deg=0) as phaser, open_rig(phaser.bench.changed(NEAR)) as rig:
        muted, broadside = map(phaser.bench.array.realise, (np.zeros(8), np.ones(8)))
        strong_watts = rig.measure(broadside, 1).power_watts
        assert rig.measure(muted, 1).power_watts < strong_watts / 100
        assert phaser.scene.mean_watts() == pytest.approx(phaser.scene.noise_watts)  # still muted
        assert not caplog.text
        phaser.scene.level_db = -np.inf
        assert rig.measure(broadside, 1).status == "unreadable"
        assert "check its battery" in caplog.text
        phaser.scene.level_db = 0
        assert abs(error_db(phaser, rig)) < 0.5


def test_another_program_or_a_restart_costs_only_a_repeat():
    with kit(azimuth_deg=0, faults=(script := Script())) as phaser, open_rig(phaser.bench) as rig:
        board = phaser.board
        for meddle in (
            lambda: script.arm("meter", "restart", b"READBUF", skip=30),  # in the search
            lambda: board.synthesiser.write(LO, "3000000000"),
            lambda: board.synthesiser.write("out altvoltage0 ramp_mode", "continuous_sawtooth"),
            lambda: board.gpios.write("out voltage6 raw", "0"),
            board.restart,
            phaser.pluto.restart,
        ):
            meddle()
            assert abs(error_db(phaser, rig)) < 0.2
        script.arm("array", "dropped")
    assert not board.output("VCTRL_1")


def test_pyadi_iio_finds_each_element_where_the_kits_own_class_has_it():
    adi = pytest.importorskip("adi")
    maps = [each.default for each in inspect.signature(adi.CN0566).parameters.values()][2:6]
    amplitudes = np.array([1, 0.5, 1, 1, 1, 1, 0.1, 1])
    with kit() as phaser, open_rig(phaser.bench) as rig:
        rig.apply(phaser.bench.array.realise(amplitudes * np.exp(-1j * np.pi / 4 * np.arange(8))))
        uri = phaser.bench.array.resource
        elements = adi.adar1000_array(uri, *maps).elements.values()
        assert [each.rx_phase for each in elements] == list(range(0, 360, 45))
        assert [-1e3 * each.rx_gain for each in elements] == pytest.approx(127 * amplitudes, abs=1)
        gpios = adi.one_bit_adc_dac(uri)
        assert (gpios.gpio_vctrl_1, gpios.gpio_vctrl_2, gpios.gpio_tr) == (1, 0, 0)
        assert 4 * adi.adf4159(uri).frequency == pytest.approx(10.4e9 + 2.2e9, abs=4e6)


def test_swapped_addresses_are_named():
    with kit() as phaser:
        array, meter = phaser.bench.array.resource, phaser.bench.meter.resource
        swapped = phaser.bench.changed({"array.resource": meter, "meter.resource": array})
        with pytest.raises(InstrumentError, match=r"(?s)not its Pluto.*not a Pluto"):
            open_rig(swapped).__enter__()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequency_hz": "2.4 GHz"}, "receives from 9.9 to 10.8 GHz"),
        ({"array.rows": 2, "array.wiring": None}, "has 8 elements"),
        ({"array": {"driver": "sim"}}, "for its LO"),
        ({"meter.sample_rate_hz": "4 MHz", "meter.search_hz": "1 MHz"}, "sample_rate_hz is fixed"),
        (
            {"source": {"driver": "pluto", "resource": "ip:127.0.0.1:2", "level_dbm": -20}},
            "only rec",
        ),
        ({"array.resource": "ip:"}, "URI with an address"),
    ],
)
def test_what_the_kit_cannot_do_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Bench.parse(NEVER_OPENED).changed(changes)


def test_a_recording_is_bounded_has_no_serial_number_and_replays(tmp_path, monkeypatch):
    monkeypatch.setattr(iio, "MOST_SAMPLE_BYTES", 200_000)
    with kit(10.41e9, faults=(script := Script())) as phaser:
        phaser.pluto.facts = {"hw_model": "PlutoSDR Rev.C", "hw_serial": "104473dc5993000b"}
        bench = phaser.bench.changed({"meter.find_frequency": False})
        script.arm("meter", "dropped", b"READBUF", skip=5)
        with recording() as made, open_rig(bench) as rig:
            error_db(phaser, rig)
    (path := tmp_path / "made.json").write_text(text := made.text())
    assert "dc5993000b" not in text
    assert "127.0.0.1" not in text
    assert len(text) < 600_000
    made = json.loads(text)
    assert replay(path) == len(made["calls"])
    next(call for call in made["calls"] if call["call"] == "set_lo")["arguments"][0] += 1e6
    path.write_text(json.dumps(made))
    with pytest.raises(ReplayError, match="frequency"):
        replay(path)
