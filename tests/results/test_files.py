import csv
import json
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

from qspec_compiler.errors import QspecWarning, SpecError
from qspec_compiler.results.result import Result
from qspec_ir.errors import QspecError

STORED = Path(__file__).parent / "stored"
SHORT = {"start": 0, "stop": 96, "step": 12}
DIMER = {"energies": (1.58, 1.42), "coupling": -0.03}
TRAP = {"loss": [{"kind": "trap", "rate": 0.02, "site": 2}]}
SPECTRUM = ["result.npz", "spectrum.csv", "spectrum.png"]
WITH_PEAKS = [*SPECTRUM, "peaks.csv", "peaks.png"]


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def names(paths):
    return sorted(path.name for path in paths)


@pytest.fixture(scope="module")
def sampled(run, tmp_path_factory):
    result = run("rephasing", **DIMER, t1=SHORT, t2=[0, 50], t3=SHORT, noise=0.01)
    folder = tmp_path_factory.mktemp("sampled")
    result.save(folder)
    return result, folder


def test_the_archive_has_the_documented_keys(sampled):
    result, folder = sampled
    parts = [f"{kind}_{name}" for kind in ("response", "stderr") for name in ("gsb", "se", "esa")]
    with np.load(folder / "result.npz", allow_pickle=False) as archive:
        assert set(archive) == {
            *("format", "spec", "record", "files", "dt", "t1", "t2", "t3", "response", "stderr"),
            *parts,
        }
        assert archive["format"] == 1
        assert json.loads(str(archive["spec"])) == result.spec
        assert archive["response"] == pytest.approx(sum(archive[key] for key in parts[:3]))
        assert archive["stderr"] == pytest.approx(np.full((9, 2, 9), 0.01 * np.sqrt(3)))


def test_a_loaded_result_saves_the_same_files(sampled, tmp_path):
    _, folder = sampled
    written = Result.load(folder).save(tmp_path)
    assert names(written) == names(folder.iterdir()) == sorted(WITH_PEAKS)
    for path in written:
        assert path.read_bytes() == (folder / path.name).read_bytes()


def test_the_table_holds_the_spectrum(sampled):
    result, folder = sampled
    spectrum, columns = result.spectrum(), table(folder / "spectrum.csv")
    assert list(columns) == ["w1_eV", "t2_fs", "w3_eV", "real", "imag", "stderr"]
    places = np.meshgrid(*spectrum.axes.values(), indexing="ij")
    expected = [*places, spectrum.values.real, spectrum.values.imag, spectrum.stderr]
    for column, values in zip(columns.values(), expected, strict=True):
        np.testing.assert_allclose(column, values.ravel(), rtol=1e-7)


def test_the_strongest_peaks_are_the_excitons_and_their_cross_peaks(run, tmp_path):
    result = run("absorptive", **DIMER, t2=[0, 400], spectrum={"padding": 4})
    result.save(tmp_path)
    columns = table(tmp_path / "peaks.csv")
    low, high = np.linalg.eigvalsh([[1.58, -0.03], [-0.03, 1.42]])
    found = np.column_stack([columns["w1_eV"], columns["w3_eV"]])[::2]
    for peak in [(low, low), (high, high), (low, high), (high, low)]:
        assert abs(found - peak).max(axis=1).min() < 0.005
    assert columns["real"].max() == pytest.approx(result.spectrum().values.real.max())


def test_chosen_peaks_are_traced_where_they_were_asked_for(run, tmp_path):
    fine = {"start": 0, "stop": 240, "step": 3}
    settings = {"peaks": [[1.5, 1.52], [1.5, 2.5]], "padding": 1}
    result = run("rephasing", t1=fine, t2=[0, 10], t3=fine, spectrum=settings)
    with pytest.warns(QspecWarning, match="peak 2 lies outside"):
        result.save(tmp_path)
    columns = table(tmp_path / "peaks.csv")
    expected = 2 * 0.6582119569**2 / (0.02 * (0.02 - 0.02j))
    assert columns["w3_eV"].tolist() == [1.52, 1.52, 2.5, 2.5]
    assert columns["real"] + 1j * columns["imag"] == pytest.approx(
        [expected] * 2 + [0, 0], rel=0.01
    )


@pytest.mark.parametrize(
    ("signal", "settings", "files"),
    [
        ("absorption", {"t1": [5]}, SPECTRUM),
        ("absorption", {"t1": [3, 4, 9], "noise": 5.0}, SPECTRUM),
        ("rephasing", {"t1": [0, 10], "t2": [0, 5, 10], "t3": [0]}, SPECTRUM),
        ("rephasing", {"t1": SHORT, "t2": [0], "t3": [0, 10]}, WITH_PEAKS),
        ("rephasing", {"t1": SHORT, "t2": list(range(30)), "t3": SHORT}, WITH_PEAKS),
        ("rephasing", {"t2": [0, 9], "energies": (1.5,), "diagrams": ["esa"]}, WITH_PEAKS),
        ("pump-probe", {"t2": [0, 50], "t3": SHORT, "noise": 0.01}, WITH_PEAKS),
        ("pump-probe", {"t2": SHORT, "t3": SHORT}, WITH_PEAKS),
        ("double-quantum", {"t1": [0, 9, 18], "t2": [0, 9, 18], "t3": SHORT}, SPECTRUM),
    ],
    ids=["point", "noise", "time", "w1", "many-t2", "zero", "probe-curves", "probe-map", "3d"],
)
@pytest.mark.filterwarnings("error", "ignore::qspec_compiler.errors.QspecWarning")
def test_every_grid_gives_a_table_and_a_plot(run, tmp_path, signal, settings, files):
    result = run(signal, **{**DIMER, **settings})
    assert result.save(tmp_path) == [tmp_path / name for name in files]
    assert len(table(tmp_path / "spectrum.csv")["real"]) == result.spectrum().values.size
    assert matplotlib.image.imread(tmp_path / "spectrum.png").std() > 0.05


