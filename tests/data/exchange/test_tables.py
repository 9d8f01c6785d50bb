"""A table as people really save it gives the same log as a clean one, or a message."""

import csv
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beambench.data import Status
from beambench.data.exchange.cells import quantity
from beambench.data.exchange.formats import rows
from beambench.data.saving import write_csv
from beambench.data.text import read_text
from tests.data.exchange.sweeps import imported

CLEAN = "azimuth_deg,elevation_deg,power_dbm\n-10.5,0,-50.125\n20,7.25,-60\n30,-15,-70\n"
ANGLES = [[-10.5, 0], [20, 7.25], [30, -15]]
WATTS = [10**-8.0125, 1e-9, 1e-10]
NAMES, BODY = CLEAN.split("\n", 1)
SIGNS = "Azimuth (°),Elevation (°),Level [dBµV]\n-10.5,0,56.8647\n20,7.25,46.9897\n30,-15,36.9897\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{name: SIGNS.encode(name) for name in ("utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")},
    "Mac Roman": SIGNS.encode("mac_roman"),
    "two encodings": SIGNS.encode() + b"# caf\xe9",
    "Windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "aligned with spaces": "# " + CLEAN.replace(",", "    "),
    "spaces and brackets": "az (deg) el (deg) power [dBm]\n" + BODY.replace(",", " "),
    "numbered rows": f"#,{NAMES},note\n" + "".join(f"1,{row},\n" for row in BODY.split()),
    "rows numbered with #": f"look,{NAMES}\n" + "".join(f"#1,{row}\n" for row in BODY.split()),
    "typeset powers of ten": "az,el,P_W\n'-10.5,0,9.71628×10⁻⁹\n20,7.25,1 × 10^-9\n30,-15,1E−10",
    "header as a comment": "# " + CLEAN,
    "spaces after commas": CLEAN.replace(",", ", "),
    "titles": "Power sweep, bench 2\nFrequency,28e9\nArray,4,4\n\n,,\nAngles,,Result\n" + CLEAN,
    "blank rows and remarks": CLEAN.replace("\n20", "\n\n,,\n# moved, 2 m\n-,-,-\n20") + "END\n",
    "header repeated": CLEAN.replace("\n20", f"\n{NAMES}\n20"),
    "blank columns": "," + CLEAN.replace("\n", ",,\n,"),
    "capitals": CLEAN.upper(),
    "words": "Az. angle in degrees,EL/deg,RxPower_dBm\n" + BODY,
    "camel case": "azimuthDeg,elevationDeg,powerDbm\n" + BODY,
    "row of units": "az,el,power\n(deg),(deg),(dBm)\n" + BODY,
    "typeset minus": CLEAN.replace("-", "−"),
    "units in cells": "az,el,P\n-10.5°,0°,-50.125 dBm\n20 deg,7.25°,1 nW\n30°,-15°,1e-7mW\n",
    "column of units": "unit,az,el,power\ndBm,-10.5,0,-50.125\nnW,20,7.25,1\nW,30,-15,1e-10\n",
    "a pair in a cell": "az ; el,power_dbm\n-10.5° ; 0°,-50.125\n20° ; 7.25°,-60\n30° ; -15°,-70\n",
    "brackets": 'El/Az (deg),p_dbm\n"(0, -10.5)",-50.125\n"(7.25, 20)",-60\n"(-15,30)",-70\n',
    "named in the cell": "beam,p_dbm\nel=0 az=-10.5,-50.125\nel=7.25 az=20,-60\nel=-15 az=30,-70\n",
    "notes beside": CLEAN.replace("dbm", "dbm,,Peak power").replace("-60", "-60,,1.5") + ",,,,,9\n",
    "any order": 'note,power_dbm,el_deg,az_deg,snr_db\n"a,\nb",-50.125,0,-10.5,3\n'
    ",-60,7.25,20,4\nc,-70,-15,30\n",
}


@pytest.mark.parametrize("content", [CLEAN, *SAME.values()], ids=["clean", *SAME])
def test_the_way_of_saving_makes_no_difference(tmp_path, content):
    log, _ = imported(tmp_path, content)
    assert np.column_stack([log.looks.azimuth_deg, log.looks.elevation_deg]).tolist() == ANGLES
    np.testing.assert_allclose(log.looks.power, WATTS, rtol=1e-5)


