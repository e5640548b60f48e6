"""Ringing, folded overtones, awkward labels and coarse grids are shown for what they are."""

import csv
import re
import warnings

import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from qspec_compiler import QspecWarning
from qspec_compiler.results.aliasing import aliasing_warning
from qspec_compiler.results.plots import fonts
from qspec_compiler.spec.load import load_problem

PAIR = {"energies": (1.55, 1.46), "coupling": -0.02}
DOUBLING = [0, 10, 20, 40, 80, 160, 320]
MODE = {"kind": "lorentzian", "amplitude": 32667, "width": 60, "center": 1400}
COLD = {"temperature": "77 K"}
VIBRATION = {"reorganization": 700, "frequency": 1400, "damping": 40}

pytestmark = pytest.mark.filterwarnings("error::qspec_compiler.QspecWarning")


def scan(stop, step=10):
    return {"start": 0, "stop": stop, "step": step}


def axes():
    return Figure().add_subplot()


def peaks(spectrum, share=0.02):
    heights = spectrum.values.real
    inner = heights[1:-1]
    is_peak = (inner > heights[:-2]) & (inner > heights[2:]) & (inner > share * heights.max())
    return spectrum.axes["w1"][1:-1][is_peak]


def test_the_delay_that_the_warning_gives_removes_the_false_peaks(run):
    with pytest.warns(QspecWarning, match="has not decayed") as caught:
        assert len(peaks(run("absorption", rate=0.002, t1=scan(300)).spectrum())) > 5
    stop = int(re.search(r"experiment.t1 to about (\d+) fs", str(caught[0].message))[1])
    assert len(peaks(run("absorption", rate=0.002, t1=scan(stop)).spectrum())) == 1


def test_so_does_the_window_that_it_gives(run):
    result = run("absorption", rate=0.002, t1=scan(300))
    with pytest.warns(QspecWarning, match='window = "hann"'):
        result.spectrum()
    assert peaks(result.spectrum(window="hann")) == pytest.approx([1.5])


def test_only_the_delay_that_is_too_short_is_named(run):
    with pytest.warns(QspecWarning, match=r"\(\d+% of it is left near t3 = 30 fs\)"):
        run("rephasing", t3=scan(30)).spectrum()


def test_a_beat_that_ends_in_a_node_still_rings(run):
    # Lines 0.1 eV apart cancel at 310 fs.
    with pytest.warns(QspecWarning, match="has not decayed"):
        run("absorption", (1.45, 1.55), rate=0.002, t1=scan(310)).spectrum()


def test_ripples_of_a_few_percent_are_warned_of(run):
    result = run("absorption", rate=0.002, t1=scan(1800))
    assert 0.05 < abs(result.response[-1] / result.response[0]) < 0.08
    with pytest.warns(QspecWarning, match="has not decayed"):
        result.spectrum()


def test_noise_is_no_ringing(run):
    assert run("absorption", noise=0.1).spectrum().stderr is not None


def vibronic(bath, step=8, **options):
    spec = {
        "units": {"energy": "cm-1"},
        "system": {"energies": [16000]},
        "bath": [bath, {"kind": "memoryless", "rate": 200}],
        "experiment": {"signal": "absorption", "t1": scan(50 * step, step)},
    }
    return load_problem(spec | {"compile": options})


def table_of_the_vibration():
    omega = np.arange(2.0, 3000, 2)
    density = 2 * 700 * 1400**2 * 40 * omega / ((1400**2 - omega**2) ** 2 + (40 * omega) ** 2)
    return np.column_stack([omega, density])


