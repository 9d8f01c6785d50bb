"""`array.state_table`: the table's raw states are sent, and its gains are logged."""

import numpy as np
import pytest

from beambench.data import read_log
from beambench.drivers.sim.ideal import SimArray
from beambench.hil import (
    Calibration,
    analyse,
    calibrate,
    check_bench,
    make_codebook,
    run,
    steer_array,
)
from beambench.hil.analysis.one_log import _opened
from beambench.hil.bench.connect import scene_for
from beambench.hil.bench.plan import Plan
from beambench.hil.bench.state_table import listed_states
from tests.benchmarks.real_parts import real_bench, truth_of

from ..benches import WIRED, Bench, Chamber, cli, sim, stop_after

# An analogue shifter: eleven uneven states, which delay by 270° in all and lose 8 to 11 dB.
STATES = np.array([2, 5, 9, 14, 20, 27, 33, 40, 48, 55, 61])
DEG = -135 * (1 - np.cos(np.linspace(0.2, np.pi, 11))) - 100
DB = -8 - 3 * np.sin(np.linspace(0, np.pi, 11))
S21 = 10 ** (DB / 20) * np.exp(1j * np.radians(DEG))


def table(tmp_path, header="state,phase_deg,gain_db", rows=None, changes=None, bench=None):
    rows = zip(STATES, DEG, DB, strict=True) if rows is None else rows
    (path := tmp_path / "part.csv").write_text(
        "\n".join([header, *(",".join(map(str, row)) for row in rows)]), "utf-8"
    )
    return (bench or sim()).changed((changes or {}) | {"array.state_table": str(path)})


def alike(found, wanted):
    """Whether two sets of gains differ only by a common factor."""
    ratio = np.ravel(found / wanted)
    return np.allclose(ratio, ratio[0], rtol=1e-5)


class Analogue(Chamber):
    def apply(self, setting):
        self.shifts = np.array(
            [dict(zip(STATES, S21, strict=True))[k] for k in setting.phase_states]
        )


@pytest.mark.parametrize("kind", ["random_phases", "adaptive"])
def test_a_run_logs_the_true_weights_and_resumes_without_the_file(tmp_path, kind):
    changes = {"sequence.kind": kind, "sequence.looks": 24, "estimator.noise_readings": 0}
    changes |= {"array.can_mute": False, "estimator.method": "auto"}
    bench, lab, out = table(tmp_path, changes=changes), Analogue(), tmp_path / "run.h5"
    run(bench, out, **stop_after(10), **lab.instruments)
    (tmp_path / "part.csv").unlink()
    with pytest.raises(FileNotFoundError, match=r"array\.state_table names"):
        run(bench, tmp_path / "other.h5", **lab.instruments)
    run(bench, out, resume=True, **lab.instruments)
    looks = read_log(out).looks
    assert len(looks) == 24
    assert alike(looks.weights.conj(), S21[STATES.searchsorted(looks.phase_states)])
    turns = np.exp(2j * np.pi * np.arange(360) / 360)[:, None, None]
    best = (turns * lab.wave[:, None] * S21).real.max(axis=2).sum(axis=1).max()
    assert 20 * np.log10(best / abs(lab.shifts @ lab.wave)) < 0.2
    assert analyse(out, method="exact_ml").readings == 24


def test_a_changed_table_does_not_resume(tmp_path):
    run(bench := table(tmp_path), out := tmp_path / "run.h5", **stop_after(3))
    table(tmp_path, rows=zip(STATES, DEG, DB / 2, strict=True))
    with pytest.raises(ValueError, match=r"changed: the table of states differs\. Undo"):
        run(bench, out, resume=True)


def test_a_rehearsal_follows_the_table_through_a_real_driver(tmp_path):
    truth = {"simulation.channel": "static", "sequence.kind": "adaptive"}
    bench = table(tmp_path, bench=Bench.parse(WIRED), changes=truth | {"estimator.method": "auto"})
    assert run(bench, tmp_path / "run.h5", simulate=True).true_loss_db < 0.5
    assert set(read_log(tmp_path / "run.h5").looks.phase_states.ravel()) <= set(STATES)


