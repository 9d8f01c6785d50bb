import json
from dataclasses import replace

import numpy as np
import pytest

from beambench.data import Header
from beambench.estimators import MeasuredResponse, grid_positions, plane_wave
from beambench.estimators.array.model import ArrayModel
from beambench.hil import Calibration
from beambench.hil.bench.calibration_file import calibration_of, text_for_log

XY = grid_positions(2, 4)
ARRAY = {"driver": "sim", "wiring": None, "phase_sign": 1}
HEADER = Header(XY, frequency_hz=10e9, settings=json.dumps({"array": ARRAY}))
CABLES_NS = np.random.default_rng(0).uniform(0, 1, 8)
AZIMUTHS = np.arange(-60.0, 61, 5)


def true_response(hertz, azimuth):
    """Cables of unequal length, and each element coupled to the next."""
    waves = plane_wave(XY * hertz / 10e9, azimuth, 0)
    return (waves + 0.2 * np.roll(waves, 1, axis=-1)) * np.exp(-2e-9j * np.pi * hertz * CABLES_NS)


def measured(hertz):
    """Power readings leave each direction's common phase open."""
    common = np.exp(7j * AZIMUTHS**2)[:, None]
    return MeasuredResponse(AZIMUTHS, 0 * AZIMUTHS, 1e-4 * common * true_response(hertz, AZIMUTHS))


def likeness(left, right):
    return (
        abs(np.vecdot(left, right)) / np.linalg.norm(left, axis=-1) / np.linalg.norm(right, axis=-1)
    )


def test_gains_at_one_frequency_are_still_written_in_format_1():
    file = json.loads(Calibration.from_responses({10e9: true_response(10e9, 0)}, HEADER).text)
    assert file["format_version"] == 1
    assert not {"table", "other_frequencies"} & set(file)


def test_a_response_comes_back_from_its_file():
    made = Calibration.from_responses({10e9: measured(10e9)}, HEADER, notes=["a [\n 1 ] note"])
    found = Calibration.parse(made.text)
    assert (found, found.format_version) == (made, 2)
    assert likeness(found.response.response, true_response(10e9, AZIMUTHS)).min() > 0.999999
    assert likeness(found.gains, np.exp(-20j * np.pi * CABLES_NS)) > 0.99


def test_the_response_between_measured_directions_is_the_arrays_own():
    between = np.linspace(-59, 59, 40)
    found = ArrayModel.of(XY, measured(10e9)).at(between, 0)
    assert likeness(found, true_response(10e9, between)).min() > 0.9999


@pytest.mark.parametrize("hertz", [9.8e9, 10.07e9, 10.2e9])
@pytest.mark.parametrize("whole", [False, True])
def test_a_log_gets_the_part_for_its_own_frequency(tmp_path, hertz, whole):
    responses = {f: measured(f) if whole else true_response(f, 0) for f in (10.2e9, 10e9, 9.8e9)}
    (path := tmp_path / "cal.json").write_text(Calibration.from_responses(responses, HEADER).text)
    header = replace(HEADER, positions=XY * hertz / 10e9, frequency_hz=hertz)
    found = calibration_of(replace(header, calibration=text_for_log(path, hertz)))
    found.require_match(header, {"array": "any"})
    assert found.frequencies_hz == (hertz,)
    angle = 35 if whole else 0
    response = ArrayModel.of(header.positions, found.response).at(angle, 0)
    assert likeness(response, true_response(hertz, angle)) > 0.9999


@pytest.mark.parametrize(
    ("hertz", "message"),
    [
        (12e9, "from 9 GHz to 11 GHz, not 12 GHz"),
        (10e9, "changes too much"),
        (np.nan, "does not state its own"),
    ],
)
def test_a_frequency_that_cannot_be_known_is_refused(hertz, message):
    sparse = Calibration.from_responses({f: true_response(f, 0) for f in (9e9, 11e9)}, HEADER)
    with pytest.raises(ValueError, match=message):
        sparse.at(hertz)


def test_a_calibration_from_imported_readings_is_held_only_to_its_geometry():
    found = Calibration.from_responses({np.nan: measured(10e9)}, Header(XY))
    Calibration.parse(found.text).require_match(HEADER, {"array": "any"})
    with pytest.raises(ValueError, match="other element positions"):
        found.require_match(Header(XY * 1.1), {})


@pytest.mark.parametrize("key", ["real", "azimuth_deg"])
def test_a_table_that_lost_a_row_is_refused(key):
    file = json.loads(Calibration.from_responses({10e9: measured(10e9)}, HEADER).text)
    file["table"][key].pop()
    with pytest.raises(ValueError, match=r"damaged \(table"):
        Calibration.parse(json.dumps(file))