@pytest.mark.parametrize(
    ("bath", "options"),
    [
        (MODE | {"levels": 8}, {}),
        (MODE, {"total_error": 0.05}),
        ({"kind": "underdamped", **VIBRATION, **COLD}, {"total_error": 0.05}),
        (
            {"kind": "vibrations", "file": [[1400, 0.5]], "damping": 0, **COLD},
            {"total_error": 0.05},
        ),
        ({"kind": "tabulated", "file": table_of_the_vibration(), **COLD}, {"total_error": 0.05}),
    ],
    ids=["mode", "planned", "underdamped", "vibrations", "tabulated"],
)
def test_an_overtone_that_folds_is_named(bath, options):
    message = aliasing_warning(vibronic(bath, **options))
    found = re.search(r"at (\d+) cm-1, which shows at (\d+) cm-1; use a step of (\S+) fs", message)
    assert [float(found[1]), float(found[2])] == pytest.approx([18100, 13930], abs=20)
    assert aliasing_warning(vibronic(bath, float(found[3]), **options)) is None


def test_a_combination_of_two_vibrations_counts():
    # Each has its first line inside the band, and its second too faint to see.
    bath = {"kind": "vibrations", "file": [[1300, 0.18], [1400, 0.18]], "damping": 10, **COLD}
    assert "transition at 18214 cm-1" in aliasing_warning(vibronic(bath, total_error=0.05))


def labelled(run, *labels):
    system = {"energies": [1.5] * len(labels), "labels": labels}
    return run("populations", times=[0, 10], initial_site=1, tables={"system": system})


def test_labels_stay_text_and_name_one_column_each(run, tmp_path):
    with pytest.warns(QspecWarning, match="'a', 'trap' would name more than one column"):
        labelled(run, "=1+1", "a", "a", "trap").save(tmp_path)
    with (tmp_path / "populations.csv").open(encoding="utf-8") as file:
        header = next(csv.reader(file))
    assert header == ["time_fs", "'=1+1", "a (site 2)", "a (site 3)", "trap (site 4)", "trap"]


def test_a_label_takes_the_font_that_has_it(run):
    # DejaVu Sans lacks this script letter, and the STIX fonts that come with matplotlib have it.
    drawn = labelled(run, "𝒜", "b").plot(axes())
    with warnings.catch_warnings(action="error"):
        drawn.figure.draw_without_rendering()
    assert drawn.get_legend().get_texts()[0].get_text() == "𝒜"


def test_a_label_that_no_font_has_gives_one_warning_and_no_boxes(run, monkeypatch):
    monkeypatch.setattr(fonts, "_family_with", lambda sign: "DejaVu Sans" * sign.isascii())
    with pytest.warns(QspecWarning, match="no installed font") as caught:
        drawn = labelled(run, "叶绿素", "b", "绿").plot(axes())
    assert len(caught) == 1
    assert [text.get_text() for text in drawn.get_legend().get_texts()] == ["site 1", "b", "site 3"]


@pytest.mark.parametrize(
    ("times", "scale"),
    [
        (DOUBLING, "symlog"),
        ([10, 30, 100, 300, 1000], "log"),
        (scan(1000), "linear"),
        ([0, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 110, 120, 500], "linear"),
    ],
)
def test_times_that_grow_geometrically_get_a_logarithmic_axis(run, times, scale):
    assert (
        run("populations", **PAIR, times=times, initial_site=1).plot(axes()).get_xscale() == scale
    )


def test_so_do_the_waiting_times_of_a_map(run):
    result = run("pump-probe", **PAIR, t2=[*DOUBLING, 640, 1280], t3=scan(200))
    assert result.plot(axes()).get_yscale() == "symlog"


def test_a_coarse_grid_is_drawn_as_points_or_cells(run):
    line, plane = run("absorption", **PAIR), run("rephasing", **PAIR)
    for padding, is_coarse in ((1, True), (8, False)):
        (curve,) = line.spectrum(padding=padding).plot(axes()).lines
        assert (curve.get_marker() == "o") == (curve.get_linestyle() != "-") == is_coarse
        filling = plane.spectrum(padding=padding).plot(axes()).collections[0]
        assert isinstance(filling, QuadMesh) == is_coarse
