"""A network analyser's traces give the same level in every format that they can be saved in."""

import pickle

import numpy as np
import pytest

from tests.data.exchange.sweeps import imported
from tests.data.exchange.test_beams import Trap

# At 2 GHz, S21 is 0.01 at 120°, which is -40 dB. Its real part is negative, and S12 is different.
RI, MA, DB = "-0.005 0.008660254", "0.01 120", "-40 120"
OTHER = {RI: "0.3 0.4", MA: "0.5 53", DB: "-6 53"}
WATTS = 1e-7


def points(pair, order="..x..", frequencies=(1, 2, 3), between=" "):
    """Lines with the pair at the x of `order`, at the middle frequency only."""
    lines = (
        [str(f)] + [pair if mark == "x" and k == 1 else OTHER[pair] for mark in order[1:]]
        for k, f in enumerate(frequencies)
    )
    return "".join(" ".join(line).replace(" ", between) + "\n" for line in lines)


def version_2(keywords, data):
    head = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Number of Frequencies] 3\n"
    return f"{head}{keywords}\n[Network Data]\n{data}[End]\n"


HZ = (10**9, 2 * 10**9, 3 * 10**9)
ROW = f"{OTHER[RI]} {OTHER[RI]} {OTHER[RI]}\n"
THREE_PORTS = "".join(f"{f} {ROW} {RI} {OTHER[RI]} {OTHER[RI]}\n {ROW}" for f in (1, 2, 3))
FORMATS = {
    "ri.s2p": "! by hand\n# GHz S RI R 50\n" + points(RI),
    "db.S2P": "# hz s db r 50\n" + points(DB, frequencies=HZ, between="\t"),
    "defaults.s2p": "#\n" + points(MA),
    "any order.s2p": "# R 75 DB MHz\n" + points(DB, frequencies=(1000, 2000, 3000)),
    "noise.s2p": "# GHz S MA R 50\n" + points(MA) + "! noise\n1 0.7 0.6 69 0.4\n",
    "commas.s2p": "# GHz S RI R 50\n" + points(RI).replace(".", ","),
    "three.s3p": "# GHz S RI R 50\n" + THREE_PORTS,
    "renamed.txt": "# GHz S RI R 50\n" + THREE_PORTS,
    "legacy.ts": version_2("[Two-Port Data Order] 21_12", points(RI)),
    "natural.s2p": version_2(
        "[Two-Port Data Order] 12_21\n[Begin Information]\nwords\n[End Information]",
        points(RI, "...x."),
    ),
    "half.ts": version_2("[Two-Port Data Order] 21_12\n[Matrix Format] Lower", points(RI, "..x.")),
    "one.cti": "CITIFILE A.01.00\nVAR FREQ MAG 3\nDATA S[2,1] RI\nSEG_LIST_BEGIN\nSEG 1e9 3e9 3\n"
    f"SEG_LIST_END\nBEGIN\n1,0\n{RI.replace(' ', ',')}\n1,0\nEND\n",
    "pna.csv": "Freq(GHz),S11(REAL),S11(IMAG),S21(REAL),S21(IMAG)\n"
    + points(RI, "..x", between=","),
    "linear.csv": "Freq(GHz),S21(MAG),S21(DEG),S12(MAG),S12(DEG)\n"
    + points(MA, ".x.", between=","),
    "znb.csv": "freq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S21;im:Trc2_S21;\n"
    + points(RI, "..x", HZ, ";"),
    "znb db.csv": "freq[Hz];db:Trc1_S21;ang:Trc1_S21;\n" + points(DB, ".x", HZ, ";"),
    "numbered.csv": "!PARAMETER:,S11,S21\nFREQ1.GHZ,LOGMAG1,PHASE1.DEG,LOGMAG2,PHASE2.DEG\n"
    + points(DB, "..x", between=","),
}


def folder_with(tmp_path, name, text):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode("utf-8-sig"))
    (tmp_path / "looks.csv").write_text(f"file,az_deg\n{name},10\n")
    return tmp_path


@pytest.mark.parametrize("name", FORMATS)
def test_s21_is_the_same_in_every_format(tmp_path, name):
    folder = folder_with(tmp_path, name, FORMATS[name])
    log, _ = imported(tmp_path, folder, trace="S21", frequency_hz=2e9)
    assert log.looks.power == pytest.approx([WATTS])


def test_normalised_admittances_become_s_parameters(tmp_path):
    # A series impedance of 98 times the reference passes 2 / (98 + 2) of the wave.
    y = 1 / 98
    text = f"# GHz Y RI R 50\n2 {y} 0 {-y} 0 {-y} 0 {y} 0\n"
    log, _ = imported(tmp_path, folder_with(tmp_path, "a.y2p", text), trace="S21")
    assert log.looks.power == pytest.approx([1e-3 * 0.02**2])


@pytest.mark.parametrize(
    ("name", "text", "choices", "message"),
    [
        ("a.s2p", FORMATS["ri.s2p"], {"trace": None}, "it has S11, S12, S21, S22"),
        ("a.s2p", FORMATS["ri.s2p"], {"trace": "column 4", "unit": "dB"}, "choose one trace"),
        ("a.s2p", FORMATS["ri.s2p"][:-9], {}, "cut short"),
        (
            "a.cti",
            FORMATS["one.cti"].replace("VAR FREQ", "VAR volts MAG 2\nVAR FREQ"),
            {},
            "sweeps FREQ and volts.*not supported",
        ),
        ("a.ts", FORMATS["legacy.ts"].rsplit("\n", 3)[0], {}, "cut short"),
        ("a.csv", "Freq(GHz),S21(REAL)\n1,-0.1\n2,0.2\n", {"unit": "dB"}, "only the real part"),
        ("a.csv", points(RI, ".x", HZ), {"trace": "column 2", "unit": "dB"}, "real parts"),
        ("a.csv", "Frequency,Data,Data\n" + points(RI, ".x", HZ, ","), {}, "real and imaginary"),
    ],
)
def test_a_real_part_or_a_broken_file_is_never_a_level(tmp_path, name, text, choices, message):
    with pytest.raises(ValueError, match=message):
        imported(tmp_path, folder_with(tmp_path, name, text), **{"trace": "S21"} | choices)


def test_a_touchstone_file_is_never_unpickled(tmp_path):
    folder = folder_with(tmp_path, "a.s2p", pickle.dumps(Trap(tmp_path / "sprung")))
    with pytest.raises(ValueError, match="not valid Touchstone"):
        imported(tmp_path, folder)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("names", "choices"),
    [("s21_re,s21_im", {}), ("I,Q", {}), ("Re(S21),Im(S21)", {"power": 2, "unit": "dB"})],
)
def test_a_table_may_hold_complex_readings(tmp_path, names, choices):
    log, _ = imported(tmp_path, f"az_deg,{names}\n0,-0.006,0.008\n10,0.1,0\n", **choices)
    np.testing.assert_allclose(log.looks.power, [1e-7, 1e-5])