@pytest.mark.parametrize(
    ("content", "flag", "choices"),
    [
        (BODY, "no header.*--power", {"azimuth": 1, "elevation": 2, "power": 3, "unit": "dBm"}),
        ("az,el,power\n" + BODY, "no unit.*--unit", {"unit": "DBM"}),
        ("az,el,Messwert\n" + BODY, "--power", {"power": "messwert", "unit": "dBm"}),
        ("az,el,tx_power_dbm\n" + BODY, "--power", {"power": "tx_power"}),
        ("theta,phi,power_dbm\n" + BODY, "--azimuth", {"azimuth": "theta", "elevation": "phi"}),
        ("az,elevaton_deg,power_dbm\n" + BODY, "--elevation", {"elevation": 2}),
        (f"{NAMES},b_dbm\n" + BODY.replace("\n", ",-3\n"), "each.*--power", {"power": "power_dbm"}),
        (
            f"{NAMES},f_ghz\n" + BODY.replace("\n", ",28\n") + "5,5,-20,29\n",
            "--frequency",
            {"frequency_hz": 28e9},
        ),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(tmp_path, content, flag, choices):
    with pytest.raises(ValueError, match=flag):
        imported(tmp_path, content)
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]
    log, _ = imported(tmp_path, content, **choices)
    assert log.looks.elevation_deg.tolist() == [0, 7.25, -15]
    np.testing.assert_allclose(log.looks.power, WATTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (NAMES, "no rows"),
        (CLEAN + "1,5,2,5,-50,5\n", "row 5.*6 cells"),
        (CLEAN + ",3,-50\n", "row 5.*azimuth_deg is empty"),
        ("az el power_dbm temp\n10 0 -50 21\n20 -60 22\n", "row 3.*missing"),
        ("az,el,power\ndeg,deg,dBm\n10,0,-50\ndeg,deg,mW\n20,0,2\n", "row 4.*'mW'"),
        ("az;el,power_dbm\n10°;0°,-50\n20°;0°,-50\n30°,-60\n", "row 4"),
        ("pattern,power_dbm\n0x1,-50\n0x2,-50\nO3,-60\n", "row 4.*not a hex word"),
        (CLEAN + "Mean,,-60\n", "row 5.*'Mean'"),
        (CLEAN + "1,2,about -50\n", "row 5.*not a plain number"),
        (CLEAN + "1,2,1.2.3\n", "row 5.*not a plain number"),
        (CLEAN + "1,135,-50\n", "row 5.*outside ±90°"),
        (CLEAN + "1,2,28000000000\n", "row 5.*too large"),
        (CLEAN + "1,2,5 GHz\n", "cannot be in ghz"),
        (CLEAN + '1,2,"-50\n3,4,-60\n', "line 5.*quotation"),
        ("1,2,-3\n" + CLEAN, "row 1.*above the header"),
        (CLEAN.replace("dbm", "mw"), "mostly negative"),
        (CLEAN.replace("power_dbm", "power (dBm/Hz)"), "cannot be in dbm/hz"),
        (CLEAN.replace("power_dbm", "power (\ufffdW)"), "no unit"),
        ("az\tel\tpower_nw\n10.5\t0\t850\n20\t0\t1,234\n", "row 3.*thousands"),
        ("az;el;power_nw\n10,5;0;850\n20;0;1.234\n", "row 3.*thousands"),
        ("az,el,power_dbm\n0.5,0.1,-50\n-1.2,0,-60\n", "--angle-unit"),
        (NAMES + "\n1,2,\n3,4,nan\n", "no row has a power"),
        (NAMES + "\n0,0,-50\n0,0,-60\n", "same beam"),
        (bytes(range(256)), "not a text table"),
        (b"PK\3\4 broken", "workbook"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "is encrypted with"),
        (b"\xd0\xcf\x11\xe0" + "Workbook".encode("utf-16-le"), r"csv is an old \.xls"),
    ],
)
def test_a_spoilt_table_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        imported(tmp_path, content)


def test_a_missing_power_keeps_its_row_with_a_status(tmp_path):
    cells = {
        Status.UNREADABLE: ["", "NaN", "n/a", "#N/A", "-", "-999", "9.91E+37"],
        Status.OVERLOAD: ["9.9e37", "inf", "OVLD", "> 20"],
        Status.BELOW_FLOOR: ["-inf", "-9.9E37", "<−90"],
        Status.GOOD: ["-100"],
    }
    pairs = [(status, cell) for status in cells for cell in cells[status]]
    body = "".join(f"\n{cell},{k},0" for k, (_, cell) in enumerate(pairs))
    log, made = imported(tmp_path, "power_dbm,azimuth_deg,elevation_deg" + body)
    assert log.looks.status.tolist() == [status for status, _ in pairs]
    assert np.isnan(log.looks.power[:-1]).all()
    assert made.failed == len(pairs) - 1


