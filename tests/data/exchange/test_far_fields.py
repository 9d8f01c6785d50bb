"""Patterns as chambers and simulators save them, against the closed form of a 4 by 3 array."""

import numpy as np
import pytest
from scipy.io import savemat

from beambench.data import read_pattern
from beambench.hil import Calibration, analyse_pattern, export_log, import_log
from tests.data.exchange.sweeps import text_of

PEAK_DBI, CROSS_DB = 14.0, -25.0
# The half-power widths and the first side lobes of uniform lines of 4 and of 3 elements.
ACROSS, UPWARDS = (26.3, -11.3), (36.2, -9.5)
CUT = np.arange(-90, 91, 3)
SPHERE = [each.ravel() for each in np.meshgrid(range(0, 91, 3), range(0, 361, 10), indexing="ij")]
PLANES = np.tile(CUT, 2), np.repeat([0, 90], len(CUT))


def field(theta_deg, phi_deg):
    """Its square is the gain."""
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    x, y = (np.pi * np.sin(theta) * f(phi) for f in (np.cos, np.sin))
    lines = (np.cos(x / 2) + np.cos(1.5 * x)) / 2 * (1 + 2 * np.cos(y)) / 3
    return 10 ** (PEAK_DBI / 20) * lines


def dbi(theta_deg, phi_deg):
    return (20 * np.log10(abs(field(theta_deg, phi_deg)) + 1e-4)).round(4)


def spherical_parts(theta, phi, scale=1.0):
    """Of a field along y, with a little along x: real and imaginary, along theta and then phi."""
    y, turn = scale * field(theta, phi) * np.exp(0.7j), np.radians(phi)
    x = y * 1j * 10 ** (CROSS_DB / 20)
    parts = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    return np.column_stack(parts).view(float)


def spaced(rows):
    return text_of(rows).replace(",", " ")


def hfss():
    blocks = (f"Frequency {hertz}\n{spaced(spherical_parts(*SPHERE))}" for hertz in (9e9, 1e10))
    return "0 90 31\n0 360 37\nFrequencies 2\n" + "".join(blocks)


def cst():
    rows = np.column_stack([*SPHERE[::-1], spherical_parts(*SPHERE, np.sqrt(60 * 0.5))])
    return (
        "// CST Farfield Source File\n\n// #Frequencies\n1\n\n"
        "// Radiated/Accepted/Stimulated Power , Frequency\n0.4\n0.45\n0.5\n1e10\n\n"
        "// >> Total #phi samples, total #theta samples\n37 31\n\n"
        f"// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n{spaced(rows)}"
    )


def grasp(theta=CUT):
    header = "a title\n{} 3 {} {} 1 1 2\n".format
    return "".join(
        header(theta[0], len(theta), phi) + spaced(spherical_parts(theta, 0 * theta + phi))
        for phi in (0, 90)
    )


def nec():
    rows = [
        (t, p, 0, 0, level, "LINEAR") for t, p, level in zip(*PLANES, dbi(*PLANES), strict=True)
    ]
    return f" FREQUENCY : 1.0000E+04 MHz\n -- RADIATION PATTERNS --\n THETA PHI\n{spaced(rows)}"


def msi(tilt=0):
    turn = np.arange(360)
    behind = 30 * (np.cos(np.radians(turn)) < -1e-9)
    across, down = PEAK_DBI - dbi(turn, 0), PEAK_DBI - dbi(turn - tilt, 90)
    planes = (spaced(zip(turn, loss + behind, strict=True)) for loss in (across, down))
    return "NAME a\nFREQUENCY 1800\nGAIN 11.85\nHORIZONTAL 360\n{}VERTICAL 360\n{}".format(*planes)


def two_cuts():
    rows = [[angle, dbi(angle, 0), "", "", ""] for angle in np.arange(-90, 91)]
    for row, angle in zip(rows, CUT, strict=False):
        row[3:] = angle, dbi(angle, 90)
    return text_of(rows, ["Azimuth", "Gain (dBi)", "", "Elevation", "Gain (dBi)"])


def table(angles, header, *more):
    return text_of(zip(*angles, dbi(*angles), *more, strict=True), header.split(","))


def by_probe():
    rows = [(*row, "V") for row in zip(*PLANES, dbi(*PLANES), strict=True)]
    weak = [(t, p, level + CROSS_DB, "H") for t, p, level, _ in rows]
    return text_of(weak + rows, ["theta", "phi", "gain_dbi", "Polarisation"])


def result_of(folder, name, text, **flags):
    (source := folder / name).write_text(text, encoding="utf-8")
    made = import_log(
        source,
        out := folder / f"{name}.h5",
        pattern=True,
        **flags,
        save_layout=folder / f"{name}.toml",
    )
    again = import_log(source, folder / f"{name}2.h5", layout=folder / f"{name}.toml")
    np.testing.assert_equal(read_pattern(again.log).power, read_pattern(out).power)
    assert made.warnings == ()
    return analyse_pattern(out)


