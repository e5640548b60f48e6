"""Times a peer beside each benchmark, and prints the ratios at the end."""

import pytest

from paper_in_qiskit import aer_expectation, deepest_circuit
from timing import best_seconds, qspec

_LINES = []


@pytest.fixture(scope="session")
def aer_seconds():
    """The yardstick: Aer's density-matrix method on the paper's deepest circuit, already built."""
    circuit = deepest_circuit(measure=False)
    return best_seconds(lambda: aer_expectation(circuit))


@pytest.fixture(scope="session")
def compiled_kernels(tmp_path_factory):
    """Numba compiles once after installing, which no benchmark should pay for."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("QSPEC_CACHE", str(tmp_path_factory.mktemp("cache")))
        qspec("validate", "example:dimer_whole_bath")


@pytest.fixture
def empty_cache(compiled_kernels, monkeypatch, tmp_path):
    monkeypatch.setenv("QSPEC_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def record(request, benchmark):
    def add(**figures):
        benchmark.extra_info.update(figures)
        shown = (
            f"{k} = {v:.3g}" if isinstance(v, float) else f"{k} = {v}" for k, v in figures.items()
        )
        _LINES.append(f"{request.node.name}: {', '.join(shown)}")

    return add


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for line in _LINES:
        terminalreporter.write_line(line)
