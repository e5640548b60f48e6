"""What a user meets at a prompt or in a notebook."""

import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
import qutip
from matplotlib.figure import Figure
from scipy import sparse

import qspec_compiler
from qspec_compiler import QspecError, Result

HAMILTONIAN = np.array([[1.55, -0.02], [-0.02, 1.46]])
SCAN = {"start": 0, "stop": 120, "step": 10}


def spec(hamiltonian=HAMILTONIAN, **experiment):
    return {
        "units": {"energy": "eV"},
        "system": {"hamiltonian": hamiltonian},
        "bath": [{"kind": "memoryless", "rate": 0.05}],
        "experiment": {"signal": "absorption", "t1": SCAN} | experiment,
        "compile": {"dt": 5},
    }


@pytest.fixture(scope="module")
def maps():
    return qspec_compiler.compile(spec(signal="rephasing", t2=[0, 50], t3=SCAN)).run()


@pytest.mark.parametrize("kind", [qutip.Qobj, sparse.csr_array, sparse.coo_matrix])
def test_a_hamiltonian_may_be_a_qobj_or_sparse(kind):
    assert (
        qspec_compiler.compile(spec(kind(HAMILTONIAN))).ir() == qspec_compiler.compile(spec()).ir()
    )


def test_a_huge_sparse_matrix_is_refused_before_it_is_filled():
    with pytest.raises(QspecError, match="smaller array"):
        qspec_compiler.compile(spec(sparse.eye_array(10**6)))


def test_spectra_are_overlaid_on_the_given_axes():
    result, axes = qspec_compiler.compile(spec()).run(), Figure().add_subplot()
    assert result.plot(axes, label="plain") is axes
    spectrum = result.spectrum(window="hann")
    spectrum.plot(axes, label="hann")
    plain, hann = axes.lines
    assert (plain.get_label(), hann.get_label()) == ("plain", "hann")
    assert plain.get_color() != hann.get_color()
    heights = np.interp(hann.get_xdata(), spectrum.axes["w1"], spectrum.values.real)
    np.testing.assert_allclose(hann.get_ydata(), heights / heights.max())


def test_a_map_is_chosen_by_its_waiting_time(maps):
    assert maps.plot(Figure().add_subplot(), at={"t2": 50}).get_title() == "t₂ = 50 fs"
    with pytest.raises(QspecError, match="the nearest is 50"):
        maps.plot(Figure().add_subplot(), at={"t2": 60})
    with pytest.raises(QspecError, match="'w1' is no delay"):
        maps.plot(Figure().add_subplot(), at={"w1": 1.5})


def test_a_spectrum_is_redone_without_running_again(maps, qspec, tmp_path):
    maps.save("out")
    outcome = qspec("spectrum", "out", "--window", "hann", "--padding", 2)
    files = "result.npz, spectrum.csv, spectrum.png, peaks.csv and peaks.png"
    assert outcome[:2] == (0, f"Wrote {files} to out\n")
    tables = {"spectrum": {"window": "hann", "padding": 2}}
    expected = qspec_compiler.compile({**maps.spec, **tables}).run().spectrum().values
    written = np.genfromtxt(tmp_path / "out/spectrum.csv", delimiter=",", names=True)
    np.testing.assert_allclose(written["real"], expected.real.ravel(), rtol=1e-7)
    np.testing.assert_allclose(Result.load("out").spectrum().values, expected)
    np.testing.assert_array_equal(Result.load("out").response, maps.response)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"window": "han"}, "use one of none"), ({"padding": 0}, "1 to"), ({"padding": 1.5}, "whole")],
)
def test_a_bad_window_or_padding_is_named(maps, settings, message):
    with pytest.raises(QspecError, match=message):
        maps.spectrum(**settings)


def test_a_compilation_shows_itself_and_its_diagrams():
    compiled = qspec_compiler.compile(spec())
    assert repr(compiled) == "<Compilation: absorption (t1: 13) of 2 sites, tolerance 0.005>"
    assert "absorption (+)" in compiled.diagrams()
    assert repr(compiled.diagrams()) == compiled.diagrams()


def test_the_package_has_its_version_and_loads_nothing_heavy_by_itself():
    assert qspec_compiler.__version__ == version("qspec-compiler")
    assert all(hasattr(qspec_compiler, name) for name in dir(qspec_compiler))
    script = "import sys, qspec_compiler.cli; assert not {'numpy', 'typer'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
