"""Bench-file tables, and the beams that they can realise."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from beambench import drivers
from beambench.drivers import Hardware

from .benches import ARRAYS, DETECTOR, METERS, SIM, SOURCES, bench

ALL_TABLES = [*drivers.ARRAYS.values(), *drivers.METERS.values(), *drivers.SOURCES.values()]


def test_importing_and_validating_load_no_instrument_library():
    code = """if True:
        import sys
        from beambench.drivers import Hardware
        Hardware(
            frequency_hz=1e9,
            array={"driver": "python", "factory": "serial:Serial"},
            meter={"driver": "keysight_power", "resource": "x"},
        )
        sys.exit(bool({"pyvisa", "serial", "scipy"} & set(sys.modules)))"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("table", ALL_TABLES, ids=lambda table: table.__name__)
def test_every_key_is_described_and_the_examples_make_a_valid_table(table):
    fields = table.model_fields
    assert [name for name, field in fields.items() if not field.description] == []
    made = table(
        **{name: field.examples[0] for name, field in fields.items() if field.is_required()}
    )
    assert table.model_validate_json(made.model_dump_json()) == made


@pytest.mark.parametrize(
    ("text", "hertz"),
    [("28 GHz", 28e9), ("2.4ghz", 2.4e9), ("1e3 kHz", 1e6), ("8.2 GHz", 8.2e9), (10**6, 1e6)],
)
def test_a_frequency_may_carry_its_unit(text, hertz):
    assert Hardware(frequency_hz=text, array=SIM, meter=SIM).frequency_hz == hertz


@pytest.mark.parametrize("wrong", ["28", 28, 2400.0, "28 GB", "-1 GHz", 0, True, np.inf, np.nan])
def test_what_is_no_frequency_is_refused(wrong):
    with pytest.raises(ValidationError, match="frequency_hz"):
        Hardware(frequency_hz=wrong, array=SIM, meter=SIM)


@pytest.mark.parametrize(
    ("role", "table", "complaint"),
    [
        ("array", SIM | {"rows": True}, "rows"),
        ("array", SIM | {"rows": "4"}, "rows"),
        ("array", SIM | {"rows": 4.5}, "rows"),
        ("array", SIM | {"row": 4}, "row"),
        ("array", SIM | {"rows": 65, "columns": 64}, "4096"),
        ("array", SIM | {"phase_sign": True}, "phase_sign"),
        ("array", SIM | {"phase_sign": 0}, "1 or -1"),
        ("array", SIM | {"wiring": [0] * 16}, "each channel"),
        ("array", SIM | {"muted_elements": [16]}, "between 0 and 15"),
        ("array", SIM | {"muted_elements": list(range(16))}, "at least one"),
        ("array", SIM | {"positions_wavelengths": [[0, 0, 0]]}, "positions_wavelengths"),
        ("array", ARRAYS["serial"] | {"muted_elements": [3]}, "can_mute"),
        ("array", ARRAYS["raw16"] | {"rows": 2}, "exactly 16"),
        ("array", ARRAYS["adar1000"] | {"rows": 5}, "16 channels"),
        ("array", ARRAYS["adar1000"] | {"bits": 8}, "bits"),
        ("array", ARRAYS["adar1000"] | {"spi_hz": "3 MHz"}, "one of"),
        ("array", ARRAYS["scpi"] | {"commands": ["LOAD"]}, "must set the phase"),
        ("array", ARRAYS["scpi"] | {"commands": ["P {phase}"]}, "placeholders are"),
        ("array", ARRAYS["scpi"] | {"commands": ["P {state.real}"]}, "placeholders are"),
        ("array", ARRAYS["scpi"] | {"commands": ["P {state}\n*RST"]}, "one line"),
        ("array", ARRAYS["scpi"] | {"commands": ["P {phase_deg:d}"]}, "commands"),
        ("array", ARRAYS["scpi"] | {"commands": ["P {phase_deg:.0f}"], "bits": 8}, "more digits"),
        ("array", ARRAYS["scpi"] | {"can_mute": True}, "enabled"),
        ("array", {"driver": "adar1000_iio", "resource": ""}, "resource"),
        ("array", {"driver": "adar1000_iio", "resource": "ip:"}, "resource"),
        ("array", {"driver": "adar1000_iio", "resource": "ip::30431"}, "resource"),
        ("array", {"driver": "tmytek", "resource": " ", "serial_number": "X"}, "resource"),
        ("array", {"driver": "python", "factory": "make()"}, "module:function"),
        ("meter", METERS["keysight_power"] | {"averages": 2000}, "averages"),
        ("meter", METERS["keysight_power"] | {"timeout_s": 0}, "timeout_s"),
        ("meter", METERS["tinysa"] | {"rbw_hz": "1 MHz"}, "rbw_hz"),
        ("meter", METERS["voltmeter"] | {"nplc": 3}, "one of"),
        ("meter", METERS["voltmeter"] | {"calibration": [[-9, 1], [-5, 2], [0, 1.5]]}, "only rise"),
        ("meter", METERS["voltmeter"] | {"calibration": [[-9, 1], [-9, 2]]}, "only rise"),
        ("meter", SIM | {"floor_dbm": -10, "overload_dbm": -20}, "below"),
        ("meter", SIM | DETECTOR, "calibration"),
        ("source", SOURCES["rs_generator"] | {"level_dbm": 3}, "max_level_dbm"),
    ],
)
def test_a_wrong_table_is_refused_by_name(role, table, complaint):
    with pytest.raises(ValidationError, match=complaint):
        bench(**{role: table})


