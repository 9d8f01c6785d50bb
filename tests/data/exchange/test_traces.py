"""Made-up traces with the quirks of real analysers' exports."""

import numpy as np
import pytest

from beambench.data import Status
from tests.data.exchange.sweeps import imported

DBUV = 106.9897  # of 0 dBm across 50 ohms


def points(line, offset_db=0.0, hertz=1):
    levels = {1e9: -80, 2e9: -60, 3e9: -50, 4e9: -75}
    return "".join(line.format(f / hertz, db + offset_db) + "\r\n" for f, db in levels.items())


STYLES = {
    "bare": (points("{:.0f},{}"), {"unit": "dBm"}),
    "megahertz, last": ("Level (dBm);Freq [MHz]\n" + points("{1};{0}", hertz=1e6), {}),
    "unit among settings": (
        "Trace\nRBW,3000\nFilter BW,3dB\nNumber of Points,4\nX Axis Units,Hz\nY Axis Units,dBuV\n"
        "DATA\n" + points("{:.0f},{}", DBUV),
        {},
    ),
    "NUL after each field": (
        "Ref\0,5dBm\0\nMode\0,OFF\0\n\0\nTrace Data:(Unit:dBm)\0\nFrequency(Hz)\0,Trace1\0,\0\n"
        + points("{}\0,{}\0,\0"),
        {},
    ),
    "unused traces": (
        "Span:   ,3000000000,Hz\n\n,Trace 1,Trace 2\nHz,   ,   \n"
        + points("{}, {:e}, -2.14748e+03"),
        {"unit": "dBm"},
    ),
    "units beside": ("Trace1,\nFreq,,Amp,,\n" + points("  {},GHz,   {}, dBm,", hertz=1e9), {}),
    "stacked": (
        "x-Unit;Hz;\ny-Unit;dBµV;\nTRACE 1:\nDetector;PEAK;\nValues;4;\n"
        + points("{};{};", DBUV + 9)
        + "TRACE 2:\nTrace Mode;BLANK;\nTRACE 3:\nDetector;RMS;\nValues;4;\n"
        + points("{};{};", DBUV).replace(".", ","),
        {"trace": 3},
    ),
    "network analyser": (
        "!CSV A.01.01\n!Date: Monday, May 5\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),S21(DB),"
        "S21(DEG)\n" + points("{},-3,10,{},120") + "END\n",
        {"trace": "s21", "frequency_hz": 3e9},
    ),
}


def folder_of(tmp_path, trace, table="file,az_deg,el_deg\na.csv,10,0\n"):
    (tmp_path / "a.csv").write_bytes(trace.encode("latin-1"))
    (tmp_path / "looks.csv").write_text(table)
    return tmp_path


@pytest.mark.parametrize(("trace", "choices"), STYLES.values(), ids=STYLES)
def test_each_style_gives_its_peak_or_the_level_at_a_frequency(tmp_path, trace, choices):
    folder = folder_of(tmp_path, trace)
    for more, watts in (
        ({}, 1e-8),
        ({"frequency_hz": 2.1e9}, 1e-9),
        ({"frequency_hz": 1e9, "span_hz": 2.2e9}, 1e-9),
    ):
        log, _ = imported(tmp_path, folder, **choices | more)
        np.testing.assert_allclose(log.looks.power, [watts], rtol=1e-5)


@pytest.mark.parametrize(
    ("trace", "choices", "message"),
    [
        (STYLES["unused traces"][0], {}, "--unit"),
        (STYLES["stacked"][0], {}, "--trace; it has TRACE 1, TRACE 3"),
        (STYLES["network analyser"][0], {"trace": "S21"}, "--frequency"),
        (STYLES["units beside"][0], {"frequency_hz": 4.6e9}, "outside"),
        (STYLES["unit among settings"][0].rsplit("\n", 2)[0], {}, "cut short"),
        ("nothing here", {}, "holds no trace"),
    ],
)
def test_a_doubtful_trace_is_refused(tmp_path, trace, choices, message):
    with pytest.raises(ValueError, match=rf"a\.csv.*{message}"):
        imported(tmp_path, folder_of(tmp_path, trace), **choices)


@pytest.mark.parametrize("axis", ["Time (s),Level (dBm)", "x-Unit,s\ny-Unit,dBm"])
def test_a_zero_span_trace_gives_its_mean_power(tmp_path, axis):
    log, _ = imported(tmp_path, folder_of(tmp_path, f"{axis}\n0,-50\n0.001,-60\n"))
    np.testing.assert_allclose(log.looks.power, [5.5e-9])


def test_files_are_found_as_windows_finds_them(tmp_path):
    (traces := tmp_path / "traces" / "Day 1").mkdir(parents=True)
    for number, level in ((1, -50), (2, "9.9e37")):
        (traces / f"T{number}.CSV").write_text(f"Hz,dBm\n1e9,-90\n2e9,{level}\n")
    table = "az_deg,Trace file\n10,day 1\\t2.csv\n20,\n30,Day 1/T1\n"
    log, made = imported(tmp_path, table, folder=traces.parent)
    assert log.looks.status.tolist() == [Status.OVERLOAD, Status.UNREADABLE, Status.GOOD]
    assert "peak" in made.assumed[0]


@pytest.mark.parametrize(
    ("name", "message"),
    [("b.csv", "no trace b.csv"), ("../a.csv", "outside"), ("C:\\a.csv", "outside")],
)
def test_a_file_that_is_not_in_the_folder_is_refused(tmp_path, name, message):
    with pytest.raises(ValueError, match=f"row 2.*{message}"):
        imported(tmp_path, folder_of(tmp_path, "", f"file,az_deg\n{name},10\n"))


def test_a_lone_trace_is_called_what_it_is(tmp_path):
    with pytest.raises(ValueError, match="one analyser trace"):
        imported(tmp_path, "".join(f"{1e9 + 1e3 * k},-50\n" for k in range(30)))


@pytest.mark.parametrize(("lost", "named"), [("b", "b.csv: "), ("bc", "b.csv and 1 more: ")])
def test_a_warning_about_a_trace_is_given_once_and_names_its_file(tmp_path, lost, named):
    for name in "abc":
        sign = "" if name in lost else "-"
        (tmp_path / f"{name}.csv").write_text(f"Hz,dBm\n1e9,{sign}60\n2e9,{sign}50\n")
    (tmp_path / "looks.csv").write_text("file,az_deg\na.csv,0\nb.csv,10\nc.csv,20\n")
    log, made = imported(tmp_path, tmp_path)
    (warning,) = [text for text in made.warnings if "minus signs" in text]
    assert warning.startswith(named)
    assert warning in log.latest("imported")["warnings"]