def assert_figures(result, elevation_deg=0):
    for cut, (width, lobe) in zip(result.all_cuts, (ACROSS, UPWARDS), strict=True):
        assert cut.peak_deg == pytest.approx(elevation_deg * cut.line.axis, abs=0.2)
        assert (cut.width_deg, cut.side_lobe_db) == pytest.approx((width, lobe), abs=0.25)
        assert cut.peak_level_db == pytest.approx(PEAK_DBI, abs=0.05)


FILES = {
    "a.ffd": (hfss, "dB", True),
    "a.ffs": (cst, "dBi", True),
    "a.cut": (grasp, "dBi", True),
    "half.cut": (lambda: grasp(CUT[CUT >= 0]), "dBi", True),
    "nec.out": (nec, "dBi", False),
    "a.msi": (msi, "dBi", False),
    "cuts.csv": (two_cuts, "dBi", False),
    "sphere.csv": (lambda: table(SPHERE, "Theta[deg],Phi[deg],dB(GainTotal)"), "dB", False),
    "columns.csv": (
        lambda: table(PLANES, "θ,φ,Co-pol dBi,X-pol dBi", dbi(*PLANES) + CROSS_DB),
        "dBi",
        True,
    ),
    "rows.csv": (by_probe, "dBi", True),
}


@pytest.mark.parametrize("name", FILES)
def test_each_form_gives_the_arrays_figures(tmp_path, name):
    write, unit, has_cross = FILES[name]
    assert_figures(result := result_of(tmp_path, name, write()))
    assert result.level_unit == unit
    assert result.beams[0].cross_polar_db == (
        pytest.approx(CROSS_DB, abs=0.05) if has_cross else None
    )


def test_an_msi_files_tilt_is_downwards(tmp_path):
    assert_figures(result_of(tmp_path, "a.msi", msi(tilt=6)), elevation_deg=-6)


def test_theta_may_be_counted_from_the_zenith(tmp_path):
    theta, phi = np.meshgrid(range(30, 151, 5), range(-60, 61, 5))
    level = -((phi - 10) ** 2 + (theta - 80) ** 2) / 100
    rows = zip(theta.flat, phi.flat, level.flat, strict=True)
    result = result_of(tmp_path, "a.csv", text_of(rows, ["theta", "phi", "gain_dbi"]))
    assert [cut.peak_deg for cut in result.all_cuts] == pytest.approx([10, 10], abs=0.1)


def test_slanting_cuts_and_other_columns_make_patterns_of_their_own(tmp_path):
    angles = np.tile(CUT, 2), np.repeat([0, 45], len(CUT))
    result = result_of(tmp_path, "a.csv", table(angles, "theta,phi,gain_dbi"))
    assert [cut.name for cut in result.cuts] == ["phi=0", "phi=45"]
    assert result.cuts[0].width_deg == pytest.approx(ACROSS[0], abs=0.2)


def test_a_row_that_is_no_repeat_is_named_and_not_averaged(tmp_path):
    text = text_of([(0, 5.8), *zip(CUT, dbi(CUT, 0) - 50, strict=True)], ["angle", "dB"])
    (source := tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=r"rows 2 and 33 .* 41.8 dB apart"):
        import_log(source, tmp_path / "a.h5", pattern=True)
    assert (
        "averaged" in import_log(source, tmp_path / "a.h5", pattern=True, average=True).warnings[0]
    )


@pytest.mark.parametrize(
    ("header", "other", "flags"),
    [
        ("commanded_azimuth,actual,dBi", CUT + 0.06, {"source_azimuth": "actual"}),
        ("Probe Phi,Theta,dBi", 0 * CUT, {"source_azimuth": "Theta"}),
    ],
)
def test_angles_that_follow_the_table_or_stand_still_are_no_beams(tmp_path, header, other, flags):
    text = text_of(zip(other, CUT, dbi(CUT, 0), strict=True), header.split(","))
    (cut,) = result_of(tmp_path, "a.csv", text, **flags).cuts
    assert cut.width_deg == pytest.approx(ACROSS[0], abs=0.2)


def test_the_shorter_of_two_cuts_can_be_read_alone(tmp_path):
    (cut,) = result_of(tmp_path, "a.csv", two_cuts(), source_elevation=4, power=5).all_cuts
    assert (cut.axis, cut.width_deg) == ("elevation", pytest.approx(UPWARDS[0], abs=0.2))


def test_a_flat_pattern_has_no_peak(tmp_path):
    text = text_of([(angle, 0) for angle in range(0, 360, 5)], ["angle_deg", "power_dbm"])
    result = result_of(tmp_path, "a.csv", text)
    assert result.cuts[0].peak_deg is None
    assert not any("runs past" in warning for warning in result.warnings)


