"""The notebook runs in a real kernel, shows what it says, and its mitigation works."""

import ast
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "docs" / "mitigated_spectrum.ipynb"


def test_the_notebook_goes_from_a_hamiltonian_to_a_mitigated_spectrum(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
    compiled, validation, ideal, errors, overlay = (each.data for each in outputs if "data" in each)
    assert compiled["text/plain"].startswith("<Compilation: absorption")
    assert "PASS" in validation["text/html"] and "PASS" in validation["text/plain"]
    assert "image/png" in ideal and "image/png" in overlay
    error = ast.literal_eval(errors["text/plain"])
    assert error["mitigated"] < error["noisy"] / 2