@pytest.mark.parametrize(
    ("label", "choices", "watts"),
    [
        ("magnitude", {"power": 2, "unit": "V"}, [0.08, 8]),
        ("Amplitude (mV)", {}, [8e-8, 8e-6]),
        ("adc_counts", {}, [2e-3, 2e-2]),
        ("real_beam_pwr", {"unit": "linear"}, [2e-3, 2e-2]),
        ("level", {"unit": "amplitude"}, [4e-3, 0.4]),
        ("power_v", {"unit": "dBm"}, [10**-2.8, 0.1]),
    ],
)
def test_amplitudes_and_counts_are_units(tmp_path, label, choices, watts):
    log, _ = imported(tmp_path, f"az_deg,{label},pol\n0,2,V\n10,20,V\n", **choices)
    np.testing.assert_allclose(log.looks.power, watts)


def test_minus_scpi_infinity_in_watts_is_an_overload(tmp_path):
    log, _ = imported(tmp_path, "az_deg,power_w\n0,1e-9\n10,-9.9e37\n20,<1e-12\n")
    assert log.looks.status.tolist() == [Status.GOOD, Status.OVERLOAD, Status.BELOW_FLOOR]


def test_a_number_beside_a_worksheets_table_is_passed_over(tmp_path):
    table = [["az_deg", "power_dbm"], [0, -50, 7], [10, -60], [20, -70]]
    assert imported(tmp_path, workbook(tmp_path / "a.xlsx", Data=table))[1].unused == ("column 3",)


def test_a_zeroed_sensor_may_read_below_zero(tmp_path):
    log, _ = imported(tmp_path, "az;power (mW)\n10,5;1,250\n20;-0,002\n")
    np.testing.assert_allclose(log.looks.power, [1.25e-3, -2e-6])


def test_all_that_was_assumed_or_passed_over_is_said(tmp_path):
    log, made = imported(tmp_path, "az,S21 (dB),temp\n10,-50,21\nlunch\n20,-60,22\n")
    for words in ("the first is row 3", "in degrees", "every elevation is 0", "plain dB"):
        assert words in " ".join(made.assumed)
    assert made.unused == ("temp",)
    assert log.latest("imported")["assumed"] == list(made.assumed)


def test_rows_are_picked_by_value_and_a_stated_unit_is_not_overruled(tmp_path):
    table = "pol,az_rad,power_dbm\nV,0.5,-50\nH,0.5,-51\nv,-1,-60\n"
    log, _ = imported(tmp_path, table, where="Pol=V")
    np.testing.assert_allclose(log.looks.azimuth_deg, [28.64789, -57.29578])
    with pytest.raises(ValueError, match="in dbm, not w"):
        imported(tmp_path, table, unit="W")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_that_has_the_looks(tmp_path):
    looks = [["Sweep"], [], [None, *NAMES.split(",")], [None, 10, "7,5", -60], [None, 20, 0, None]]
    log, _ = imported(tmp_path, workbook(tmp_path / "a.xlsx", Notes=[["by", "me"]], Data=looks))
    assert (log.looks.elevation_deg.tolist(), log.looks.status.tolist()) == ([7.5, 0], [0, 3])
    two = workbook(tmp_path / "b.xlsx", Monday=looks, Tuesday=looks[:-1])
    with pytest.raises(ValueError, match=r"--sheet.*Monday, Tuesday"):
        imported(tmp_path, two)
    assert imported(tmp_path, two, sheet="tuesday")[1].looks == 1


def test_input_past_the_limits_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "MAX_INPUT_BYTES", 2**20)
    monkeypatch.setattr(rows, "MAX_INPUT_CELLS", 1000)
    with zipfile.ZipFile(bomb := tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**21))
    wide = workbook(tmp_path / "wide.xlsx", Data=[{"ZZ": 1}] * 2)
    ragged = CLEAN + "1,2,3" + ",x" * 400
    for content in (b" " * 2**21, CLEAN + BODY * 200, ragged, bomb, wide):
        with pytest.raises(ValueError, match="over the limit"):
            imported(tmp_path, content)


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]))
def test_grouped_numbers_are_read_in_any_locale(number, marks):
    text = f"{number:,.2f} dBm".translate({44: marks[0], 46: marks[1], 45: "−"})
    assert quantity(text) == (float(f"{number:.2f}"), "dbm")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_notepad_text_is_read(tmp_path, encoding):
    (tmp_path / "bench.toml").write_bytes('notes = "20 °C"\r\n'.encode(encoding))
    assert read_text(tmp_path / "bench.toml") == 'notes = "20 °C"\n'


def test_written_text_stays_text_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", " +A1", "-2+3", "@SUM(A1)", "\t=1"]
    table = [{"=name": text} for text in texts] + [{"=name": 'µ,\n"', "dbm": np.float64(-50.5)}]
    write_csv(tmp_path / "a.csv", [{"old": 1}])
    write_csv(tmp_path / "a.csv", [*table, {"dbm": np.nan}])
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [
            ["'=name", "dbm"],
            *(["'" + text, ""] for text in texts),
            ['µ,\n"', "-50.5"],
            ["", ""],
        ]
