import re
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beambench.hil import Bench
from beambench.hil.bench.file import CHOICES
from beambench.hil.bench.template import bench_template

from ..benches import SIM, cli


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("readings =", "redings =", "sequence.redings is not a key here; did you mean readings?"),
        ("[estimator]", "[estimater]", "did you mean estimator?"),
        ("= 40", '= "40"', "sequence.readings: should be of type integer, not '40'"),
        ("= 40", "= 0", "sequence.readings: should be greater than or equal to 1, not 0"),
        ("= 40", "= true", "not True"),
        ('"exact_ml"', '"exact"', "'exact' is not a known method; choose from auto"),
        ('[meter]\ndriver = "sim"', '[meter]\ndriver = "keysight"', "did you mean keysight_power?"),
        ('[meter]\ndriver = "sim"', "[meter]", "meter.driver is missing"),
        ('[meter]\ndriver = "sim"', "", "the [meter] table is missing"),
        ('[array]\ndriver = "sim"', '[array]\ndriver = "serial"', "array.resource is missing"),
        ("seed = 1", 'kind = "rastor"', "sequence.kind: 'rastor' is unknown; did you mean raster?"),
        ("seed = 1", 'notes = "x"', "move it to the top of the file"),
        ("seed = 1", "azimuth_deg = [50, -50]", "azimuth_deg must be (lowest, highest)"),
        ("10e9", "10 GHz", "frequency_hz = 10 GHz\n  text needs"),
        ("seed = 1", "seed\xa0= 1", "no-break space"),
        ("10e9", "nan", "frequency_hz"),
        ("10e9", '10e9\nnotes = "C:\\Users"', "backslashes in 'single quotes'"),
    ],
)
def test_a_mistake_gets_its_cause_and_its_fix(right, wrong, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        Bench.parse(SIM.replace(right, wrong))


@given(at=st.integers(0, len(SIM)), gone=st.integers(0, 8), typed=st.text(max_size=6))
def test_any_slip_of_the_keyboard_loads_or_is_explained(at, gone, typed):
    try:
        outcome = Bench.parse(SIM[:at] + typed + SIM[at + gone :]).array.driver
    except ValueError as error:
        outcome = str(error)
    assert outcome
    assert "pydantic" not in outcome


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_notepads_encodings_load(tmp_path, encoding):
    text = 'notes = "30° µ"' + SIM.replace("10e9", '"28 GHz"')
    (tmp_path / "bench.toml").write_text(text, encoding, newline="\r\n")
    bench = Bench.load(tmp_path / "bench.toml")
    assert (bench.notes, bench.frequency_hz) == ("30° µ", 28e9)


@pytest.mark.parametrize(("code_page", "notes"), [("cp1251", "рупор"), ("cp932", "表示")])
def test_a_file_in_this_computers_own_code_page_loads(tmp_path, monkeypatch, code_page, notes):
    monkeypatch.setattr("locale.getencoding", lambda: code_page)
    for encoding in (code_page, "utf-8"):
        (tmp_path / "bench.toml").write_text(f'notes = "{notes}"' + SIM, encoding)
        assert Bench.load(tmp_path / "bench.toml").notes == notes


@pytest.mark.parametrize(
    ("table", "name"),
    [
        (table, name)
        for table, models in CHOICES.items()
        for name in models
        if name != "own" and (table != "transmit_array" or models[name].can_transmit)
    ],
)
def test_init_offers_every_choice_and_writes_a_file_that_loads(table, name):
    chosen = {"array": "sim", "meter": "sim", "source": None, "sequence": "raster"} | {table: name}
    text = bench_template(**chosen)
    bench = Bench.parse(text)
    assert type(getattr(bench, table)) is CHOICES[table][name]
    defaults_spelt_out = re.sub(r"(?m)^# (\w+ = (?!.*optional:))", r"\1", text)
    assert Bench.parse(defaults_spelt_out).model_dump() == bench.model_dump()
    assert name in cli("init", "--help").stdout


def test_the_examples_load():
    examples = list(files("beambench.data").joinpath("examples").iterdir())
    assert len({Bench.load(example).text for example in examples}) == 3