WRAPPED = (DEG + 180) % 360 - 180
SPELLINGS = {
    "Phase State,Measured Phase (°),Insertion Loss (dB)": (STATES, WRAPPED, -DB),
    "code,S21 (deg),S21 (dB),S11 (dB)": (STATES, DEG % 360, DB, DB - 9),
    "DAC,Voltage (V),Phase [rad],Magnitude": (STATES, STATES / 3, np.angle(S21), abs(S21)),
    "word,re,im": ([hex(k) for k in STATES], S21.real, S21.imag),
    "index,state,lag_deg,IL": (range(11), [f"{k:06b}" for k in STATES], -DEG, DB),
    "State,8-bit Word,Phase at 9 GHz,Phase at 10 GHz,IL @9GHz,IL @10GHz": (
        STATES,
        STATES,
        0 * DEG,
        DEG,
        0 * DB,
        -DB,
    ),
    "nominal_deg,measured_deg,gain": (STATES * 360 / 64, DEG, DB),
}


@pytest.mark.parametrize("header", SPELLINGS)
def test_columns_are_known_by_the_names_that_people_use(tmp_path, header):
    rows = list(zip(*SPELLINGS[header], strict=True))[::-1]
    known = listed_states(table(tmp_path, header, rows))
    assert known.phase_states.tolist() == STATES.tolist()
    assert alike(known.gains, S21)
    assert np.mean(abs(known.gains) ** 2) == pytest.approx(1)


@pytest.mark.parametrize(
    ("written", "sign", "true"), [(1, 1, 1), (1, -1, 1), (-1, -1, 1), (-1, 1, -1)]
)
def test_rising_phases_are_delays_only_if_phase_sign_says_so(tmp_path, written, sign, true):
    rows = zip(STATES, written * WRAPPED, DB, strict=True)
    known = listed_states(table(tmp_path, rows=rows, changes={"array.phase_sign": sign}))
    assert alike(known.gains, S21 if true > 0 else S21.conj())


@pytest.mark.parametrize("by", ["channel", "element"])
def test_each_channel_has_its_own_rows_at_each_frequency(tmp_path, by):
    def degrees(unit, state, ghz):  # behind a cable that turns by 170° between the frequencies
        return (10 * unit + 4.5 * state) * ghz / 10 + 85 * ghz

    wiring, grid = [2, 0, 1], np.mgrid[1:4, 0:64, 9:12:2].reshape(3, -1)
    array = {"array.rows": 1, "array.columns": 3, "array.wiring": wiring, "frequency_hz": 10.5e9}
    bench = table(
        tmp_path, f"{by},state,Freq (GHz),phase", zip(*grid, degrees(*grid), strict=True), array
    )
    units = np.array(wiring if by == "channel" else [0, 1, 2])[:, None, None]
    assert alike(
        listed_states(bench).gains, np.exp(1j * np.radians(degrees(units, np.arange(64), 10.5)))
    )
    with pytest.raises(ValueError, match="at 9 GHz to 11 GHz, but the bench works at 12 GHz"):
        listed_states(bench.changed({"frequency_hz": 12e9}))


def test_a_datasheets_two_tables_multiply_and_raw_states_are_the_drivers(tmp_path):
    rows = [(k, 255, 80 * k, -k) for k in range(4)] + [
        (0, 255 - g, 7 * g, -2 * g) for g in (1, 3, 9)
    ]
    array = {"driver": "adar1000", "resource": "COM3", "bits": 2, "attenuation_steps": 5}
    plan = Plan(table(tmp_path, "state,gain_state,phase,gain_db", rows, {"array": array}))
    phases, gains = np.resize([0, 32, 64, 96], 16), np.resize([255, 254, 252], 16)
    setting, k, g = plan.setting_of(phases, gains), phases // 32, 255 - gains
    assert alike(
        setting.weights, 10 ** ((-k - 2 * g) / 20) * np.exp(-1j * np.radians(80 * k + 7 * g))
    )
    again = plan.realise(setting.weights)
    assert (again.phase_states.tolist(), again.gain_states.tolist()) == (list(phases), list(gains))
    with pytest.raises(ValueError, match="channel 0 has gain state 246, which this bench does not"):
        plan.setting_of(phases, np.full(16, 246))