def test_a_grid_in_a_matlab_file_keeps_its_beams_names(tmp_path):
    az, el = np.meshgrid(range(-40, 41, 5), range(-10, 11, 5))
    levels = -((az[..., None] - [-15, 0, 20]) ** 2 + el[..., None] ** 2) / 100
    savemat(
        source := tmp_path / "a.mat", {"az": az, "el": el, "power_db": levels, "sector": [1, 2, 63]}
    )
    cuts = analyse_pattern(import_log(source, tmp_path / "a.h5", pattern=True).log).cuts
    assert {cut.name: cut.peak_deg for cut in cuts} == pytest.approx(
        {"1": -15, "2": 0, "63": 20}, abs=0.1
    )


def test_beams_keep_their_names_as_typed(tmp_path):
    names = ("TX_A 5µs", "3.1", "3.10")
    rows = [(angle, name, dbi(angle, 0)) for angle in CUT for name in names]
    (source := tmp_path / "a.csv").write_text(
        text_of(rows, ["turntable_deg", "beam", "dBi"]), "utf-8"
    )
    assert read_pattern(import_log(source, tmp_path / "a.h5", pattern=True).log).axes.names == names


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "a.txt",
            "##File Type: Far Field\n1 2 3\n",
            "is a FEKO far field, which beambench does not",
        ),
        ("a.cut", "t\n0 1 1 0 3 1 3\n1 0 0 0 0 0\n", "holds near fields"),
        ("a.ffd", hfss()[:9000], "an HFSS far field, but is damaged or cut short"),
        ("a.ffs", cst()[:9000], "a CST far-field source, but is damaged or cut short"),
        ("a.msi", msi()[:3000], "cut short"),
    ],
    ids=["FEKO", "near fields", "HFSS", "CST", "MSI"],
)
def test_a_format_that_cannot_be_read_is_named(tmp_path, name, text, cause):
    (source := tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=cause):
        import_log(source, tmp_path / "a.h5", pattern=True)


@pytest.mark.parametrize("name", ["a.ffs", "a.cut"])
def test_what_is_written_holds_the_gain_and_the_fields(tmp_path, name):
    pattern = result_of(tmp_path, name, FILES[name][0]()).pattern.path
    lines = export_log(pattern, tmp_path / "out.msi").read_text().splitlines()
    losses = dict(line.split() for line in lines[lines.index("HORIZONTAL 360") + 1 :][:360])
    assert "GAIN 14.00 dBi" in lines
    assert float(losses["350"]) == pytest.approx(PEAK_DBI - dbi(10, 0), abs=0.02)
    lines = export_log(pattern, tmp_path / "out.ffd").read_text().splitlines()
    theta, phi = np.meshgrid(
        *(np.linspace(*map(int, each.split())) for each in lines[:2]), indexing="ij"
    )
    gain = (np.loadtxt(lines[-theta.size :]) ** 2).sum(axis=1).reshape(theta.shape) / 60
    front = abs(theta) < 80
    np.testing.assert_allclose(gain[front], field(theta, phi)[front] ** 2, rtol=0.01, atol=0.02)


@pytest.mark.parametrize("own_centres", [False, True])
def test_the_elements_simulated_patterns_become_a_calibration(tmp_path, own_centres):
    (folder := tmp_path / "elements").mkdir()
    theta, gains = np.radians(CUT), np.array([1, 0.8j, -1.1, 0.9])
    for n, gain in enumerate(gains):
        wave = gain * np.cos(theta / 2) * np.exp(1j * np.pi * n * np.sin(theta) * (not own_centres))
        rows = spaced(zip(wave.real, wave.imag, 0 * CUT, 0 * CUT, strict=True))
        (folder / f"port{n + 9}.ffd").write_text(
            f"-90 90 61\n0 0 1\nFrequencies 1\nFrequency 1e10\n{rows}"
        )
    made = import_log(folder, tmp_path / "cal.json", elements=True, rows=1, columns=4)
    table = Calibration.load(made.log).response
    found = table.response[np.flatnonzero(table.azimuth_deg == 30)[0]]
    assert made.warnings == ()
    assert found / found[0] == pytest.approx(gains * 1j ** np.arange(4), abs=1e-3)


def test_two_cuts_side_by_side_need_one_unit(tmp_path):
    def imported(unit):
        rows = (f"{angle},{dbi(angle, 0)},,{angle},{dbi(angle, 90)}\n" for angle in CUT)
        source = tmp_path / f"{unit}.csv"
        source.write_text(f"Azimuth,Gain (dBi),,Elevation,Gain ({unit})\n" + "".join(rows))
        return read_pattern(import_log(source, source.with_suffix(".h5"), pattern=True).log)

    pattern = imported("dBi")
    above = (pattern.axes.angles_deg == [0, 12]).all(axis=1)
    assert pattern.level_db[above].item() == pytest.approx(dbi(12, 90), abs=1e-3)
    with pytest.raises(ValueError, match="give both one unit"):
        imported("dBd")