def test_reading_times_follow_the_manuals():
    assert bench(meter=METERS["rs_nrp"] | {"averages": 4}).meter.reading_s == pytest.approx(0.1607)
    assert bench(meter=METERS["keysight_power"] | {"averages": 4}).meter.reading_s == 0.2


@st.composite
def arrays_and_beams(draw):
    rows, columns = draw(st.integers(1, 4)), draw(st.integers(2, 5))
    array = drivers.ARRAYS["sim"](
        rows=rows,
        columns=columns,
        wiring=draw(st.permutations(range(rows * columns))),
        phase_sign=draw(st.sampled_from([1, -1])),
        bits=draw(st.integers(1, 10)),
        attenuation_steps=draw(st.sampled_from([0, 1, 63])),
        muted_elements=draw(st.sampled_from([[], [1]])),
    )
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    scale = 10.0 ** draw(st.integers(-12, 12))
    return array, scale * rng.normal(size=2 * rows * columns).view(complex)


@given(arrays_and_beams())
def test_the_weights_are_what_the_states_make_and_the_nearest_that_they_can(case):
    array, wanted = case
    setting = array.realise(wanted)
    phases, gains = setting.phase_states[array.channels], setting.gain_states[array.channels]
    applied = np.exp(2j * np.pi * array.phase_sign * phases / 2**array.bits)
    applied *= np.where(gains < 0, 0, 10 ** (-0.5 * gains / 20)) / np.sqrt(array.elements)
    assert setting.weights == pytest.approx(applied.conj())
    on = gains >= 0
    assert not (on & ~array.active).any()
    assert gains[on].min() == 0
    assert np.abs(np.angle(setting.weights[on] / wanted[on])).max() <= np.pi / 2**array.bits + 1e-9
    assert array.realise(setting.weights).weights == pytest.approx(setting.weights)


def test_a_taper_is_realised_only_with_gain_control_and_is_never_rescaled():
    wanted = np.array([1, 0.5, 0.01, 0])
    line = {"rows": 1, "columns": 4, "attenuation_step_db": 6.0206}
    for extra, sizes in (
        ({"can_mute": False}, [1, 1, 1, 1]),
        ({}, [1, 1, 1, 0]),
        ({"attenuation_steps": 2}, [1, 0.5, 0, 0]),
        ({"attenuation_steps": 2, "can_mute": False}, [1, 0.5, 0.25, 0.25]),
    ):
        weights = bench(SIM | line | extra).array.realise(wanted).weights
        assert weights == pytest.approx(np.array(sizes) / 2, abs=1e-6)


def test_states_are_the_parts_own_even_when_fewer_bits_are_used():
    array = bench(ARRAYS["adar1000"] | {"bits": 2}).array
    setting = array.realise(np.full(16, np.exp(-1.4j)))
    assert (array.phase_steps, *set(setting.phase_states), *set(setting.gain_states)) == (
        4,
        32,
        255,
    )


@pytest.mark.parametrize(
    "wrong", [np.ones(15), np.ones((4, 4)), [1] * 15 + [np.nan], [np.inf] * 16]
)
def test_a_malformed_beam_is_refused(wrong):
    with pytest.raises(ValueError, match="beam"):
        bench().array.realise(wrong)


def test_a_changed_copy_does_not_keep_the_originals_tables():
    array, beam = bench().array, np.full(16, 1j)
    assert array.realise(beam).phase_states[0] == 48
    assert array.model_copy(update={"phase_sign": -1}).realise(beam).phase_states[0] == 16
    assert pickle.loads(pickle.dumps(array)) == array == bench().array