def test_a_dead_element_that_cannot_be_muted_leaves_a_taper_as_designed(tmp_path):
    array = {"array.attenuation_steps": 31, "array.rows": 1, "array.columns": 16}
    beams = [
        steer_array(
            table(tmp_path, changes=array | {"array.can_mute": can}),
            20,
            taper="taylor",
            dead=[0],
            dry_run=True,
        )
        for can in (True, False)
    ]
    assert beams[0].setting.weights[1:] == pytest.approx(beams[1].setting.weights[1:])


@pytest.mark.parametrize(
    ("header", "rows", "problem"),
    [
        ("state,phase", [(0, 0), (64, 90)], "phase state 64, but this array's are 0, 1, 2, …, 63"),
        ("state,phase", [(0, 0), (1, 9), (1, 12)], "row 4: phase state 1 is also in row 3"),
        ("state,phase", [(0, 0), (1.5, 9)], "row 3: '1.5' in state is not a whole number"),
        ("state,phase", [(0, 0), (1, "nan")], "row 3: 'nan' in phase is empty"),
        ("state,phase", [(0, 0)], "only one phase state"),
        ("state,gain_db", [(0, 0), (1, 1)], "has the phase"),
        ("voltage,phase", [(0, 0), (1, 1)], "has the states"),
        ("state,phase,Dämpfung (dB)", [(0, 0, 1), (1, 9, 2)], "not clear what Dämpfung"),
        ("state,phase,gain", [(0, 0, 1), (1, 9, 0.8)], "gain has no unit"),
        (
            "ch,state,phase",
            [(0, 0, 0), (0, 1, 9), (1, 0, 0), (2, 1, 0)],
            "channel 1, phase state 1",
        ),
        (
            "ch,state,phase",
            [(c, k, k) for c in (0, 1) for k in (0, 1)],
            "2 channels, but the array",
        ),
        ("gain_state,gain_db", [(0, 0), (1, 0.5)], "its gain rises from gain state 0"),
        ("gain_state,gain_db", [(1, 0), (2, -0.5)], "lacks gain state 0"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(tmp_path, header, rows, problem):
    with pytest.raises(ValueError, match=rf"part\.csv.*{problem}"):
        Plan(table(tmp_path, header, rows, {"array.attenuation_steps": 3}))


def test_check_names_a_wrong_table_and_goes_on(tmp_path):
    findings = check_bench(table(tmp_path, rows=[(0, 0, 0)])).findings
    assert "only one phase state" in findings[0].text
    assert len(findings) > 2


def test_the_simulator_follows_a_table_that_the_array_is_not_told(tmp_path):
    table(tmp_path, rows=[(0, 0, 0), (1, 80, -1), (2, 150, -2), (3, 200, -3)])
    truth = {"state_table": str(tmp_path / "part.csv"), "stuck_bits": [[1, 90, 0]]}
    bench = sim({"array.bits": 2, "simulation": truth})
    true = SimArray(bench.array, scene_for(bench, False)).true_states().weights[:, 0].conj()
    s21 = 10 ** (-np.arange(4) / 20) * np.exp(1j * np.radians([0, 80, 150, 200]))
    assert alike(true[:2], np.array([s21, s21[[0, 0, 2, 2]]]))
    assert Plan(bench, False).array.states.along(np.zeros(16)) == pytest.approx(1)


def test_a_column_for_each_channel(tmp_path):
    rows, array = zip(STATES, DEG, DEG / 2, strict=True), {"array.rows": 1, "array.columns": 2}
    known = listed_states(table(tmp_path, "state,ch1_phase_deg,ch2_phase_deg", rows, array))
    assert alike(known.gains[:, 0], np.exp(1j * np.radians([DEG, DEG / 2])))


def touchstone(folder, names, gains):
    """At 9 and 11 GHz, behind a cable."""
    for name, gain in zip(names, gains, strict=True):
        (path := folder / f"{name}.s2p").parent.mkdir(parents=True, exist_ok=True)
        s21 = {9: gain, 11: gain * np.exp(-3j)}
        rows = [f"{ghz} 0.1 0 {s.real} {s.imag} 0 0 0.1 0" for ghz, s in s21.items()]
        path.write_text("\n".join(["# GHz S RI R 50", *rows]))


@pytest.mark.parametrize(
    ("names", "states"),
    [
        ([f"V{k * 1.5:g}" for k in range(11)], range(11)),
        ([f"hmc247_{k * 1.5 - 6:g}V".replace(".", "p") for k in range(11)], range(11)),
        ([f"bias_{k * 1.5:g}V".replace(".", "_") for k in range(11)], range(11)),
        ([f"ps-{k * 22.5:g}deg" for k in range(11)], range(11)),
        ([f"2024/state-{k}" for k in STATES], STATES),
        ([f"{k:06b}" for k in STATES], STATES),
        ([f"word_{k:#04x}" for k in STATES], STATES),
    ],
)
def test_a_folder_of_touchstone_files_becomes_a_table(tmp_path, names, states):
    touchstone(tmp_path / "part", [*names, "thru"], [*S21, 1j])
    done = cli("import", tmp_path / "part", "--states")
    assert "thru.s2p" in done.output
    known = listed_states(sim({"array.state_table": str(tmp_path / "part.csv")}))
    assert known.phase_states.tolist() == list(states)
    assert alike(known.gains, S21)
    assert "exists" in cli("import", tmp_path / "part", "--states").output


def test_a_folder_may_hold_each_channel_and_gain_state(tmp_path):
    grid = np.mgrid[:2, :3, :4]
    gains = np.exp(0.3j * grid[0] - 0.1 * grid[1] + 1.4j * grid[2])
    names = [f"ch{c}/att{g}_state{k}" for c, g, k in grid.reshape(3, -1).T]
    touchstone(tmp_path / "tile", names, gains.ravel())
    cli("import", tmp_path / "tile", "--out", out := tmp_path / "t.csv")
    array = {"driver": "sim", "rows": 1, "columns": 2, "attenuation_steps": 2}
    assert alike(listed_states(sim({"array": array | {"state_table": str(out)}})).gains, gains)


def test_a_run_sends_the_states_of_a_codebook_for_lossy_parts(tmp_path):
    bench = table(tmp_path, changes={"array.attenuation_steps": 31, "estimator.method": "off"})
    for name, options in {"plain": {}, "tapered": {"taper": "chebwin:20"}}.items():
        book = make_codebook(bench, [-20, 0, 10], **options)
        listed = {"kind": "list", "beams": str(book.save(tmp_path / f"{name}.csv"))}
        looks = read_log(
            run(bench.changed({"sequence": listed}), tmp_path / f"{name}.h5").log
        ).looks
        assert looks.phase_states.tolist() == book.phase_states.tolist()
        shift = looks.gain_states - book.gain_states  # a list's largest weight is at full gain
        assert not np.ptp(shift, axis=1).any()


def test_learnt_states_serve_as_a_table_and_for_an_earlier_log(tmp_path):
    array = {"array.rows": 1, "array.columns": 6, "array.wiring": [2, 0, 1, 5, 3, 4]}
    bench = real_bench(
        "switched",
        0,
        changes=array | {"simulation.azimuth_deg": 0.0, "simulation.elevation_deg": 0.0},
    )
    (scene, truth), taper = truth_of(bench), np.array([2, 3, 4, 4, 3, 2])

    def error(changes):
        """How far a beam's fields lie from the taper that was asked for, as a share."""
        setting = steer_array(bench.changed(changes), 0, taper=taper, dry_run=True).setting
        fields = truth.weights(setting.phase_states, setting.gain_states).conj() * scene.gains
        return np.std(fields / taper) / abs(np.mean(fields / taper))

    calibrate(bench, learnt := tmp_path / "states.json", states=True)
    calibrate(bench, before := tmp_path / "before.json")
    cli("export", learnt, "--out", out := tmp_path / "states.csv")
    assert "holds no states" in cli("export", before).output
    listed = {"array.state_table": str(out)}
    calibrate(bench.changed(listed), after := tmp_path / "after.json")
    assert error(listed) < 0.1
    assert error(listed | {"calibration": str(after)}) < 0.1
    assert error(listed | {"calibration": str(before)}) < 0.3  # and the gains do not count twice
    with pytest.raises(ValueError, match="state_table for each channel"):
        error({"calibration": str(after)})

    log = run(
        bench.changed({"sequence.kind": "random_phases", "estimator.method": "off"}),
        tmp_path / "run.h5",
    ).log
    looks = _opened(log, learnt).looks
    fields = looks.weights.conj() @ Calibration.load(learnt).gains
    assert np.corrcoef(abs(fields) ** 2, looks.power)[0, 1] > 0.995