def test_populations_keep_their_labels_and_the_trap(run, tmp_path):
    labels = ["$\\frac{a", 'BChl "3", α']
    system = {"energies": [1.5, 1.5], "couplings": [[0, 0.02], [0.02, 0]], "labels": labels}
    tables = {"system": system, **TRAP}
    run("populations", times=SHORT, initial_site=1, tables=tables, noise=1e-4).save(tmp_path)
    result, columns = Result.load(tmp_path), table(tmp_path / "populations.csv")
    assert list(columns)[:5] == ["time_fs", *labels, "trap", f"stderr_{labels[0]}"]
    assert columns["trap"] == pytest.approx(result.trap)
    assert result.populations.shape == result.stderr.shape == (9, 2)
    assert result.trap[-1] > 0.3
    assert result.populations.sum(axis=1) + result.trap == pytest.approx(np.ones(9), abs=1e-3)


def test_without_a_trap_it_stays_empty(run):
    result = run("populations", **DIMER, times=SHORT, initial_site=1)
    assert result.trap.tolist() == [0] * 9
    assert result.response is None and result.stderr is None


def test_an_earlier_result_is_replaced_and_other_files_stay(run, sampled, tmp_path):
    (tmp_path / "populations.csv").write_text("my own")
    sampled[0].save(tmp_path)
    run("absorption").save(tmp_path)
    assert names(tmp_path.iterdir()) == sorted([*SPECTRUM, "populations.csv"])


def test_a_failure_leaves_the_earlier_result_whole(run, sampled, tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    before = {path: path.read_bytes() for path in run("absorption").save(tmp_path / "out")}
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(QspecError, match="No space left"):
        sampled[0].save(tmp_path / "out")
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == before


def test_format_1_still_opens():
    result = Result.load(STORED / "result.npz")
    spectrum = result.spectrum()
    peak = np.unravel_index(spectrum.values.real.argmax(), spectrum.values.shape)
    assert list(result.diagrams) == ["gsb", "se"]
    assert result.response[0, 0, 0] == pytest.approx(-2j, abs=4 * result.stderr[0, 0, 0])
    assert result.spec["system"]["energies"] == [12400]
    assert spectrum.units == {"w1": "cm-1", "t2": "fs", "w3": "cm-1"}
    assert spectrum.values.shape == (24, 2, 20)
    assert spectrum.axes["w1"][peak[0]] == pytest.approx(12400, abs=50)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 99}, "format 99.*upgrade"),
        ({"format": None}, "'format' is missing"),
        ({"response_se": None}, "'response_se' is missing"),
        ({"response": np.zeros(3, complex)}, "'response' has the wrong shape"),
        ({"t2": [5.0, 0.0]}, "'t2' is not a list of ascending times"),
        ({"dt": np.nan}, "'dt' is not finite"),
        ({"dt": "1"}, "'dt' has the wrong type"),
        ({"spec": "{"}, "'spec': Invalid JSON"),
        ({"record": "{}"}, "'record.signal': Field required"),
        ({"spec": np.array([{}])}, "cannot be unpacked into plain arrays"),
    ],
)
def test_a_damaged_archive_is_named(tmp_path, changes, message):
    with np.load(STORED / "result.npz") as archive:
        entries = {**archive, **changes}
    np.savez(tmp_path / "result.npz", **{k: v for k, v in entries.items() if v is not None})
    with pytest.raises(SpecError, match=rf"result\.npz: .*{message}"):
        Result.load(tmp_path)


def test_a_cut_or_corrupted_archive_never_loads_wrong_numbers(tmp_path):
    data, path = (STORED / "result.npz").read_bytes(), tmp_path / "result.npz"
    whole = Result.load(STORED)
    for place in range(0, len(data), 41):
        path.write_bytes(data[:place])
        with pytest.raises(SpecError, match="damaged"):
            Result.load(path)
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :])
        try:
            result = Result.load(path)
        except SpecError:
            continue
        assert np.array_equal(result.response, whole.response)
        assert np.array_equal(result.stderr, whole.stderr)


def test_a_missing_archive_is_named(tmp_path):
    with pytest.raises(SpecError, match="no such file"):
        Result.load(tmp_path)


def test_only_saving_loads_matplotlib_and_nothing_loads_scipy(tmp_path):
    script = f"""
import sys
from qspec_compiler.results.result import Result
result = Result.load({str(STORED)!r})
result.spectrum()
assert "matplotlib" not in sys.modules
result.save({str(tmp_path)!r})
assert not {{"scipy", "matplotlib.pyplot"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
