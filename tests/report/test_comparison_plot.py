from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from qspec_backends.estimates import Estimates
from qspec_compiler import QspecError
from qspec_compiler.driver.build import Build
from qspec_compiler.driver.validation import Checked
from qspec_compiler.report.comparison_plot import check_plot_path, save_comparison
from qspec_compiler.spec.load import load_problem

GRID = {"stop": 60, "step": 10}
EXPERIMENTS = {
    "populations": {"signal": "populations", "initial_site": 1, "times": GRID},
    "one time": {"signal": "populations", "initial_site": 1, "times": [10]},
    "absorption": {"signal": "absorption", "t1": GRID},
    "no transform": {"signal": "absorption", "t1": [0, 10]},
    "pump-probe": {"signal": "pump-probe", "t2": [0, 20], "t3": GRID},
    "rephasing": {"signal": "rephasing", "t1": GRID, "t2": [0, 20], "t3": GRID},
    "double-quantum": {"signal": "double-quantum", "t1": GRID, "t2": GRID, "t3": GRID},
}


def dimer(experiment):
    return {
        "units": {"energy": "eV"},
        "system": {"hamiltonian": [[1.55, -0.01], [-0.01, 1.46]]},
        "bath": [{"kind": "memoryless", "rate": 0.04}],
        "experiment": EXPERIMENTS[experiment],
        "compile": {"dt": 1},
    }


def compared(experiment, has_reference=True):
    """Made-up values, of which the circuits' are a tenth too large."""
    problem = load_problem(dimer(experiment))
    grid, diagrams = problem.experiment.shape, len(problem.experiment.diagrams)
    shape = (diagrams, *grid, 1) if problem.experiment.is_response else (1, *grid, 2)
    exact = np.random.default_rng(0).random(shape) + 0j
    found = Estimates(1.1 * exact, np.full(shape, 1e-4))
    reference = exact if has_reference else None
    return Build(problem), Checked({"engine": "builtin"}, found, reference, "HEOM")


@pytest.fixture
def figures(monkeypatch):
    """The figures that are saved, which are not rendered."""
    saved = []

    def keep(canvas, path, **_):
        saved.append(canvas.figure)
        path.touch()

    monkeypatch.setattr(FigureCanvasAgg, "print_figure", keep)
    return saved


@pytest.mark.parametrize("has_reference", [True, False])
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_signal_is_drawn_and_a_missing_reference_named(
    tmp_path, figures, experiment, has_reference
):
    save_comparison(*compared(experiment, has_reference), tmp_path / "new" / "plot.png")
    titles = " ".join([figures[0].get_suptitle(), *(a.get_title() for a in figures[0].axes)])
    assert ("HEOM" in titles, "No reference" in titles) == (has_reference, not has_reference)
    assert [path.name for path in tmp_path.rglob("*")] == ["new", "plot.png"]


@pytest.mark.parametrize("experiment", ["populations", "absorption", "no transform"])
def test_both_curves_are_on_one_scale_above_their_difference(tmp_path, figures, experiment):
    save_comparison(*compared(experiment), tmp_path / "plot.png")
    upper, lower = figures[0].axes
    found, reference = (np.array(line.get_ydata()) for line in upper.lines[:2])
    assert reference.any() and found == pytest.approx(1.1 * reference)
    assert lower.lines[0].get_ydata() == pytest.approx(0.1 * reference)


def test_validate_writes_the_plot(qspec):
    assert qspec("validate", dimer("absorption"), "--plot", "plot.png").status == 0
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("plot.pdf", "ends in .png"),
        ("folder.png", "is a folder"),
        ("file/plot.png", "cannot write"),
    ],
)
def test_a_bad_path_is_refused(tmp_path, name, cause):
    (tmp_path / "folder.png").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(QspecError, match=cause):
        check_plot_path(tmp_path / name)


def test_a_failed_write_keeps_the_earlier_plot(tmp_path, monkeypatch):
    def fail(canvas, path, **_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(FigureCanvasAgg, "print_figure", fail)
    (tmp_path / "plot.png").write_text("earlier")
    with pytest.raises(QspecError, match=r"plot\.png.*No space"):
        save_comparison(*compared("absorption"), tmp_path / "plot.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
